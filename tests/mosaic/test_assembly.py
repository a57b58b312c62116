"""The mosaic itself, against the noiseless MS that its scenes were made from."""

import numpy as np
import pytest
from mosaic_scenes import (
    GAIN,
    NOISE,
    OFFSET,
    SHAPE,
    clean,
    columns,
    covered,
    east,
    error,
    guide,
    hs,
    in_next_zone,
    on_truth,
    opened,
    scene,
    west,
    written,
)
from rasterio.transform import Affine
from support import GRID, UTM, Raster

from hsmsfuse import InputError
from hsmsfuse.base.cube import windows
from hsmsfuse.calibration.radiometry.noise import spatial_noise
from hsmsfuse.io.stack import Stack
from hsmsfuse.mosaic.agreement import line_through
from hsmsfuse.mosaic.lanczos import resampled

EAST, CLOUD = np.s_[8:-8, 92:-8], np.s_[24:48, 40:70]


def sources(mosaic):
    return on_truth(mosaic, mosaic.sources(mosaic.grid.whole))


def test_the_kernel_keeps_a_wave_of_three_quarters_of_the_nyquist_frequency():
    def wave(at):
        return np.cos(at @ [0.75 * np.pi, 0.3] + 1)

    at = np.random.default_rng(0).uniform(8, 31, (20, 20, 2))
    image = wave(np.moveaxis(np.indices((40, 40)), 0, -1))
    assert np.abs(resampled(image[None], at)[0] - wave(at)).max() < 0.03


def test_gains_are_biased_neither_by_noise_nor_by_outliers():
    random = np.random.default_rng(0)
    signal = random.standard_normal((5000, 2))
    x, y = (signal + 0.3 * random.standard_normal(signal.shape) for _ in range(2))
    y[:400] += 6
    gain, offset = line_through(x, y * [2, 0.5] + [1, -1])  # least squares would give 0.92 of the gains
    assert gain == pytest.approx([2, 0.5], rel=0.02)
    assert offset == pytest.approx([1, -1], abs=0.03)


def test_tiles_on_one_lattice_are_not_resampled(tmp_path):
    with guide(tmp_path, west(), east()) as mosaic:
        placed = mosaic.members[1].placed
        assert (mosaic.grid.shape, mosaic.grid.transform, mosaic.grid.crs) == (SHAPE, GRID, UTM)
        assert (placed.shift, placed.is_resampled) == ((0, 0), False)
        assert placed.gain == pytest.approx(1 / GAIN, rel=0.005)
        assert placed.offset == pytest.approx(-OFFSET / GAIN, abs=0.002)
        assert np.array_equal(mosaic.read(np.s_[0:72, 0:56]), west().data[:, :, :56].astype("float32"))
        assert error(mosaic) < 1.03


def test_a_shift_is_found_and_the_noise_is_that_before_resampling(tmp_path):
    with guide(tmp_path, west(), east(shift=(0.5, -1.3))) as mosaic:
        assert mosaic.members[1].placed.shift == pytest.approx((-0.5, 1.3), abs=0.03)
        assert error(mosaic, EAST) < 1.5  # shifted there and back, it has lost its very finest detail
        noise = mosaic.noise(np.arange(4))
    with guide(tmp_path, west(), east()) as mosaic:
        assert mosaic.noise(np.arange(4)) is None
    assert noise == pytest.approx(spatial_noise([np.moveaxis(scene().data, 0, -1)]), rel=0.15)


def test_another_zone_is_read_alike_by_any_window(tmp_path):
    with guide(tmp_path, west(), in_next_zone()) as mosaic:
        assert mosaic.grid.crs == UTM
        assert error(mosaic, EAST) < 1.3
        parts = [(window, mosaic.read(window)) for window in windows(mosaic.grid.whole, 37)]
        whole = mosaic.read(mosaic.grid.whole)
    for window, part in parts:
        np.testing.assert_allclose(part, whole[:, *window], atol=NOISE / 10)


def test_a_window_reads_only_the_scenes_under_it(tmp_path, monkeypatch):
    reads, read = [], Stack.read
    with guide(tmp_path, west(), east(shift=(0.5, 0.5))) as mosaic:
        monkeypatch.setattr(Stack, "read", lambda cube, window: reads.append((cube, window)) or read(cube, window))
        mosaic.read(np.s_[30:40, 110:120])
    [(cube, window)] = reads
    assert cube is mosaic.members[1].cube
    assert max(axis.stop - axis.start for axis in window) < 32


