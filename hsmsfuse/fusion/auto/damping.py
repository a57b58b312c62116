"""The unexplained variance between the images, added to the HS's noise so that the kriging does not deconvolve it.

    N = N_sensor + (a ρ_rest + b ρ) C + c ρ C_unpredicted

All are (components, components). C is the covariance of the high-pass component of U_H, and C_unpredicted that of its
residual from a linear regression on the MS. ρ is the unexplained share of the high-pass variance, and ρ_rest its part
that jitter does not account for. On an ideal pair both are zero. `restoration` undoes the damping at wider scales.
"""

from dataclasses import dataclass

import numpy as np

from hsmsfuse.calibration.change.residual import ResidualModel
from hsmsfuse.calibration.sensor_model import Sample
from hsmsfuse.fusion.paper.hardie import hardie_coefficients

# Chosen on the non-ideal and the real pairs of docs/accuracy.md together.
_REST, _TAKEN_IN, _UNPREDICTED = 0.7, 0.02, 1.5  # a, b and c
_LOCAL = 0.7  # the part of the added variance that follows the residual nearby
_SPURIOUS = 0.8  # the share of ρ_rest that is the MS's own fault, such as JPEG blocks
_SLIGHT = 0.02  # a ρ_rest at which half of that counts


@dataclass(frozen=True)
class Damping:
    precision: np.ndarray  # N⁻¹, in a usual pixel
    share: float = 0.0  # ρ
    varying: float = 0.0  # the part of the noise that follows a pixel's own share
    spurious: float = 0.0  # the share of the MS's high-pass variance that is not ground

    def weight(self, unexplained: np.ndarray) -> np.ndarray:
        """What brings the noise of HS pixels with these local values of ρ to that of a usual one."""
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
