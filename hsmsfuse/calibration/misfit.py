"""What is left between the two images once they are aligned, and one window made ready to fuse in spite of it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from hsmsfuse.base.config.keys import Config
from hsmsfuse.calibration.alignment import Aligner, Alignment
from hsmsfuse.calibration.change import Tolerance, changed_ground, fit_tolerance, repaired
from hsmsfuse.calibration.comparison import Linear, Patch, details, dots, fit_link, gathered
from hsmsfuse.calibration.haze import Haze, fit_haze, relit
from hsmsfuse.calibration.jitter import Jitter, fit_jitter
from hsmsfuse.calibration.registration import TYPICAL_BOXINESS
from hsmsfuse.sensors.block import WELL_SEEN, Block, Observation, observe
from hsmsfuse.sensors.blurred import Blurred
from hsmsfuse.sensors.filters import detail, local_mean
from hsmsfuse.sensors.psf import boxiness_of, make_psf, softened_box

_CLEAR, _HAZY = 0.6, 1.3  # suspicions below which a pixel serves the estimates, and serves that of the haze
_DETAIL_OF_NOISE = 0.76  # the share of white noise that `detail` keeps
_LEAST_WIDENING = 0.004  # squared HS pixels
_MOSTLY_JITTER = 0.2  # of the model's error; where more is not jitter, the jitter says nothing of the PSF


@dataclass(frozen=True)
class Reconciled:
    """An observation whose operator and guide agree with its HS as far as they can be made to."""

    seen: Observation
    changed: np.ndarray  # at each MS pixel, from 0 to 1: how surely the MS shows other ground
    faded: np.ndarray  # how far it was set aside for that
    weight: np.ndarray  # and the weight that its detail kept
    trusted: np.ndarray  # the used HS pixels that estimates may rest on
    doubt: np.ndarray  # at each of the used: the model's error nearby, as a share of the usual detail's variance


@dataclass(frozen=True)
class Misfit:
    """Shares are variances over that of the reduced MS's detail."""

    link: Linear  # from HS spectra to the MS's bands
    tolerance: Tolerance
    haze: Haze | None
    jitter: Jitter
    fallback: bool
    noise_share: float  # what noise gives the misfit's detail
    share: float  # what that has beyond the noise: the model's error
    rest_share: float  # the part of that error which no move or blur of a pixel explains

    def reconciled(self, block: Block, alignment: Alignment) -> Reconciled:
        """Clear the haze, replace changed ground, and give each HS pixel its own footprint. `block` is corrected."""
        geometry, psf, predicted = alignment.geometry, alignment.psf, self.link(block.hs)
        seen = observe(block, geometry, psf)
        flagged = np.zeros(block.ms_valid.size, np.float32)
        if block.clouds is not None:
            flagged[ndimage.binary_dilation(block.clouds).ravel()] = 1
        unflagged = seen.used & (_seen_share(seen, flagged) < 0.05)
        reduced, suspicion = self._compared(seen, predicted)
        if self.haze:
            light = self.haze.light(predicted, reduced, unflagged & (suspicion < _HAZY))
            seen = seen.showing(ms=relit(block.ms, light, seen.hs_positions))
            reduced, suspicion = self._compared(seen, predicted)
        changed = np.maximum(changed_ground(seen, suspicion), flagged)
        changed_share = _seen_share(seen, changed)
        clear = unflagged & (suspicion < _CLEAR) & (changed_share < 0.05)
        doubt = self._doubt(predicted - reduced, clear)

        faded, weight = changed if self.fallback else flagged, np.ones_like(changed)
        if faded.any():
            guide, weight = repaired(seen, predicted, reduced, faded, self.tolerance.detail_scale, self.share)
            seen = seen.showing(ms=guide)
        if self.jitter.present:
            blurred = Blurred(seen.block, geometry, psf)
            patch = Patch(predicted, seen.used & (changed_share < 0.8), block.centres(geometry), blurred, lenient=True)
            seen = observe(seen.block, geometry, psf, self.jitter.of(patch))
        trusted = clear[seen.used] & (seen.unseen <= WELL_SEEN)
        return Reconciled(seen, changed, faded, weight, trusted, doubt[seen.used])

    def _compared(self, seen: Observation, predicted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        reduced = seen.on_hs_grid(seen.reduce(seen.block.ms_filled))
        return reduced, self.tolerance.suspicion(seen, predicted, reduced, self.jitter.move)

    def _doubt(self, misfit: np.ndarray, clear: np.ndarray) -> np.ndarray:
        """The model's error near each pixel. Where nothing is clear, it is the scene's."""
        fine = detail(misfit, clear) / self.tolerance.detail_scale
        excess = dots(fine, fine) / fine.shape[-1] - self.noise_share - self.share
        return np.maximum(self.share + local_mean(excess[..., None], clear, 1.5, 0.2)[..., 0], 0)


def _seen_share(seen: Observation, share: np.ndarray) -> np.ndarray:
    """A share at each MS pixel, as an image of what the HS pixels see of it."""
    return seen.on_hs_grid(seen.reduce(share[:, None]))[..., 0] if share.any() else np.zeros(seen.used.shape)


def fit_misfit(aligner: Aligner, config: Config) -> Misfit:
    """Jitter passes for a wider blur while it is unknown, so this may also correct the aligner's PSF."""
    misfit, widening = _fitted(aligner, config)
    if np.abs(widening).max() < _LEAST_WIDENING or misfit.rest_share >= _MOSTLY_JITTER * misfit.share:
        return misfit
    alignment = aligner.alignment
    ratio = np.array(alignment.geometry.ratio)
    down, across = ratio * np.sqrt(np.maximum(np.square(alignment.psf.deviation / ratio) + widening, 0.25**2))
    boxiness = boxiness_of(alignment.psf.spec) if misfit.jitter.move < 0.1**2 else TYPICAL_BOXINESS
    aligner.place(replace(alignment, psf=make_psf(softened_box((down, across), boxiness), alignment.geometry.ratio)))
    return _fitted(aligner, config)[0]


def _fitted(aligner: Aligner, config: Config) -> tuple[Misfit, np.ndarray]:
    """The misfit, and the variance that the PSF lacks down and across."""
    patches, link = aligner.trusted, fit_link(aligner.trusted)
    fine = details(patches, [patch.reduced for patch in patches])
    tolerance = fit_tolerance(gathered(patches, [link(patch.planes) - patch.reduced for patch in patches]), fine)
    if haze := fit_haze(patches, link) if config.model_error else None:
        patches = [_cleared(*both, haze, link, aligner.alignment) for both in zip(patches, aligner.blocks)]

    def share_of(variances: np.ndarray) -> float:
        return float(np.mean(variances / tolerance.detail_scale**2))

    # The planes' noise is 1. The floor stands for the imprecision of the estimates.
    ms_noise = np.nan_to_num(aligner.ms_bound, posinf=0) ** 2 * aligner.alignment.psf.averaging
    noise = link.weights.T @ link.weights + np.diag(ms_noise + (0.01 * tolerance.detail_scale) ** 2)
    left = details(patches, [link(patch.planes) - patch.reduced for patch in patches])
    noise_share = share_of(_DETAIL_OF_NOISE * np.diag(noise))
    share = max(share_of(np.square(left).mean(0)) - 1.5 * noise_share, 0)
    jitter, link, widening = fit_jitter(patches, link, noise, bool(config.local_shift), config.psf is None)
    if not share:  # what the fit found then is the noise's doing
        jitter = replace(jitter, move=0.0, spread=0.0)
    rest_share = min(share_of(_DETAIL_OF_NOISE * jitter.rest_by_band), share)
    shares = noise_share, share, rest_share
    return Misfit(aligner.planes.then(link), tolerance, haze, jitter, config.fallback, *shares), widening


def _cleared(patch: Patch, block: Block, haze: Haze, link: Linear, alignment: Alignment) -> Patch:
    light = haze.light(link(patch.planes), patch.reduced, patch.usable)
    ms = relit(block.ms, light, block.hs_positions(alignment.geometry))
    return replace(patch, ms=Blurred(replace(block, ms=ms), alignment.geometry, alignment.psf))
