"""A pair of inputs, understood: its grids settled and its sensors known."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.cube import Cube, Grid, Window
from hsmsfuse.base.errors import InputError
from hsmsfuse.base.progress import Progress
from hsmsfuse.calibration.artefacts.removal import Artefacts, HsRepair, destriped, without_artefacts
from hsmsfuse.calibration.registration.coregister import coregister
from hsmsfuse.calibration.registration.global_shift import typical_psf
from hsmsfuse.calibration.registration.state import RegisteredSample, Registration
from hsmsfuse.calibration.sampling.pair import Pair
from hsmsfuse.calibration.sampling.sample import draw_sample
from hsmsfuse.calibration.scan import scan
from hsmsfuse.calibration.sensor_model import Declared, Sample, SensorModel, calibrate
from hsmsfuse.calibration.spectral_coverage import Coverage, find_coverage
from hsmsfuse.io.tables.srf import own_weights, srf_weights
from hsmsfuse.sensors.block import Block
from hsmsfuse.sensors.bounds import bounded
from hsmsfuse.sensors.geometry import Geometry, common
from hsmsfuse.sensors.psf import make_psf
from hsmsfuse.sensors.relation import check_sharper


@dataclass(frozen=True)
class Scene:
    config: Config
    pair: Pair
    sensors: SensorModel
    area: Window  # of the MS grid, that the output covers
    focus: tuple[int, int]  # an MS pixel well inside the valid ground
    extremes: np.ndarray  # each HS band's least and greatest value, as (2, bands)
    changed_share: float  # of the ground, where the MS shows something else
    artefacts: Artefacts
    coverage: Coverage
    curve_names: list[str]
    warnings: list[str]

    @property
    def grid(self) -> Grid:
        geometry = self.sensors.geometry
        return (geometry.ms if geometry.georeferenced else self.pair.ms.grid).cropped(self.area)

    @property
    def wavelengths(self) -> np.ndarray | None:
        """Of the HS bands in use."""
        known = self.pair.hs.wavelengths
        return None if known is None else known[self.pair.hs_bands]

    def around_focus(self, side: int) -> tuple[np.ndarray, np.ndarray]:
        """The MS rows and columns of a square on the focus, kept inside the area."""
        starts = [max(min(at - side // 2, axis.stop - side), axis.start) for at, axis in zip(self.focus, self.area)]
        rows, columns = (np.arange(start, min(start + side, axis.stop)) for start, axis in zip(starts, self.area))
        return rows, columns


def calibrate_scene(hs: Cube, ms: Cube, config: Config, progress: Progress) -> tuple[Scene, Sample]:
    """Draw a sample, co-register it, scan the rest of the scene, and estimate the sensors."""
    warnings, config = hs.warnings + ms.warnings, _with_shifts_settled(config)
    with progress.stage("sample"):
        pair, geometry, blocks = draw_sample(hs, ms, config, warnings)
        pair, blocks, artefacts = (
            without_artefacts(pair, blocks, warnings) if config.artefacts else (pair, blocks, Artefacts())
        )
    declared = _declared(pair, config, warnings)
    start = Registration(geometry, make_psf(config.psf, geometry.ratio) if config.psf else typical_psf(geometry))

    def sampled(pair: Pair, blocks: list[Block]) -> RegisteredSample:
        return RegisteredSample.of(blocks, start, declared.snr_hs, progress, ms.noise(pair.ms_bands))

    with progress.stage("alignment"), _naming(pair, warnings):
        registered, match = coregister(sampled(pair, blocks), config, warnings)
        check_sharper(registered.geometry, registered.psf)
        if config.artefacts and match.matched and (cleaned := destriped(pair, registered, artefacts, progress)):
            pair, blocks, artefacts = cleaned  # stripes had passed for noise, and for a narrower PSF
            registered, match = coregister(sampled(pair, blocks), config, [])
    with progress.stage("scan"):
        registered, extremes, wild = scan(
            pair, registered, bool(config.local_shift) and match.matched, config, progress
        )
    if wild is not None and not wild.any() and isinstance(pair.repair, HsRepair):
        pair = replace(pair, repair=replace(pair.repair, spikes=None))  # the tiles need not look for them again
    with progress.stage("sensors"), _naming(pair, warnings):
        sensors, sample = calibrate(registered, match, declared, config, progress, warnings)
    area = common(_area(geometry, sensors.geometry), bounded(geometry, config).wanted)
    found = (
        extremes,
        sample.changed_share,
        artefacts if wild is None else replace(artefacts, wild=wild),
        find_coverage(pair, sample, sensors),
        _curve_names(declared, sensors, warnings),
    )
    return Scene(config, pair, sensors, area, _focus(sample), *found, warnings), sample


def _with_shifts_settled(config: Config) -> Config:
    """A shift that is given or off is the whole shift, unless the keys for its finer parts say otherwise."""
    local, bands = (config.shift is None if key is None else key for key in (config.local_shift, config.band_shifts))
    return replace(config, local_shift=local, band_shifts=bands)


def _declared(pair: Pair, config: Config, warnings: list[str]) -> Declared:
    inputs = pair.hs, pair.ms, pair.hs_bands, pair.ms_bands
    weights = srf_weights(config, *inputs, warnings) if config.srf else own_weights(*inputs)
    return Declared(
        weights.matrix if weights else None,
        weights.names if weights else [],
        per_band(config.snr_hs, "snr_hs", pair.hs, config.hs_bands, pair.hs_bands),
        per_band(config.snr_ms, "snr_ms", pair.ms, config.ms_bands, pair.ms_bands),
    )


@contextmanager
def _naming(pair: Pair, warnings: list[str]) -> Iterator[None]:
    """A refusal names the two inputs, and brings the warnings that may explain it."""
    try:
        yield
    except InputError as error:
        raise InputError("\n".join([f"{pair.hs.name} with {pair.ms.name}: {error}", *warnings])) from None


def _curve_names(declared: Declared, sensors: SensorModel, warnings: list[str]) -> list[str]:
    if not declared.curve_names or sensors.chosen_curves is None:
        return []
    names = [declared.curve_names[index] for index in sensors.chosen_curves]
    if len(names) < len(declared.curve_names):
        warnings.append(f"srf: the MS bands fit the curves {', '.join(names)} best. Confirm that with srf_bands.")
    return names


def per_band(
    values: tuple[float, ...] | None, key: str, cube: Cube, chosen: tuple[int, ...] | None, live: np.ndarray
) -> np.ndarray | None:
    """One value for all bands, or one for each band that was chosen, or one for each band of the file."""
    if values is None:
        return None
    if len(values) in (1, len(cube.bands)):
        return np.broadcast_to(values, len(cube.bands))[live]
    if chosen and len(values) == cube.file_bands:
        return np.array(values)[np.array(chosen) - 1][live]
    raise InputError(
        f"{key}: {len(values)} values, but {cube.name} has {len(cube.bands)} bands. Give one, or one each."
    )


def _area(nominal: Geometry, registered: Geometry) -> Window:
    """The overlap both before and after the shift, so that files of the same ground give the whole MS grid."""
    if not nominal.georeferenced:
        return nominal.ms.whole
    rows, columns = (
        slice(min(one.start, other.start), max(one.stop, other.stop))
        for one, other in zip(nominal.overlap(), registered.overlap())
    )
    return rows, columns


def _focus(sample: Sample) -> tuple[int, int]:
    observation, trusted = max(zip(sample.observations, sample.trusted), key=lambda item: item[1].sum())
    centres = observation.centres[trusted]
    row, column = centres[np.argmin(np.square(centres - centres.mean(0)).sum(1))].clip(0)
    return int(row), int(column)
