"""Co-registration, from the first search to the last refinement: global, local, then inter-band."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import call

import numpy as np

from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.cube import Window
from hsmsfuse.base.statistics import Linear
from hsmsfuse.calibration.radiometry.tone import find_tone
from hsmsfuse.calibration.registration import global_shift, verification
from hsmsfuse.calibration.registration.detectors import find_detectors
from hsmsfuse.calibration.registration.ms_bands import find_band_offsets
from hsmsfuse.calibration.registration.state import RegisteredSample
from hsmsfuse.calibration.registration.verification import Match
from hsmsfuse.calibration.registration.warp import Piece, cells, piece_of, with_warp
from hsmsfuse.calibration.sampling.patches import Patch
from hsmsfuse.sensors.block import Block
from hsmsfuse.sensors.degraded_ms import DegradedMs
from hsmsfuse.sensors.geometry import Geometry
from hsmsfuse.sensors.psf import Psf

_DRIFT = 1.5  # times `max_shift`: how far one part of a scene may lie from the whole
_ROUGH, _FINAL = 1e-2, 1e-3  # tolerances of the global fit


def coregister(nominal: RegisteredSample, config: Config, warnings: list[str]) -> tuple[RegisteredSample, Match]:
    """The sample under the best co-registration, or as it came if the images do not match."""
    verification.check_overlap(nominal)
    sample, agreement, geometry = nominal, None, nominal.geometry
    reach = config.max_shift if config.shift is None else 0.5
    if correlogram := verification.clearest_correlogram(nominal, reach):
        best = correlogram.best(reach)
        if config.shift is None and best:
            down, across = (geometry.shift + correlogram.shifts[best] * geometry.ratio).tolist()
            sample = nominal.moved(replace(geometry, shift=(down, across)))
        sample, agreement = _refined(sample, config)
        if (among_clouds := verification.agreement_among_clouds(sample)) is not None:
            agreement = among_clouds
    if correlogram is None or agreement is None:
        warnings.append(
            "The overlap is too small to check that the images match, or to estimate their shift and PSF. "
            "Unless the config gives them, no shift and a typical PSF are assumed."
        )
        return nominal, Match(None, False)
    share = float(np.median(agreement))
    if not verification.is_same_ground(share, sample, correlogram, best, geometry, config, warnings):
        return nominal, Match(agreement, False)
    if (distance := np.abs(np.subtract(sample.geometry.shift, geometry.shift) / geometry.ratio).max()) > 1:
        warnings.append(f"The images lie {distance:.1f} HS pixels apart. The output follows the MS.")
    return sample, Match(agreement, True)


def _refined(sample: RegisteredSample, config: Config) -> tuple[RegisteredSample, np.ndarray | None]:
    """Each estimate sharpens the others, so those that found something are made again."""
    sample, agreement = _with_global_fit(sample, config, _ROUGH)
    if agreement is None:
        return sample, None
    if config.local_shift:
        sample = _with_local_shift(sample, config)
    uncorrected, sample = sample, _with_band_corrections(sample, config)
    if corrected := sample is not uncorrected:
        sample, _ = _with_global_fit(sample, config, _ROUGH)
    if config.local_shift and (uncorrected.geometry.warp or corrected):
        sample = _with_local_shift(sample, config)
    if corrected:
        sample = _with_ms_band_shifts(sample, config)
    return _with_global_fit(sample, config, _FINAL)


def _with_global_fit(
    sample: RegisteredSample, config: Config, tolerance: float
) -> tuple[RegisteredSample, np.ndarray | None]:
    """Under the best shift and PSF for the whole scene. Also returns each MS band's R²."""
    free = config.shift is None, config.psf is None
    start = sample.blocks, sample.trusted, sample.geometry, sample.psf
    geometry, psf, agreement = global_shift.refine(
        *start, free, sample.bands.ms_noise_bound, tolerance, sample.progress
    )
    return sample.moved(geometry, psf) if any(free) else sample, agreement


@dataclass(frozen=True)
class LocalShiftFinder:
    geometry: Geometry  # without its warp
    psf: Psf
    hs_to_ms: Linear
    reach: float

    @classmethod
    def of(cls, sample: RegisteredSample, config: Config) -> "LocalShiftFinder":
        return cls(replace(sample.geometry, warp=None), sample.psf, sample.hs_to_ms, _DRIFT * config.max_shift)

    def within(self, block: Block) -> Callable[[Window], Piece | None]:
        """The function that finds the local shift in a cell of this corrected block."""
        patch = Patch.of(block, self.hs_to_ms, self.geometry, self.psf)
        return partial(piece_of, block, patch, geometry=self.geometry, reach=self.reach)


def _with_local_shift(sample: RegisteredSample, config: Config) -> RegisteredSample:
    finder, spread = LocalShiftFinder.of(sample, config), sample.progress.map
    tasks = [
        partial(piece_in, cell)
        for block, piece_in in zip(sample.blocks, spread(finder.within, sample.blocks))
        for cell in cells(block.window, finder.geometry)
    ]
    geometry = with_warp(finder.geometry, spread(call, tasks), config.shift is None)
    return sample.moved(geometry) if geometry.warp or sample.geometry.warp else sample


def _with_band_corrections(sample: RegisteredSample, config: Config) -> RegisteredSample:
    """Under the HS's detector offsets, the MS's band shifts and its tone curve. The same object if there are none."""
    if config.band_shifts and (detectors := find_detectors(sample.blocks, sample.trusted, sample.bands.hs_noise)):
        sample = sample.corrected_by(replace(sample.registration, detectors=detectors))
    sample = _with_ms_band_shifts(sample, config)

    def degraded(block: Block) -> np.ndarray:
        return DegradedMs(block, sample.geometry, sample.psf).values(block.centres(sample.geometry))

    if config.model_error and (tone := find_tone(sample.blocks, sample.trusted, degraded)):
        return sample.corrected_by(replace(sample.registration, tone=tone))
    return sample


def _with_ms_band_shifts(sample: RegisteredSample, config: Config) -> RegisteredSample:
    known = sample.registration.band_offsets
    if config.band_shifts and (more := find_band_offsets(sample.blocks, sample.trusted, sample.geometry)).any():
        return sample.corrected_by(replace(sample.registration, band_offsets=known + more if len(known) else more))
    return sample
