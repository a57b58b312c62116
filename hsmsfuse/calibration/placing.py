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
# `Matches.contrast`. On true pairs of real instruments it was 6.4 or more, and on small wrong ones 3.6 at most,
# and under 3 nine times in ten. Large wrong ones whose roads coincide reached 5, but explained next to no detail.
_PLAUSIBLE, _LIKELY, _CERTAIN = 3.0, 4.5, 7.0
_LIKELY_AFAR = _LIKELY + 1  # the best of the whole search has more chances to stand out
_CLOUD_SHARES = 0.15, 0.3  # of the MS; with their fringes they clear a cover of up to 40%, and more left too little
_FAINT, _DOUBTFUL, _GOOD = 0.15, 0.4, 0.7  # shares of the MS's detail that the HS explains
_PICKED = 0.5  # of the pixels; if fewer are trusted, they were picked for agreeing
# The agreement that such a pick needs, with three MS bands or more and with fewer. Of some 380 small wrong scenes, the
# few that reached it had picks of under 50 pixels.
_CLOSE, _CLOSE_PAN, _FEWEST_PICKED = 0.9, 0.95, 70


@dataclass(frozen=True)
class Placement:
    agreement: np.ndarray | None  # by MS band, the share of its detail that the HS explains
    matched: bool  # whether the images were seen to match; if not, nothing about their alignment was estimated


def place(aligner: Aligner, config: Config, warnings: list[str]) -> Placement:
    """Leaves the aligner at the best alignment, or at its first if the images do not match."""
    _check_overlap(aligner)
    start = aligner.alignment
    reach = config.max_shift if config.shift is None else 0.5
    matches = _clearest_matches(aligner.patches, start.geometry, reach)
    best = matches.best(reach) if matches else 0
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
    matched = _judged(float(np.median(agreement)), aligner, matches, best, start.geometry, config, warnings)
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


def _clearest_matches(patches: list[Patch], geometry: Geometry, reach: float) -> Matches | None:
    """Clouds dilute a match, most of all with a PAN guide. If none stands out, look again without the brightest MS."""
    plain = match(patches, geometry, _WIDE_SEARCH)
    if plain is None:
        return None
    near, far = (plain.contrast(plain.best(within)) for within in (reach, _WIDE_SEARCH))
    if np.isnan(near) or near > _LIKELY or far > _LIKELY_AFAR:
        return plain
    cleared = [found for share in _CLOUD_SHARES if (found := match(patches, geometry, _WIDE_SEARCH, share))]
    return max([plain, *cleared], key=lambda found: np.nan_to_num(found.contrast(found.best(reach))))


def _among_clouds(patches: list[Patch]) -> np.ndarray:
    """The agreement on scraps of clear ground, which have too few whole neighbourhoods for the registration's own."""
    hs, ms = details(patches, [p.planes[..., :5] for p in patches]), details(patches, [p.reduced for p in patches])
    left = (ms - hs @ regression(hs, ms)).var(0) * len(hs) / (len(hs) - hs.shape[1])
    return np.clip(1 - left / (ms.var(0) + 1e-30), 0, 1)


def beyond_chance(share: float, contrast: float, trusted_share: float, trusted: float, ms_bands: int) -> bool:
    """Whether the wrong scene could not explain this share of the detail, over this many `trusted` HS pixels.

    Chance reaches more among few pixels, and more again when they were picked for agreeing.
    """
    if trusted_share >= _PICKED:
        if contrast <= _PLAUSIBLE:  # one shore that falls on another explains much, and at many shifts
            return share > _CLOSE
        return share > min(_DOUBTFUL + 50 / trusted, _GOOD)
    signs = trusted >= _FEWEST_PICKED, contrast > _PLAUSIBLE
    if ms_bands > 2:
        return share > _CLOSE and any(signs)
    return share > _CLOSE_PAN and all(signs)


def _trusted_pixels(aligner: Aligner) -> float:
    if aligner.trusted_share >= _PICKED:
        return aligner.trusted_share * sum(int(block.hs_valid.sum()) for block in aligner.blocks)
    return sum(int(patch.usable.sum()) for patch in aligner.trusted)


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
    aligner: Aligner,
    matches: Matches,
    best: int,
    geometry: Geometry,
    config: Config,
    warnings: list[str],
) -> bool:
    """Whether the images match. A weak agreement is no sign of the wrong scene if other shifts give far less."""
    problem = f"The HS explains only {share:.0%} of the detail in the MS"
    if aligner.trusted_share < _PICKED and share > _GOOD:
        problem = f"The images agree on only {aligner.trusted_share:.0%} of the ground"
    contrast, far = matches.contrast(best), matches.best(_WIDE_SEARCH)
    if share < _GOOD and matches.scores[far] > 2 * matches.scores[best] and matches.contrast(far) > _LIKELY_AFAR:
        rows, columns = geometry.shift + matches.shifts[far] * geometry.ratio
        problem += (
            f": the shift is out of range. They match {np.abs(matches.shifts[far]).max():.1f} HS pixels apart. "
            f"Correct the georeferencing, or set shift: [{rows:.2f}, {columns:.2f}]."
        )
        complain(problem, True, config, warnings)
        return False
    stands_out = contrast > _CERTAIN or (contrast > _LIKELY and share > _FAINT)
    sample = aligner.trusted_share, _trusted_pixels(aligner), aligner.blocks[0].ms.shape[-1]
    if not (stands_out or beyond_chance(share, contrast, *sample)):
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
