"""Telling scenes from bands."""

import numpy as np
import pytest
from mosaic_scenes import columns, covered, east, in_next_zone, scene, west

from hsmsfuse import InputError
from hsmsfuse.io.image import open_described
from hsmsfuse.mosaic.grouping import MAX_SCENES, group

CENTRES = np.array([490.0, 560, 665, 842])


def grouped(folder, rasters, mode="auto"):
    named = rasters if isinstance(rasters, dict) else {f"part{at}": raster for at, raster in enumerate(rasters)}
    paths = [folder / f"{name}.tif" for name in named]
    for path, raster in zip(paths, named.values()):
        path.parent.mkdir(exist_ok=True)
        raster.write(path, nodata=-9999)
    with open_described(paths, None, "ms") as described:
        return group(described, mode)


def bands(raster, *numbers):
    centres = None if raster.wavelengths is None else raster.wavelengths[list(numbers)]
    return raster.having(data=raster.data[list(numbers)], wavelengths=centres)


@pytest.mark.parametrize("second", [east, in_next_zone])
def test_other_footprints_are_scenes(tmp_path, second):
    found = grouped(tmp_path, [west(), second()])
    assert found.scenes == [[0], [1]]
    assert found.decision == "2 inputs as a mosaic of 2 scenes, since their footprints differ (ms_combine)"


def test_halves_of_one_grid_are_scenes(tmp_path):
    halves = covered(scene(), np.s_[:, 80:], np.nan), covered(scene(1), np.s_[:, :60], np.nan)
    assert grouped(tmp_path, halves).scenes == [[0], [1]]


def test_wavelengths_tell_two_dates_from_two_sets_of_bands(tmp_path):
    first, second = scene().having(wavelengths=CENTRES), scene(1).having(wavelengths=CENTRES + 2)
    assert grouped(tmp_path, [first, second]).scenes == [[0], [1]]
    assert grouped(tmp_path, [bands(first, 0, 1), bands(first, 2, 3)]).scenes == [[0, 1]]
    assert grouped(tmp_path, [first, second], "stack").scenes == [[0, 1]]


@pytest.mark.parametrize(
    ("names", "scenes"),
    [
        (["may_B02", "may_B03", "june_B02", "june_b3"], [[0, 1], [2, 3]]),
        (["may/red", "june/RED", "may/nir", "june/nir"], [[0, 2], [1, 3]]),
        (["B02", "B03", "B04", "B08"], [[0, 1, 2, 3]]),
        (["plot_b1_blue", "plot_b1_green", "plot_b1_red", "plot_b1_nir"], [[0, 1, 2, 3]]),
        (["red_river_1", "red_river_2", "red_river_3", "red_river_4"], [[0, 1, 2, 3]]),
    ],
)
def test_band_files_on_one_grid_go_by_their_names(tmp_path, names, scenes):
    found = grouped(tmp_path, {name: bands(scene(), at) for at, name in enumerate(names)})
    assert (found.scenes, found.warnings) == (scenes, [])


def test_band_files_of_two_tiles_go_by_their_footprints(tmp_path):
    files = [bands(tile, at) for at in range(3) for tile in (west(), east())]
    assert grouped(tmp_path, files).scenes == [[0, 2, 4], [1, 3, 5]]


def test_undescribed_dates_still_stack_and_the_key_is_named(tmp_path):
    found = grouped(tmp_path, [scene(), scene(1)])
    assert found.scenes == [[0, 1]]
    assert "ms_combine: mosaic" in found.warnings[0]
    assert grouped(tmp_path, [scene(), scene(1)], "mosaic").scenes == [[0], [1]]


def test_what_cannot_be_told_or_done_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"part1.tif is not on the grid of .* set ms_combine: mosaic"):
        grouped(tmp_path, [bands(scene(), 0), columns(bands(scene(), 1), 2, 144)])
    with pytest.raises(InputError, match=r"ms_combine: .* hold different bands"):
        grouped(tmp_path, {"B02": bands(scene(), 0), "B03": bands(scene(), 1)}, "mosaic")
    with pytest.raises(InputError, match=r"ms_combine: .*part1.tif lies on no map grid"):
        grouped(tmp_path, [scene(), scene(1).having(transform=None, crs=None)], "mosaic")


def test_the_number_of_scenes_is_limited(tmp_path):
    whole = scene()
    strips = [columns(whole, 8 * at, 8 * at + 8) for at in range(MAX_SCENES + 1)]
    assert len(grouped(tmp_path, strips[:-1]).scenes) == MAX_SCENES
    with pytest.raises(InputError, match="17 scenes; the limit is 16"):
        grouped(tmp_path, strips)