def test_tiles_that_only_abut_agree_through_the_hs(tmp_path):
    with guide(tmp_path, columns(scene(), 0, 72), columns(scene(1, (0.6, -0.8)), 72, 144)) as mosaic:
        member = mosaic.members[1]
        assert member.placed_by == "hs"
        assert member.placed.shift == pytest.approx((-0.6, 0.8), abs=0.1)
        assert member.placed.gain == pytest.approx(1 / GAIN, rel=0.02)
        assert sources(mosaic).all()


def test_coarser_bands_stay_on_one_lattice(tmp_path):
    coarse, paths = clean()[2:].reshape(2, 36, 2, 72, 2).mean((2, 4)), []
    for name, fine, cells, gain in [("west", west(), np.s_[0:44], 1), ("east", east(), np.s_[28:72], 1.2)]:
        paths.append(fine.write(tmp_path / f"{name}10.tif"))
        transform = fine.transform * Affine.scale(2)
        paths.append(Raster(gain * coarse[..., cells], transform).write(tmp_path / f"{name}20.tif"))
    with opened(hs().write(tmp_path / "hs.tif"), paths) as mosaic:
        assert [band.native and band.native.transform.a for band in mosaic.bands] == [None] * 4 + [20] * 2
        values = mosaic.read(mosaic.grid.whole)[4:]
    np.testing.assert_allclose(values, coarse.repeat(2, 1).repeat(2, 2), atol=NOISE / 3)


def test_bands_are_matched_by_wavelength(tmp_path):
    centres, order = np.array([490.0, 560, 665, 842]), [3, 1, 0, 2]
    second = east().having(data=east().data[order], wavelengths=centres[order])
    with guide(tmp_path, west().having(wavelengths=centres), second) as mosaic:
        assert error(mosaic) < 1.03


@pytest.mark.parametrize("hiding", ["cloud", "change"])
def test_the_hs_chooses_the_scene_that_shows_its_ground(tmp_path, hiding):
    first = covered(scene(), CLOUD, 0.9 if hiding == "cloud" else clean(1)[:, *CLOUD])
    second = covered(scene(1), np.s_[20:50, 100:130], 0.9)
    with guide(tmp_path, first, second, ms_combine="mosaic") as mosaic:
        chosen = sources(mosaic)
        assert error(mosaic) < 1.1
    assert (chosen[CLOUD] == 2).all()
    assert (chosen[:, 86:] == 1).all()


def test_equally_good_scenes_do_not_alternate(tmp_path):
    with guide(tmp_path, scene(), scene(1), scene(2), ms_combine="mosaic") as mosaic:
        assert (sources(mosaic) == 1).all()


@pytest.mark.parametrize("wrong_first", [False, True])
def test_a_scene_of_another_place_is_left_out(tmp_path, wrong_first):
    scenes = [west(), east(place=1)][:: -1 if wrong_first else 1]
    with guide(tmp_path, *scenes) as mosaic:
        assert set(np.unique(sources(mosaic))) == {0, 1 + wrong_first}
    [warning] = mosaic.warnings
    assert f"scene{2 - wrong_first}.tif is left out: it was not seen to match" in warning


def test_a_scene_that_lies_elsewhere_is_left_out(tmp_path):
    far = east().having(transform=GRID * Affine.translation(5000, 0))
    with guide(tmp_path, far, west()) as mosaic:
        assert mosaic.grid.shape == west().data.shape[1:]
        assert "scene1.tif is left out: it does not overlap the HS" in mosaic.warnings[0]


def test_a_damaged_scene_stops_the_run(tmp_path):
    path, scenes = written(tmp_path, [west(), east()])
    east().write(scenes[1], compress="deflate")
    content = bytearray(scenes[1].read_bytes())
    content[20_000:30_000] = bytes(10_000)
    scenes[1].write_bytes(content)
    with pytest.raises(InputError, match=r"scene2\.tif"), opened(path, scenes):
        pass


def test_scenes_of_unlike_pixels_are_refused(tmp_path):
    coarser = in_next_zone().having(transform=in_next_zone().transform * Affine.scale(2))
    with pytest.raises(InputError, match=r"scene2\.tif has pixels 2 times as large"), guide(tmp_path, west(), coarser):
        pass
