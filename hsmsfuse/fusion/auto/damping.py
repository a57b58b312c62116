"""What the observation model lacks, counted as noise in the HS so that nothing deconvolves it.

The residual between the images measures that error in the bands that the MS has. Elsewhere it is taken to be the same
share of the detail. On an ideal pair it is zero, and the noise is the sensor's.
"""

from dataclasses import dataclass

import numpy as np

from hsmsfuse.calibration.change.residual import ResidualModel
from hsmsfuse.calibration.sensor_model import Sample
from hsmsfuse.fusion.paper.hardie import hardie_coefficients

# Chosen on the non-ideal and the real pairs of docs/accuracy.md together.
_REST, _TAKEN_IN = 0.7, 0.02  # what counts, in every band, of the error that the operator left and that it took in
_UNPREDICTED = 1.5  # and of all the error, in what the MS cannot see, where the operator took in none
_LOCAL = 0.7  # the part of the error that follows the residual nearby
_SPURIOUS, _SLIGHT = (
    0.8,
    0.02,
)  # of the error that the operator left, what is the MS's own, once that is more than slight


@dataclass(frozen=True)
class Damping:
    precision: np.ndarray  # the inverse covariance between components of the noise and the error, in a usual pixel
    share: float = 0.0  # of the detail's variance that is error, in a usual pixel
    varying: float = 0.0  # the part of the noise that follows a pixel's own share
    spurious: float = 0.0  # the share of the MS's detail that is not ground

    def weight(self, unexplained: np.ndarray) -> np.ndarray:
        """What brings the noise of HS pixels with these shares of error to that of a usual one."""
        return 1 / np.sqrt(1 + self.varying * (unexplained / (self.share or 1) - 1), dtype=np.float32)


def fit_damping(
    sample: Sample, components: list[np.ndarray], precision: np.ndarray, residual_model: ResidualModel
) -> Damping:
    """`components` is U_H in each window, and `precision` that of the sensor's noise in it."""
    observations = sample.observations
    hs = sample.gather([observation.high_pass(part) for observation, part in zip(observations, components)])
    ms = sample.gather(
        [observation.high_pass(observation.degrade(observation.block.ms_filled)) for observation in observations]
    )
    unpredicted_rows = hs - ms @ hardie_coefficients(ms, hs)
    whole, unpredicted = (rows.T @ rows / len(rows) for rows in (hs, unpredicted_rows))
    error = (
        _REST * residual_model.rest_share + _TAKEN_IN * residual_model.share
    ) * whole + _UNPREDICTED * residual_model.share * unpredicted
    excess = np.linalg.eigvals(precision @ error).real.max()
    total = np.linalg.inv(np.linalg.inv(precision) + error)
    return Damping(
        (total + total.T) / 2,
        residual_model.share,
        _LOCAL * excess / (1 + excess),
        _SPURIOUS * residual_model.rest_share**2 / (residual_model.rest_share + _SLIGHT),
    )
