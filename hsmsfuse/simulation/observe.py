"""An HS and MS pair made from a reference cube."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.transform import Affine

from hsmsfuse.base.config.keys import Config, plain
from hsmsfuse.base.cube import Band, Cube, Grid
from hsmsfuse.base.errors import InputError
from hsmsfuse.base.yaml_file import to_yaml
from hsmsfuse.calibration.scene import per_band
from hsmsfuse.io.output.encoding import Encoding
from hsmsfuse.io.output.staging import check_targets, staged
from hsmsfuse.io.output.target import Target
from hsmsfuse.io.output.writer import raster_writer
from hsmsfuse.io.tables.srf import curve_matrix, load_srf
from hsmsfuse.sensors.geometry import Geometry
from hsmsfuse.sensors.psf import make_psf
from hsmsfuse.sensors.relation import MAX_RATIO
from hsmsfuse.sensors.resampling import degrade_cube
from hsmsfuse.simulation.degradations import Degradations
from hsmsfuse.simulation.hs_artefacts import hs_with_artefacts
from hsmsfuse.simulation.hs_degradations import HS_DEGRADATIONS, hs_with_degradations
from hsmsfuse.simulation.ms_degradations import MS_DEGRADATIONS, as_stored, ms_with_degradations

MAX_VALUES = 200_000_000
PAPER_PROTOCOL = {
    "psf": {"type": "gaussian", "sigma": 2.5, "size": 5},
    "decimation": 4,
    "boundary": "cyclic",
    "snr_ms": 30,
}
PAPER_GUIDE = {"srf": "landsat-5", "srf_bands": "B1,B2,B3,B4"}
CHANGE_MASK = "ms.changed.tif"
# The keys that no longer describe a pair with these degradations.
_MADE_UNTRUE = {
    "saturated": ("snr_ms",),
    "spikes": ("snr_hs",),
    "bilinear": ("psf", "snr_hs"),
    "haze": ("srf",),
    "picture": ("srf", "snr_ms"),
}


@dataclass(frozen=True)
class Simulated:
    hs: np.ndarray
    hs_grid: Grid
    hs_bands: list[Band]
    ms: np.ndarray
    ms_grid: Grid
    ms_bands: list[Band]
    srf: np.ndarray
    settings: dict[str, Any]  # those of sensor.yaml
    changed: np.ndarray | None = None  # where the MS shows cloud or land-cover change


def simulate(
    reference: Cube, config: Config, seed: int, degradation_sizes: Mapping[str, float] | None = None
) -> Simulated:
    """With no `srf`, the guide is one band: the mean of them all. Degradations do not change the noise's level."""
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
    psf, random = make_psf(config.psf, ratio), np.random.default_rng(seed)
    hs = np.full((count, *coarse.shape), np.nan, np.float32)
    clean_hs = degrade_cube(cube, coarse, fine, psf, ratio, cyclic)
    hs_noise = noise_sigma(clean_hs, per_band(snr_hs, "--snr-hs", reference, None, live))
    hs[live] = with_noise(clean_hs, hs_noise, random)
    if config.snr_ms is None or len(config.snr_ms) not in (1, len(srf)):
        raise InputError(f"--snr-ms: give one value, or one for each of the {len(srf)} MS bands.")
    clean_ms = np.tensordot(srf[:, live].astype(np.float32), cube, 1)
    ms_noise = noise_sigma(clean_ms, np.array(config.snr_ms))

    degradations, changed, snr_ms = Degradations(degradation_sizes or {}, seed), None, config.snr_ms
    if degradations.has(*HS_DEGRADATIONS):
        hs[live] = hs_with_degradations(cube, Geometry(coarse, fine, True, cyclic, ratio), psf, hs_noise, degradations)
    if degradations.has(*MS_DEGRADATIONS):
        clean_ms, changed = ms_with_degradations(clean_ms, ratio, degradations)
        snr_ms = _snr(clean_ms, ms_noise)
    hs[live] = hs_with_artefacts(hs[live], srf[:, live], degradations)
    ms = as_stored(with_noise(clean_ms, ms_noise, random), degradations)
    ms_bands += [Band(f"picture {at + 1}") for at in range(len(ms) - len(ms_bands))]

    settings = {"srf": "srf.csv", "psf": plain(config.psf), "decimation": plain(ratio), "boundary": config.boundary}
    settings |= {"snr_hs": plain(snr_hs), "snr_ms": plain(snr_ms)}
    untrue = [key for name in degradations.sizes for key in _MADE_UNTRUE.get(name, ())]
    settings = {key: value for key, value in settings.items() if key not in untrue}
    if reference.grid.transform is None:
        coarse, settings["sampling_offset"] = Grid(coarse.shape), offset.tolist()
    hs_bands = [replace(band, scale=1.0, offset=0.0, good=at in live) for at, band in enumerate(reference.bands)]
    return Simulated(hs, coarse, hs_bands, ms, reference.grid, ms_bands, srf, settings, changed)


