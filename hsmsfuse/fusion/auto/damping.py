"""What the observation model lacks, counted as noise in the HS so that nothing deconvolves it.

The misfit between the images measures that error in the bands that the MS has. Elsewhere it is taken to be the same
share of the detail. On a flawless pair it is zero, and the noise is the sensor's.
"""

from dataclasses import dataclass

import numpy as np

from hsmsfuse.calibration.misfit import Misfit
from hsmsfuse.calibration.sensors import Sample
from hsmsfuse.fusion.paper.hardie import hardie_gains
from hsmsfuse.fusion.subspace import Subspace
from hsmsfuse.sensors.block import Observation

# Chosen on the flawed and the real pairs of docs/accuracy.md together.
_REST, _TAKEN_IN = 0.7, 0.02  # what counts, in every band, of the error that the operator left and that it took in
_UNSEEN = 1.5  # and of all the error, in what the MS cannot see, where the operator took in none
_LOCAL = 0.7  # the part of the error that follows the misfit nearby
_JUNK, _SLIGHT = 0.8, 0.02  # of the error that the operator left, what is the MS's own, once that is more than slight


@dataclass(frozen=True)
class Damping:
    precision: np.ndarray  # the inverse covariance between planes of the noise and the error, in a usual pixel
    share: float = 0.0  # of the detail's variance that is error, in a usual pixel
    varying: float = 0.0  # the part of the noise that follows a pixel's own share
    junk: float = 0.0  # the share of the MS's detail that is not ground

    def unexplained(self, residual: np.ndarray, subspace: Subspace) -> np.ndarray:
        """A residual of the HS (pixels, bands), less the part that the model's error accounts for."""
        if not self.share:
            return residual
        error_share = np.eye(subspace.planes) - self.precision @ np.linalg.inv(subspace.precision)
        return residual - subspace.project(residual + subspace.mean.astype(np.float32)) @ (
            error_share @ subspace.basis.T
        ).astype(np.float32)

    def weight(self, doubt: np.ndarray) -> np.ndarray:
        """What brings the noise of HS pixels with these shares of error to that of a usual one."""
        return 1 / np.sqrt(1 + self.varying * (doubt / (self.share or 1) - 1), dtype=np.float32)


def roughness(observation: Observation, values: np.ndarray) -> np.ndarray:
    """What their neighbours do not predict of the used HS pixels' values."""
    return values - observation.local_mean(values, 0.8)[observation.used]


def fit_damping(sample: Sample, planes: list[np.ndarray], precision: np.ndarray, misfit: Misfit) -> Damping:
    """`planes` is U_H in each window, and `precision` that of the sensor's noise in it."""
    observations = sample.observations
    hs = sample.gather([roughness(seen, part) for seen, part in zip(observations, planes)])
    ms = sample.gather([roughness(seen, seen.reduce(seen.block.ms_filled)) for seen in observations])
    unexplained = hs - ms @ hardie_gains(ms, hs)
    whole, unseen = (rows.T @ rows / len(rows) for rows in (hs, unexplained))
    error = (_REST * misfit.rest_share + _TAKEN_IN * misfit.share) * whole + _UNSEEN * misfit.share * unseen
    excess = np.linalg.eigvals(precision @ error).real.max()
    total = np.linalg.inv(np.linalg.inv(precision) + error)
    return Damping(
        (total + total.T) / 2,
        misfit.share,
        _LOCAL * excess / (1 + excess),
        _JUNK * misfit.rest_share**2 / (misfit.rest_share + _SLIGHT),
    )
