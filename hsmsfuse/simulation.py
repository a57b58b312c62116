"""Internal. An HS and MS pair made from a reference cube, and the cubic upsampling that results are compared with."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.transform import Affine
from scipy import ndimage

from hsmsfuse.config import Config, Pair, plain
from hsmsfuse.cube import Band, Cube, Grid
from hsmsfuse.errors import InputError
from hsmsfuse.io.encoding import Encoding
from hsmsfuse.io.srf import curve_matrix, load_srf
from hsmsfuse.io.staging import check_targets, staged
from hsmsfuse.io.target import Target
from hsmsfuse.io.writer import raster_writer
from hsmsfuse.io.yaml_file import to_yaml
from hsmsfuse.scene import per_band
from hsmsfuse.sensors.block import filled
from hsmsfuse.sensors.geometry import MAX_RATIO, Geometry, positions
from hsmsfuse.sensors.operator import spatial_operator
from hsmsfuse.sensors.psf import Psf, make_psf

MAX_VALUES = 200_000_000
PAPER_PROTOCOL = {
    "psf": {"type": "gaussian", "sigma": 2.5, "size": 5},
    "decimation": 4,
    "boundary": "cyclic",
    "snr_ms": 30,
}
PAPER_GUIDE = {"srf": "landsat-5", "srf_bands": "B1,B2,B3,B4"}


@dataclass(frozen=True)
class Simulated:
    hs: np.ndarray
    hs_grid: Grid
    hs_bands: list[Band]
    ms: np.ndarray
    ms_grid: Grid
    ms_bands: list[Band]
    srf: np.ndarray
    settings: dict[str, Any]  # all but the SRF


def reduce_cube(cube: np.ndarray, coarse: Grid, fine: Grid, psf: Psf, ratio: Pair, cyclic: bool = False) -> np.ndarray:
    """What the HS sensor would see of a cube on the fine grid. NaN where it would look mostly at gaps."""
    geometry = Geometry(coarse, fine, True, cyclic, ratio)
    valid = np.isfinite(cube).all(0)
    centres = geometry.to_ms(positions(*map(np.arange, coarse.shape))).reshape(-1, 2)
    rows, columns = map(np.arange, fine.shape)
    operator, unseen = spatial_operator(centres, psf, geometry, rows, columns, valid)
    reduced = np.array([operator @ band.ravel() for band in cube], np.float32)
    reduced[:, unseen > 0.5] = np.nan
    return reduced.reshape(len(cube), *coarse.shape)


def cubic_upsampling(hs: np.ndarray, geometry: Geometry) -> np.ndarray:
    at = np.moveaxis(geometry.grid_to_hs(*map(np.arange, geometry.ms.shape)), -1, 0)
    return np.array([ndimage.map_coordinates(filled(band, np.isfinite(band)), at, mode="nearest") for band in hs])


def simulate(reference: Cube, config: Config, seed: int) -> Simulated:
    """With no `srf`, the guide is one band: the mean of them all."""
    assert config.psf and config.decimation
    ratio, cyclic = config.decimation, config.boundary == "cyclic"
    shape = np.divide(reference.grid.shape, ratio)
    if len(reference.bands) * np.prod(reference.grid.shape, dtype=float) > MAX_VALUES:
        raise InputError(f"{reference.name}: simulate holds the cube in memory, up to {MAX_VALUES} values. Crop it.")
    if max(ratio) > MAX_RATIO or shape.min() < 3:
        raise InputError(f"--ratio: it may be {MAX_RATIO} at most, and must leave 3 HS pixels along each side.")
    cube = reference.read(reference.grid.whole)
    live = np.flatnonzero(np.isfinite(cube).any((1, 2)) & [band.good for band in reference.bands])
    if not len(live):
        raise InputError(f"{reference.name}: no valid pixels. Check its nodata value.")
    cube = cube[live]
    srf, ms_bands = _response(reference, live, config)

    # The paper keeps every few pixels from the first. Without wrap-around, the two grids share their corner.
    offset = np.zeros(2) if cyclic else (np.array(ratio) - 1) / 2
    corner = offset - (np.array(ratio) - 1) / 2
    fine = replace(reference.grid, transform=reference.grid.transform or Affine.identity())
    transform = fine.transform * Affine(ratio[1], 0, corner[1], 0, ratio[0], corner[0])
    rows, columns = (np.ceil if cyclic else np.floor)(shape.round(6)).astype(int).tolist()
    coarse = Grid((rows, columns), transform, fine.crs)

    count = len(reference.bands)
    snr_hs = config.snr_hs or (35.0,) * max(count - 50, 0) + (30.0,) * min(count, 50)
    random = np.random.default_rng(seed)
    hs = np.full((count, *coarse.shape), np.nan, np.float32)
    clean = reduce_cube(cube, coarse, fine, make_psf(config.psf, ratio), ratio, cyclic)
    hs[live] = _noisy(clean, per_band(snr_hs, "--snr-hs", reference, None, live), random)
    if config.snr_ms is None or len(config.snr_ms) not in (1, len(srf)):
        raise InputError(f"--snr-ms: give one value, or one for each of the {len(srf)} MS bands.")
    ms = _noisy(np.tensordot(srf[:, live].astype(np.float32), cube, 1), np.array(config.snr_ms), random)

    settings = {"psf": plain(config.psf), "decimation": plain(ratio), "boundary": config.boundary}
    settings |= {"snr_hs": plain(snr_hs), "snr_ms": plain(config.snr_ms)}
    if reference.grid.transform is None:
        coarse, settings["sampling_offset"] = Grid(coarse.shape), offset.tolist()
    hs_bands = [replace(band, scale=1.0, offset=0.0, good=at in live) for at, band in enumerate(reference.bands)]
    return Simulated(hs, coarse, hs_bands, ms, reference.grid, ms_bands, srf, settings)


def _response(reference: Cube, live: np.ndarray, config: Config) -> tuple[np.ndarray, list[Band]]:
    given = load_srf(config, reference) if config.srf else np.full((1, len(reference.bands)), 1 / len(live))
    srf = np.zeros((len(given), len(reference.bands)))
    if isinstance(given, np.ndarray):
        srf[:, live] = given[:, live]
        return srf, [Band()] * len(srf)
    assert reference.wavelengths is not None
    srf[:, live] = curve_matrix(given, reference.wavelengths[live], reference.warnings)
    return srf, [Band(curve.name, round(curve.centre, 1)) for curve in given]


def _noisy(cube: np.ndarray, snr: Any, random: np.random.Generator) -> np.ndarray:
    deviation = np.sqrt(np.nanmean(np.square(cube, dtype=float), axis=(1, 2)) * 10 ** (-snr / 10))
    return (cube + deviation[:, None, None] * random.standard_normal(cube.shape)).astype(np.float32)


def write_simulated(pair: Simulated, folder: Path, inputs: list[Path]) -> None:
    check_targets([folder / name for name in ("hs.tif", "ms.tif", "srf.csv", "sensor.yaml")], inputs)
    targets = Target(folder / "hs.tif"), Target(folder / "ms.tif")
    with staged(folder, [path for target in targets for path in target.outdated]) as stage:
        for target, cube, grid, bands in zip(
            targets, (pair.hs, pair.ms), (pair.hs_grid, pair.ms_grid), (pair.hs_bands, pair.ms_bands)
        ):
            with raster_writer(target, stage, grid, Encoding(cube.dtype, np.nan, bands)) as write:
                write(grid.whole, cube)
        np.savetxt(stage / "srf.csv", pair.srf, fmt="%.8g", delimiter=",")
        (stage / "sensor.yaml").write_text(to_yaml({"srf": "srf.csv"} | pair.settings), encoding="utf-8")