def _response(reference: Cube, live: np.ndarray, config: Config) -> tuple[np.ndarray, list[Band]]:
    given = load_srf(config, reference) if config.srf else np.full((1, len(reference.bands)), 1 / len(live))
    srf = np.zeros((len(given), len(reference.bands)))
    if isinstance(given, np.ndarray):
        srf[:, live] = given[:, live]
        return srf, [Band()] * len(srf)
    assert reference.wavelengths is not None
    srf[:, live] = curve_matrix(given, reference.wavelengths[live], reference.warnings)
    return srf, [Band(curve.name, round(curve.centre, 1)) for curve in given]


def noise_sigma(cube: np.ndarray, snr: Any) -> np.ndarray:
    """The noise of each band that is `snr` decibels below it."""
    return np.sqrt(np.nanmean(np.square(cube, dtype=float), axis=(1, 2)) * 10 ** (-snr / 10))


def with_noise(cube: np.ndarray, sigma: np.ndarray, random: np.random.Generator) -> np.ndarray:
    return (cube + sigma[:, None, None] * random.standard_normal(cube.shape)).astype(np.float32)


def _snr(cube: np.ndarray, sigma: np.ndarray) -> tuple[float, ...]:
    """Each band's decibels above its noise, within the range of the key. A band of zeros has no noise."""
    with np.errstate(divide="ignore", invalid="ignore"):
        decibels = 20 * np.log10(noise_sigma(cube, 0) / sigma)
    return tuple(np.nan_to_num(decibels, nan=200).clip(-40, 200).round(2).tolist())


def write_simulated(pair: Simulated, folder: Path, inputs: list[Path]) -> None:
    check_targets([folder / name for name in ("hs.tif", "ms.tif", "srf.csv", "sensor.yaml", CHANGE_MASK)], inputs)
    targets = Target(folder / "hs.tif"), Target(folder / "ms.tif")
    mask = Target(folder / CHANGE_MASK)
    with staged(folder, [mask.path, *(path for target in (*targets, mask) for path in target.outdated)]) as stage:
        for target, cube, grid, bands in zip(
            targets, (pair.hs, pair.ms), (pair.hs_grid, pair.ms_grid), (pair.hs_bands, pair.ms_bands)
        ):
            with raster_writer(target, stage, grid, Encoding(cube.dtype, np.nan, bands)) as write:
                write(grid.whole, cube)
        if pair.changed is not None:
            encoding = Encoding(np.dtype("uint8"), 255, [Band("changed ground")])
            with raster_writer(mask, stage, pair.ms_grid, encoding) as write:
                write(pair.ms_grid.whole, pair.changed[None].astype(np.uint8))
        np.savetxt(stage / "srf.csv", pair.srf, fmt="%.8g", delimiter=",")
        (stage / "sensor.yaml").write_text(to_yaml(pair.settings), encoding="utf-8")
