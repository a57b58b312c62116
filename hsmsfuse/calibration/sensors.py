"""Everything about the two sensors that the config leaves out, estimated from a sample."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from hsmsfuse.base.config.keys import Config
from hsmsfuse.base.errors import InputError
from hsmsfuse.calibration import noise, registration, response
from hsmsfuse.sensors.block import WELL_SEEN, Block, Observation, observe
from hsmsfuse.sensors.geometry import Geometry
from hsmsfuse.sensors.psf import Psf

MIN_HS_PIXELS = 9
_PLANES = 16
_REFUSE_BELOW, _WARN_BELOW = 0.4, 0.7  # share of the MS's detail that the HS explains
_WIDE_SEARCH = 14  # HS pixels


@dataclass(frozen=True)
class Declared:
    """What the config says about the bands in use."""

    curves: np.ndarray | None  # one for each MS band, or more if the data must say which is which
    psf: Psf | None
    snr_hs: np.ndarray | None
    snr_ms: np.ndarray | None


@dataclass(frozen=True)
class Sensors:
    geometry: Geometry
    psf: Psf
    response: response.Response
    hs_noise: np.ndarray
    ms_noise: np.ndarray
    ms_error: np.ndarray  # the noise, and what the response cannot account for
    hs_snr: np.ndarray
    ms_snr: np.ndarray
    agreement: np.ndarray | None  # by MS band, the share of its detail that the HS explains
    disagreeing_share: float
    chosen_curves: np.ndarray | None

    def ms_matrix(self, basis: np.ndarray) -> np.ndarray:
        """RH, over the MS error."""
        return self.response.matrix @ basis / self.ms_error[:, None]


@dataclass(frozen=True)
class Sample:
    """Observations to learn from, each with a mask over its used pixels of those that can be trusted."""

    observations: list[Observation]
    trusted: list[np.ndarray]

    def gather(self, parts: list[np.ndarray]) -> np.ndarray:
        return np.concatenate([part[mask] for part, mask in zip(parts, self.trusted)]).astype(float)


def calibrate(
    blocks: list[Block], geometry: Geometry, declared: Declared, config: Config, warnings: list[str]
) -> tuple[Sensors, Sample]:
    pixels = np.concatenate([block.hs[block.hs_valid] for block in blocks])
    if declared.snr_hs is None:
        hs_noise = noise.hs_noise([block.hs for block in blocks])
    else:
        hs_noise = noise.from_snr(pixels, declared.snr_hs)
    ms_bound = noise.spatial_noise([block.ms for block in blocks])
    planes = _leading_planes(blocks, pixels, hs_noise)
    geometry, psf, agreement = _register(blocks, planes, ms_bound, geometry, declared, config, warnings)
    sample, disagreeing = _screen(blocks, planes, geometry, psf)
    share = float(sum(mask.sum() for mask in disagreeing) / sum(seen.used.sum() for seen in sample.observations))
    if share > 0.03:
        warnings.append(
            f"The two images disagree over about {share:.0%} of the scene (clouds, or changed ground). That part was "
            "left out of the estimates, and its fused detail is unreliable. Mask it with hs_mask or ms_mask."
        )

    hs = sample.gather([seen.hs for seen in sample.observations])
    ms = sample.gather([seen.reduce(seen.block.ms_filled) for seen in sample.observations])
    used_planes = sample.gather([image[seen.used] for image, seen in zip(planes, sample.observations)])
    unexplained = response.free_residual(used_planes, ms, np.ones(len(ms), bool)).std(0)
    chosen = None
    if declared.curves is None:
        fitted = response.estimate_response(hs, ms, hs_noise)
    else:
        chosen = response.match_curves(declared.curves, hs, ms, hs_noise)
        fitted = response.calibrate_curves(declared.curves[chosen], hs, ms, hs_noise)
    misfit = (ms - fitted.predict(hs)).std(0)
    if declared.curves is not None:
        _judge_curves(fitted, misfit, unexplained, ms.std(0), hs_noise, config, warnings)

    ms_pixels = np.concatenate([block.ms[block.ms_valid] for block in blocks]) - fitted.offset
    averaging = float(sample.gather([seen.operator.power(2).sum(1) for seen in sample.observations]).mean())
    if declared.snr_ms is None:
        ms_noise = noise.floored(np.minimum(ms_bound, unexplained / np.sqrt(averaging)), ms_pixels)
    else:
        ms_noise = noise.from_snr(ms_pixels, declared.snr_ms)
    excess = np.maximum(misfit**2 - averaging * ms_noise**2 - fitted.matrix**2 @ hs_noise**2, 0)
    snrs = noise.to_snr(pixels, hs_noise), noise.to_snr(ms_pixels, ms_noise)
    ms_error = np.sqrt(ms_noise**2 + excess)
    return Sensors(geometry, psf, fitted, hs_noise, ms_noise, ms_error, *snrs, agreement, share, chosen), sample


def _leading_planes(blocks: list[Block], pixels: np.ndarray, hs_noise: np.ndarray) -> list[np.ndarray]:
    mean = pixels.mean(0, dtype=float)
    white = (pixels - mean) / hs_noise
    vectors = np.linalg.eigh(white.T @ white)[1][:, : -_PLANES - 1 : -1]
    return [np.nan_to_num((block.hs - mean) / hs_noise) @ vectors for block in blocks]


def _screen(
    blocks: list[Block], planes: list[np.ndarray], geometry: Geometry, psf: Psf
) -> tuple[Sample, list[np.ndarray]]:
    """The sample, and an image for each block of where the two sensors disagree."""
    observations = [observe(block, geometry, psf) for block in blocks]
    count = sum(len(seen.unseen) for seen in observations)
    if count < MIN_HS_PIXELS:
        raise InputError(
            f"Only {count} valid HS pixels overlap valid MS pixels; at least {MIN_HS_PIXELS} are needed. "
            "Check the masks, the psf, and that both files show the same place."
        )
    whole = [seen.unseen <= WELL_SEEN for seen in observations]
    if sum(mask.sum() for mask in whole) < max(count / 4, MIN_HS_PIXELS):
        whole = [np.ones_like(mask) for mask in whole]
    sample = Sample(observations, whole)
    odd = response.disagreeing(
        sample.gather([image[seen.used] for image, seen in zip(planes, observations)]),
        sample.gather([seen.reduce(seen.block.ms_filled) for seen in observations]),
    )
    images, trusted = [], []
    for seen, mask, part in zip(observations, whole, np.split(odd, np.cumsum([mask.sum() for mask in whole]))):
        flags = np.zeros_like(mask)
        flags[mask] = part
        image = seen.on_hs_grid(flags)
        images.append(image)
        fringe = ndimage.binary_dilation(ndimage.binary_opening(image, np.ones((2, 2))), np.ones((3, 3)))
        trusted.append(mask & ~(image | fringe)[seen.used])
    enough = sum(mask.sum() for mask in trusted) >= max(count / 8, MIN_HS_PIXELS)
    return Sample(observations, trusted if enough else whole), images


def _register(
    blocks: list[Block],
    planes: list[np.ndarray],
    ms_bound: np.ndarray,
    geometry: Geometry,
    declared: Declared,
    config: Config,
    warnings: list[str],
) -> tuple[Geometry, Psf, np.ndarray | None]:
    def attempt(reach: float | None) -> tuple[Geometry, Psf, np.ndarray | None]:
        """Search as far as `reach`, or keep the shift if it is None."""
        found = None if reach is None else registration.search_shift(blocks, planes, geometry, reach)
        placed = replace(geometry, shift=found or geometry.shift)
        psf = declared.psf or registration.typical_psf(geometry)
        for tolerance in (1e-2, 1e-3):  # a better shift shows better which pixels disagree
            sample, _ = _screen(blocks, planes, placed, psf)
            masks = [seen.on_hs_grid(mask) for seen, mask in zip(sample.observations, sample.trusted)]
            placed, psf, shares = registration.refine(
                blocks, planes, masks, placed, psf, found is not None, declared.psf is None, ms_bound, tolerance
            )
        return placed, psf, shares

    def distance(placed: Geometry) -> float:
        return float(np.abs(np.subtract(placed.shift, geometry.shift) / geometry.ratio).max())

    placed, psf, agreement = attempt(config.max_shift if config.shift is None else None)
    if agreement is None:
        warnings.append(
            "The overlap is too small to check that the images match, or to estimate their shift and blur. "
            "Unless the config gives them, no shift and a typical blur are assumed."
        )
        return geometry, declared.psf or registration.typical_psf(geometry), None
    share = float(np.median(agreement))
    # The search finds a better chance match among few pixels.
    chance = min(_REFUSE_BELOW + 25 / sum(block.hs_valid.sum() for block in blocks), _WARN_BELOW - 0.05)
    if share < _WARN_BELOW:
        problem = f"The HS explains only {share:.0%} of the detail in the MS"
        other, _, better = attempt(_WIDE_SEARCH)
        if better is not None and np.median(better) > max(share + 0.2, _WARN_BELOW):
            rows, columns = other.shift
            problem += (
                f": the shift is out of range. They match {distance(other):.1f} HS pixels apart. "
                f"Correct the georeferencing, or set shift: [{rows:.2f}, {columns:.2f}]."
            )
            _complain(problem, True, config, warnings)
        else:
            problem += (
                f", and no shift up to {_WIDE_SEARCH} HS pixels does much better. "
                "It may be the wrong scene, or one that is cloudy, changed or featureless."
            )
            _complain(problem, share < chance, config, warnings)
        if share < chance:  # estimates made from such a pair mean nothing
            return geometry, declared.psf or registration.typical_psf(geometry), agreement
    elif distance(placed) > 1:
        warnings.append(f"The images lie {distance(placed):.1f} HS pixels apart. The output follows the MS.")
    return placed, psf, agreement


def _judge_curves(
    fitted: response.Response,
    misfit: np.ndarray,
    unexplained: np.ndarray,
    spread: np.ndarray,
    hs_noise: np.ndarray,
    config: Config,
    warnings: list[str],
) -> None:
    expected = np.sqrt(unexplained**2 + fitted.matrix**2 @ hs_noise**2)
    wrong = (misfit > 2.5 * expected) & (misfit > 0.05 * spread) | (fitted.gain <= 0) & (unexplained < 0.5 * spread)
    if wrong.any():
        worst = np.argmax(np.where(wrong, misfit / spread, 0))
        _complain(
            f"srf: the SRF contradicts the data in {wrong.sum()} of {len(wrong)} MS bands. It leaves "
            f"{misfit[worst] / spread[worst]:.0%} of a band's variation unexplained, where a fitted one leaves "
            f"{unexplained[worst] / spread[worst]:.0%}. Check the order of the bands, or remove srf to estimate it.",
            bool((wrong & ((misfit > 0.6 * spread) | (fitted.gain <= 0))).any()),
            config,
            warnings,
        )


def _complain(problem: str, grave: bool, config: Config, warnings: list[str]) -> None:
    if grave and config.mismatch == "refuse":
        raise InputError(f"{problem} To fuse them anyway, set mismatch: warn.")
    warnings.append(problem)
