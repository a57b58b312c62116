"""The alignment of a pair, from the first search to the last polish, and the refusal of one that does not match."""

from dataclasses import dataclass, replace

import numpy as np

from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.errors import InputError
from hsmsfuse.calibration.alignment import Aligner
from hsmsfuse.calibration.comparison import Patch, details, regression
from hsmsfuse.calibration.matching import Matches, match
from hsmsfuse.calibration.screening import MIN_HS_PIXELS
from hsmsfuse.sensors.block import observe
from hsmsfuse.sensors.geometry import Geometry

_WIDE_SEARCH = 14  # HS pixels
# `Matches.contrast`. On true pairs of real instruments it was 6.4 or more, and on small wrong ones 3.6 at most.
# Large wrong ones whose roads coincide reached 5, but then explained next to none of the detail.
_LIKELY, _CERTAIN = 4.5, 7.0
_FAINT, _DOUBTFUL, _GOOD = 0.15, 0.4, 0.7  # shares of the MS's detail that the HS explains
_PICKED = 0.5  # of the pixels; if fewer are trusted, they were picked for agreeing


@dataclass(frozen=True)
class Placement:
    agreement: np.ndarray | None  # by MS band, the share of its detail that the HS explains
    matched: bool  # whether the images were seen to match; if not, nothing about their alignment was estimated


def place(aligner: Aligner, config: Config, warnings: list[str]) -> Placement:
    """Leaves the aligner at the best alignment, or at its first if the images do not match."""
    _check_overlap(aligner)
    start = aligner.alignment
    matches = match(aligner.patches, start.geometry, _WIDE_SEARCH)
    best = matches.best(config.max_shift if config.shift is None else 0.5) if matches else 0
    if matches and config.shift is None and best:
        shift = start.geometry.shift + matches.shifts[best] * start.geometry.ratio
        aligner.place(replace(start, geometry=replace(start.geometry, shift=(float(shift[0]), float(shift[1])))))
    agreement = _polished(aligner, config) if matches else None
    if matches and aligner.trusted_share < _PICKED:
        agreement = _among_clouds(aligner.trusted)
    if matches is None or agreement is None:
        warnings.append(
            "The overlap is too small to check that the images match, or to estimate their shift and blur. "
            "Unless the config gives them, no shift and a typical blur are assumed."
        )
        aligner.correct(start)
        return Placement(None, False)
    matched = _judged(float(np.median(agreement)), _by_chance(aligner), matches, best, start.geometry, config, warnings)
    distance = np.abs(np.subtract(aligner.alignment.geometry.shift, start.geometry.shift) / start.geometry.ratio).max()
    if not matched:
        aligner.correct(start)
    elif distance > 1:
        warnings.append(f"The images lie {distance:.1f} HS pixels apart. The output follows the MS.")
    return Placement(agreement, matched)


def _check_overlap(aligner: Aligner) -> None:
    count = sum(int(patch.usable.sum()) for patch in aligner.patches)
    if count < MIN_HS_PIXELS:
        count = sum(
            len(observe(block, aligner.alignment.geometry, aligner.alignment.psf).unseen) for block in aligner.blocks
        )
    if count < MIN_HS_PIXELS:
        raise InputError(
            f"Only {count} valid HS pixels overlap valid MS pixels; at least {MIN_HS_PIXELS} are needed. "
            "Check the masks, the psf, and that both files show the same place."
        )


def _among_clouds(patches: list[Patch]) -> np.ndarray:
    """The agreement on scraps of clear ground, which have too few whole neighbourhoods for the registration's own."""
    hs, ms = details(patches, [p.planes[..., :5] for p in patches]), details(patches, [p.reduced for p in patches])
    left = (ms - hs @ regression(hs, ms)).var(0) * len(hs) / (len(hs) - hs.shape[1])
    return np.clip(1 - left / (ms.var(0) + 1e-30), 0, 1)


def _by_chance(aligner: Aligner) -> float:
    """The agreement that the wrong scene might reach: more among few pixels, and among the pick of them."""
    if aligner.trusted_share < _PICKED:
        return 0.9 if aligner.blocks[0].ms.shape[-1] > 2 else 1.0
    return min(_DOUBTFUL + 50 / sum(int(block.hs_valid.sum()) for block in aligner.blocks), _GOOD)


def _polished(aligner: Aligner, config: Config) -> np.ndarray | None:
    """Each estimate sharpens the others, so those that found something are made again."""
    if aligner.refine(config, 1e-2) is None:
        return None
    warped = bool(config.local_shift) and aligner.find_warp(config)
    if corrected := aligner.find_bands(config):
        aligner.refine(config, 1e-2)
    if config.local_shift and (warped or corrected):
        aligner.find_warp(config)
    if corrected:
        aligner.find_band_offsets(config)
    return aligner.refine(config, 1e-3)


def _judged(
    share: float,
    by_chance: float,
    matches: Matches,
    best: int,
    geometry: Geometry,
    config: Config,
    warnings: list[str],
) -> bool:
    """Whether the images match. A weak agreement is no sign of the wrong scene if other shifts give far less."""
    problem = f"The HS explains only {share:.0%} of the detail in the MS"
    contrast, far = matches.contrast(best), matches.best(_WIDE_SEARCH)
    if share < _GOOD and matches.scores[far] > 2 * matches.scores[best] and matches.contrast(far) > _LIKELY + 1:
        rows, columns = geometry.shift + matches.shifts[far] * geometry.ratio
        problem += (
            f": the shift is out of range. They match {np.abs(matches.shifts[far]).max():.1f} HS pixels apart. "
            f"Correct the georeferencing, or set shift: [{rows:.2f}, {columns:.2f}]."
        )
        complain(problem, True, config, warnings)
        return False
    if not (contrast > _CERTAIN or (contrast > _LIKELY and share > _FAINT) or share > by_chance):
        problem += (
            f", and no shift up to {_WIDE_SEARCH} HS pixels stands out from the rest. "
            "It may be the wrong scene, or one that is cloudy, changed or featureless."
        )
        complain(problem, True, config, warnings)
        return False
    if share < _DOUBTFUL:
        warnings.append(f"{problem}, though they show the same place. The result is sharpened only in part.")
    return True


def complain(problem: str, grave: bool, config: Config, warnings: list[str]) -> None:
    if grave and config.mismatch == "refuse":
        raise InputError(f"{problem} To fuse them anyway, set mismatch: warn.")
    warnings.append(problem)
