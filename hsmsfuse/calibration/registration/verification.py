"""Whether the two images show the same ground, judged by the correlogram's peak and the variance explained."""

from dataclasses import dataclass

import numpy as np

from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.errors import InputError
from hsmsfuse.calibration.registration.correlation import Correlogram, correlate
from hsmsfuse.calibration.registration.state import RegisteredSample
from hsmsfuse.calibration.regression import partialled_out
from hsmsfuse.calibration.sampling.outliers import MIN_HS_PIXELS
from hsmsfuse.calibration.sampling.patches import high_passed
from hsmsfuse.sensors.block import observe
from hsmsfuse.sensors.geometry import Geometry

_WIDE_SEARCH = 14  # HS pixels
# `Correlogram.contrast`. On true pairs of real instruments it was 6.4 or more, and on small wrong ones 3.6 at most,
# and under 3 nine times in ten. Large wrong ones whose roads coincide reached 5, but explained next to no variance.
_PLAUSIBLE, _LIKELY, _CERTAIN = 3.0, 4.5, 7.0
_LIKELY_AFAR = _LIKELY + 1  # the best of the whole search has more chances to stand out
_CLOUD_SHARES = 0.15, 0.3  # of the MS; with their fringes they clear a cover of up to 40%, and more left too little
_FAINT, _DOUBTFUL, _GOOD = 0.15, 0.4, 0.7  # shares of the MS's high-pass variance that the HS explains
_PICKED = 0.5  # of the pixels; if fewer are trusted, they were picked for agreeing
# The agreement that such a pick needs, with three MS bands or more and with fewer. Of some 380 small wrong scenes, the
# few that reached it had picks of under 50 pixels.
_CLOSE, _CLOSE_PAN, _FEWEST_PICKED = 0.9, 0.95, 70


@dataclass(frozen=True)
class Match:
    agreement: np.ndarray | None  # by MS band, the R² of its high-pass component on the HS's
    matched: bool  # if not, nothing about the co-registration was estimated


def check_overlap(sample: RegisteredSample) -> None:
    count = sum(int(patch.usable.sum()) for patch in sample.patches)
    if count < MIN_HS_PIXELS:
        count = sum(len(observe(block, sample.geometry, sample.psf).outside) for block in sample.blocks)
    if count < MIN_HS_PIXELS:
        raise InputError(
            f"Only {count} valid HS pixels overlap valid MS pixels; at least {MIN_HS_PIXELS} are needed. "
            "Check the masks, the psf, and that both files show the same place."
        )


def clearest_correlogram(sample: RegisteredSample, reach: float) -> Correlogram | None:
    """Clouds dilute the peak, most of all with a PAN. If none stands out, try again without the brightest MS pixels."""
    patches, geometry = sample.patches, sample.geometry
    plain = correlate(patches, geometry, _WIDE_SEARCH)
    if plain is None:
        return None
    near, far = (plain.contrast(plain.best(within)) for within in (reach, _WIDE_SEARCH))
    if np.isnan(near) or near > _LIKELY or far > _LIKELY_AFAR:
        return plain
    cleared = [found for share in _CLOUD_SHARES if (found := correlate(patches, geometry, _WIDE_SEARCH, share))]
    return max([plain, *cleared], key=lambda found: np.nan_to_num(found.contrast(found.best(reach))))


def agreement_among_clouds(sample: RegisteredSample) -> np.ndarray | None:
    """The R² on scraps of clear ground, which are too small for the global fit's own. None if most is clear."""
    if sample.trusted_share >= _PICKED:
        return None
    patches = sample.trusted
    hs = high_passed(patches, [patch.components[..., :5] for patch in patches])
    ms = high_passed(patches, [patch.degraded for patch in patches])
    left = partialled_out(hs, ms).var(0) * len(hs) / (len(hs) - hs.shape[1])
    return np.clip(1 - left / (ms.var(0) + 1e-30), 0, 1)


def beyond_chance(share: float, contrast: float, trusted_share: float, trusted: float, ms_bands: int) -> bool:
    """Whether the wrong scene could not explain this share of the variance, over this many `trusted` HS pixels.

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


def _trusted_pixels(sample: RegisteredSample) -> float:
    if sample.trusted_share >= _PICKED:
        return sample.trusted_share * sum(int(block.hs_valid.sum()) for block in sample.blocks)
    return sum(int(patch.usable.sum()) for patch in sample.trusted)


def is_same_ground(
    share: float,
    sample: RegisteredSample,
    correlogram: Correlogram,
    best: int,
    geometry: Geometry,
    config: Config,
    warnings: list[str],
) -> bool:
    """Whether the images match. A weak agreement is no sign of the wrong scene if other shifts give far less."""
    problem = f"The HS explains only {share:.0%} of the MS's high-pass variance"
    if sample.trusted_share < _PICKED and share > _GOOD:
        problem = f"The images agree on only {sample.trusted_share:.0%} of the ground"
    contrast, far = correlogram.contrast(best), correlogram.best(_WIDE_SEARCH)
    if (
        share < _GOOD
        and correlogram.scores[far] > 2 * correlogram.scores[best]
        and correlogram.contrast(far) > _LIKELY_AFAR
    ):
        rows, columns = geometry.shift + correlogram.shifts[far] * geometry.ratio
        problem += (
            f": the shift is out of range. They match {np.abs(correlogram.shifts[far]).max():.1f} HS pixels apart. "
            f"Correct the georeferencing, or set shift: [{rows:.2f}, {columns:.2f}]."
        )
        complain(problem, True, config, warnings)
        return False
    stands_out = contrast > _CERTAIN or (contrast > _LIKELY and share > _FAINT)
    sizes = sample.trusted_share, _trusted_pixels(sample), sample.blocks[0].ms.shape[-1]
    if not (stands_out or beyond_chance(share, contrast, *sizes)):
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
