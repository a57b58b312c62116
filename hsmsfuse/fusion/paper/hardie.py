"""Hardie's initial estimate: Ũ = up(U_H) + C_um C_mm⁻¹ (Y_M - up(Y_M BS))."""

import numpy as np

from hsmsfuse.sensors.block import Observation


def hardie_coefficients(ms: np.ndarray, components: np.ndarray) -> np.ndarray:
    """C_mm⁻¹ C_mu, as (features, components), from the degraded MS (pixels, features) and U_H (pixels, components)."""
    return np.linalg.lstsq(ms, components, rcond=1e-9)[0]


def hardie_estimate(observation: Observation, hs: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """Ũ: the components that the MS predicts (MS pixels, components), plus what they miss of U_H, interpolated."""
    residual = hs - observation.degrade(predicted)
    return predicted + observation.upsample(observation.filled(observation.on_hs_grid(residual)))
