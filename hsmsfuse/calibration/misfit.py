"""What is left between the two images once they are aligned, and one window made ready to fuse in spite of it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from hsmsfuse.base.config.keys import Config
from hsmsfuse.calibration import change
from hsmsfuse.calibration.alignment import Aligner, Alignment
from hsmsfuse.calibration.comparison import Linear, Patch, dots, fit_link, gathered
from hsmsfuse.calibration.haze import Haze, fit_haze
from hsmsfuse.calibration.jitter import Jitter, fit_jitter
from hsmsfuse.sensors.block import WELL_SEEN, Block, Observation, observe
from hsmsfuse.sensors.blurred import Blurred
from hsmsfuse.sensors.filters import detail, local_mean
from hsmsfuse.sensors.psf import boxiness_of, make_psf, softened_box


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
    link: Linear  # from HS spectra to the MS's bands
    tolerance: change.Tolerance
    fallback: bool
    noise_share: float  # the variance that noise gives the misfit's detail, over that of the MS's detail
    share: float  # and the variance that it has beyond that: the model's error
    rest_share: float = 0.0  # the part of that error which no move or blur of a pixel explains
    haze: Haze | None = None
    jitter: Jitter | None = None

    def reconciled(self, block: Block, alignment: Alignment) -> Reconciled:
        """`block` is corrected already."""
        geometry, psf = alignment.geometry, alignment.psf
        seen, predicted = observe(block, geometry, psf), self.link(block.hs)
        reduced = seen.on_hs_grid(seen.reduce(block.ms_filled))
        suspicion = self.tolerance.suspicion(seen, predicted, reduced, self.jitter.move if self.jitter else 0)
        changed = np.zeros(block.ms_valid.size, np.float32)
        flagged = changed if block.clouds is None else ndimage.binary_dilation(block.clouds).ravel().astype(np.float32)
        if (suspicion > change.K["lo"]).any():
            changed = change.faded(seen, suspicion)
        changed, weight = np.maximum(changed, flagged), np.ones_like(changed)
        clear = seen.used & (suspicion < 0.6)
        if changed.any():
            clear &= seen.on_hs_grid(seen.reduce(changed[:, None]))[..., 0] < 0.05
        if self.haze:
            seen = seen.showing(ms=self.haze.cleared(seen, predicted, reduced, clear))
            reduced = seen.on_hs_grid(seen.reduce(seen.block.ms_filled))
        doubt = self._doubt(predicted - reduced, clear)
        if (fade := changed if self.fallback else flagged).any():
            steps = round(change.K["steps"] / (1 + 20 * self.share))
            guide, weight = change.repaired(seen, predicted, fade, self.tolerance.detail_scale, steps)
            seen = seen.showing(ms=np.where(block.ms_valid[..., None], guide.reshape(block.ms.shape), np.nan))
        if self.jitter and (self.jitter.move or self.jitter.spread):
            same = seen.used & (seen.on_hs_grid(seen.reduce(changed[:, None]))[..., 0] < 0.8)
            patch = Patch(predicted, same, block.centres(geometry), Blurred(seen.block, geometry, psf), True)
            seen = observe(seen.block, geometry, psf, self.jitter.of(patch))
        return Reconciled(seen, changed, fade, weight, clear[seen.used] & (seen.unseen <= WELL_SEEN), doubt[seen.used])

    def _doubt(self, misfit: np.ndarray, clear: np.ndarray) -> np.ndarray:
        fine = detail(misfit, clear) / self.tolerance.detail_scale
        excess = dots(fine, fine) / fine.shape[-1] - self.noise_share - self.share
        return np.maximum(self.share + local_mean(excess[..., None], clear, 1.5, 0.2)[..., 0], 0)


def fit_misfit(aligner: Aligner, ms_noise: np.ndarray, config: Config, again=True) -> Misfit:
    """`ms_noise` is what the MS's noise comes to in an HS pixel."""
    patches, link = aligner.trusted, fit_link(aligner.trusted)
    fine = gathered(patches, [detail(patch.reduced, patch.usable) for patch in patches])
    misfits = [link(patch.planes) - patch.reduced for patch in patches]
    tolerance = change.fit_tolerance(gathered(patches, misfits), fine)
    # The planes' noise is 1. The floor stands for the rounding of the estimates.
    noise = link.weights.T @ link.weights + np.diag(ms_noise**2 + (0.01 * tolerance.detail_scale) ** 2)
    noise_share = float(np.mean(0.76 * np.diag(noise) / tolerance.detail_scale**2))
    left = gathered(patches, [detail(image, patch.usable) for image, patch in zip(misfits, patches)])
    share = max(float(np.mean(np.square(left / tolerance.detail_scale))) - 1.5 * noise_share, 0)
    haze = fit_haze(patches, link) if config.model_error else None
    misfit = Misfit(aligner.planes.then(link), tolerance, config.fallback, noise_share, share, haze=haze)
    if haze:
        cleared = [misfit.reconciled(block, aligner.alignment).seen.block for block in aligner.blocks]
        geometry, psf = aligner.alignment.geometry, aligner.alignment.psf
        patches = [replace(patch, ms=Blurred(block, geometry, psf)) for patch, block in zip(patches, cleared)]
    jitter, refitted, mean = fit_jitter(patches, link, noise, bool(config.local_shift), config.psf is None)
    rest = np.square(np.linalg.inv(jitter.white)).T @ jitter.rest
    rest_share = min(float(np.mean(0.76 * rest / tolerance.detail_scale**2)), share)
    if again and np.abs(mean).max() > 0.004 and rest_share < 0.2 * share:
        alignment = aligner.alignment
        ratio = np.array(alignment.geometry.ratio)
        down, across = np.sqrt(np.maximum(np.square(alignment.psf.deviation / ratio) + mean, 0.25**2)) * ratio
        boxiness = boxiness_of(alignment.psf.spec) if jitter.move < 0.1**2 else 0.3
        aligner.place(replace(alignment, psf=make_psf(softened_box((down, across), boxiness), alignment.geometry.ratio)))
        return fit_misfit(aligner, ms_noise, config, False)
    import os
    if os.environ.get("DBG"): print("   share %.4f noise %.4f"%(share,noise_share),"haze",haze and (haze.strength,round(haze.gain_share,2)),"jit",np.sqrt([jitter.move,jitter.spread]),"rest",jitter.rest/(fine@jitter.white).var(0),"mean",mean,np.divide(aligner.alignment.psf.deviation,aligner.alignment.geometry.ratio),len(aligner.alignment.detectors),aligner.alignment.band_offsets.ravel(),aligner.alignment.tone and aligner.alignment.tone.exponent)
    if os.environ.get('DBG'): print('   rest share',rest_share)
    return replace(misfit, rest_share=rest_share, jitter=jitter, link=aligner.planes.then(refitted))
