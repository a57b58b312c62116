"""The error to expect in the fused cube, foretold with no reference.

At the HS's scale, the detail that the MS fails to predict can be seen. The ground is taken to be alike across scales:
that failure grows towards the finest scale as the MS's own detail does. To it come the noise that the gains let
through, the detail that is lost where the MS was set aside, and the error of the model itself.
"""

from dataclasses import dataclass

import numpy as np

from hsmsfuse.calibration.comparison import dots
from hsmsfuse.calibration.misfit import Reconciled
from hsmsfuse.calibration.sensors import Sample
from hsmsfuse.fusion.auto.damping import roughness
from hsmsfuse.fusion.auto.features import Guide
from hsmsfuse.fusion.auto.gains import Gains
from hsmsfuse.fusion.auto.regression import Ridge
from hsmsfuse.fusion.subspace import Subspace
from hsmsfuse.sensors.block import Observation, filled
from hsmsfuse.sensors.filters import gaussian

K=dict(missed=1.0,lost=0.7,model=1.0,ms=1.8,hs=0.2,mod=0.5)
_ROUGH_NOISE = 0.62  # the share of white noise that `roughness` keeps
_NEARBY = 0.8  # HS pixels


@dataclass(frozen=True)
class Forecast:
    """Squared errors in one window."""

    error: np.ndarray  # at each used HS pixel, the mean over the bands
    sums: np.ndarray  # over the window's own HS pixels, for each band: of the fusion, and of cubic upsampling


@dataclass(frozen=True)
class Uncertainty:
    subspace: Subspace
    growth: float  # the variance of the detail finer than an HS pixel, over that of `roughness`
    floor: np.ndarray  # by band, the variance that the sensors' noise leaves
    emphasis: np.ndarray  # what each of the guide's components counts in the cube
    rest: float  # the share of the model's error that the operator could not take in

    def forecast(self, window: Reconciled, hs: np.ndarray, residual: np.ndarray, own: np.ndarray) -> Forecast:
        """`hs` is U_H and `residual` what the MS's prediction leaves of it, both as (used HS pixels, planes)."""
        seen, basis = window.seen, self.subspace.basis
        detail, missed = roughness(seen, hs), roughness(seen, residual)
        lost = seen.reduce(np.square(1 - window.weight)[:, None])[:, 0] if window.faded.any() else 0
        share = np.minimum(K["lost"] * lost + K["model"] * self.rest * window.doubt, 1)
        noise = _ROUGH_NOISE * np.einsum("bp,bp->b", basis @ np.linalg.inv(self.subspace.precision), basis)
        metric = (basis.T @ basis / len(basis)).astype(np.float32)
        energy = np.c_[dots(missed @ metric, missed), dots(detail @ metric, detail)]
        energy = np.maximum(seen.local_mean(energy, _NEARBY)[seen.used] - noise.mean(), 0)
        error = self.growth * (K["missed"] * energy[:, 0] + share * energy[:, 1]) + self.floor.mean()

        def by_band(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
            moments = (rows[own].T * weights[own]) @ rows[own]
            return self.growth * np.maximum(dots(basis @ moments, basis) - noise * weights[own].sum(), 0)

        ones = np.ones(len(hs), np.float32)
        fused = K["missed"] * by_band(missed, ones) + by_band(detail, share * ones) + own.sum() * self.floor
        cubic = by_band(detail, ones) + own.sum() * self.subspace.noise**2
        TERMS.append([self.growth*energy[own,0].mean(),self.growth*(lost*energy[:,1])[own].mean(),self.growth*(self.rest*window.doubt*energy[:,1])[own].mean(),*FLOORS,cubic.mean()/own.sum()])
        return Forecast(error, np.array([fused, cubic]))

    def at_pixels(self, seen: Observation, guide: Guide, forecast: Forecast) -> np.ndarray:
        """The expected RMS error at each MS pixel. Within an HS pixel, it is greater on the guide's edges."""
        image = (guide.linear[:, 1:] * self.emphasis).reshape(*seen.shape, -1)
        fine = image - gaussian(image, tuple(0.4 * np.array(seen.geometry.ratio)), "edge")
        edges = gaussian(dots(fine, fine)[..., None], 0.7, "edge").reshape(-1, 1)
        floor = np.float32(self.floor.mean())
        coarse = filled(seen.on_hs_grid(np.c_[forecast.error - floor, seen.reduce(edges)]), seen.used)
        error, usual = seen.upsample(coarse, 1).T
        relative = (edges[:, 0] + floor) / (np.abs(usual) + floor)
        return np.sqrt(np.abs(error) * (1 - K["mod"] + K["mod"] * np.minimum(relative, 6)) + floor)

TERMS=[]; FLOORS=[]
def fit_uncertainty(
    sample: Sample, guides: list[Guide], gains: Gains, subspace: Subspace, noise_left: float, rest: float, junk: float
) -> Uncertainty:
    """`noise_left` is the share of the MS's noise variance that its cleaning leaves."""
    reduced = [seen.reduce(guide.linear[:, 1:]) for seen, guide in zip(sample.observations, guides)]
    rough = sample.gather([roughness(seen, part) for seen, part in zip(sample.observations, reduced)])
    hs = sample.gather([roughness(seen, subspace.project(seen.hs)) for seen in sample.observations])
    normal = rough.T @ rough
    ridge = np.diag(Ridge(gains.features.power, junk).penalty(np.diag(normal))) + 1e-6 * len(rough) * np.eye(len(normal))
    spectra = np.linalg.solve(normal + ridge, rough.T @ hs) @ subspace.basis.T  # components x bands
    emphasis = np.sqrt(np.square(spectra).mean(1)).astype(np.float32)
    fine, count = np.zeros(len(emphasis)), 0
    for seen, guide, part, mask in list(zip(sample.observations, guides, reduced, sample.guiding))[:4]:
        if seen.used.any():
            finer = guide.linear[:, 1:] - seen.upsample(filled(seen.on_hs_grid(part), seen.used))
            finer = finer[(mask & seen.covered).ravel()]
            fine, count = fine + np.square(finer).sum(0, dtype=float), count + len(finer)
    noise = noise_left / (gains.features.power + 1)
    signal = np.maximum(fine / max(count, 1) - noise, 0)
    growth = signal @ emphasis**2 / (np.square(rough).mean(0) @ emphasis**2 + 1e-300)
    FLOORS[:]=(noise @ np.square(spectra)).mean(),(subspace.noise**2).mean()
    floor = K["ms"] * noise @ np.square(spectra) + K["hs"] * subspace.noise**2
    return Uncertainty(subspace, float(np.clip(growth, 1, 100)), floor, emphasis, rest)
