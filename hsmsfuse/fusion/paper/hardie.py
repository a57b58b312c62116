"""Hardie's rough estimate: Ũ = up(U_H) + C_um C_mm⁻¹ (Y_M - up(Y_M BS))."""

import numpy as np

from hsmsfuse.sensors.block import Observation, filled


def hardie_gains(ms: np.ndarray, planes: np.ndarray) -> np.ndarray:
    """C_mm⁻¹ C_mu, as (features, planes), from the reduced MS (HS pixels, features) and U_H (HS pixels, planes)."""
    return np.linalg.lstsq(ms, planes, rcond=1e-9)[0]


def rough_estimate(seen: Observation, hs: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """Ũ: the planes that the MS predicts (MS pixels, planes), plus what they miss of U_H, interpolated."""
    residual = hs - seen.reduce(predicted)
    return predicted + seen.upsample(filled(seen.on_hs_grid(residual), seen.used))
