"""A pair of inputs, understood: its grids settled and its sensors known."""

from dataclasses import dataclass, replace

import numpy as np

from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.cube import Cube, Grid, Window
from hsmsfuse.base.errors import InputError
from hsmsfuse.base.progress import Progress
from hsmsfuse.calibration.alignment import Aligner, Alignment
from hsmsfuse.calibration.pair import Pair
from hsmsfuse.calibration.registration import typical_psf
from hsmsfuse.calibration.response import estimate_response
from hsmsfuse.calibration.scan import scan
from hsmsfuse.calibration.sensors import Declared, Sample, Sensors, calibrate
from hsmsfuse.calibration.survey import survey
from hsmsfuse.io.tables.srf import own_weights, srf_weights
from hsmsfuse.sensors.block import filled
from hsmsfuse.sensors.bounds import bounded
from hsmsfuse.sensors.geometry import Geometry, common
from hsmsfuse.sensors.psf import make_psf


@dataclass(frozen=True)
class Scene:
    config: Config
    pair: Pair
    sensors: Sensors
    area: Window  # of the MS grid, that the output covers
    focus: tuple[int, int]  # an MS pixel well inside the valid ground
    extremes: np.ndarray  # each HS band's least and greatest value, as (2, bands)
    changed_share: float  # of the ground, where the MS shows something else
    observed: np.ndarray  # which HS bands a guide band covers; the fine detail of the rest is inferred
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


def understand(hs: Cube, ms: Cube, config: Config, progress: Progress) -> tuple[Scene, Sample]:
    warnings = hs.warnings + ms.warnings
    estimated = {key: config.shift is None for key in ("local_shift", "band_shifts") if getattr(config, key) is None}
    config = replace(config, **estimated)  # type: ignore[arg-type]
    with progress.stage("sample"):
        pair, geometry, blocks = survey(hs, ms, config, warnings)
    with progress.stage("sensors"):
        inputs = hs, ms, pair.hs_bands, pair.ms_bands
        weights = srf_weights(config, *inputs, warnings) if config.srf else own_weights(*inputs)
        declared = Declared(
            weights.matrix if weights else None,
            per_band(config.snr_hs, "snr_hs", hs, config.hs_bands, pair.hs_bands),
            per_band(config.snr_ms, "snr_ms", ms, config.ms_bands, pair.ms_bands),
        )
        psf = make_psf(config.psf, geometry.ratio) if config.psf else typical_psf(geometry)
        try:
            aligner = Aligner(blocks, Alignment(geometry, psf), declared.snr_hs, progress)
            sensors, sample = calibrate(aligner, declared, config, progress, warnings)
        except InputError as error:
            raise InputError("\n".join([f"{hs.name} with {ms.name}: {error}", *warnings])) from None
    with progress.stage("scan"):
        alignment, extremes = scan(pair, aligner, bool(config.local_shift) and sensors.placement.matched, config, progress)
        sensors = replace(sensors, alignment=alignment)
    names = []
    if weights and weights.names and sensors.chosen_curves is not None:
        names = [weights.names[index] for index in sensors.chosen_curves]
        if len(names) < len(weights.names):
            warnings.append(f"srf: the MS bands fit the curves {', '.join(names)} best. Confirm that with srf_bands.")
    area = common(_area(geometry, sensors.geometry), bounded(geometry, config).wanted)
    return Scene(config, pair, sensors, area, _focus(sample), extremes, sample.changed_share, _observed(sample, sensors), names, warnings), sample


def _observed(sample: Sample, sensors: Sensors) -> np.ndarray:
    """The HS bands in which some guide band's curve reaches a fifth of its peak."""
    curves = sensors.response.curves
    if sample.observations[0].block.coarse is not None:
        blocks = [seen.block for seen in sample.observations]
        images = [np.nan_to_num(filled(block.coarse, np.isfinite(block.coarse).all(-1))) for block in blocks]
        coarse = sample.gather([seen.reduce(image) for seen, image in zip(sample.observations, images)])
        hs = sample.gather([seen.hs for seen in sample.observations])
        curves = np.r_[curves, estimate_response(hs, coarse, sensors.hs_noise).curves]
    return (curves > 0.2 * curves.max(1, keepdims=True))[curves.min(1) >= -0.02 * curves.max(1)].any(0)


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
    seen, trusted = max(zip(sample.observations, sample.trusted), key=lambda item: item[1].sum())
    centres = seen.centres[trusted]
    row, column = centres[np.argmin(np.square(centres - centres.mean(0)).sum(1))].clip(0)
    return int(row), int(column)
