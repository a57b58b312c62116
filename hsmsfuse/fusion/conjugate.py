"""Conjugate gradients on the HS grid, for many planes at once."""

import numpy as np
from scipy import sparse

_MOST_STEPS = 1000


def solve_shifted(
    gram: sparse.csr_array, shifts: np.ndarray, right: np.ndarray, tolerance: float, start: np.ndarray | None = None
) -> np.ndarray:
    """Solve (gram + shifts[p] I) x[:, p] = right[:, p], to a residual of `tolerance` times each right-hand side."""
    shifts, right = shifts.astype(np.float32), np.ascontiguousarray(right, np.float32)
    scale = np.abs(right).max(0, initial=0) + np.float32(1e-30)
    right = right / scale
    solution = np.zeros_like(right) if start is None else start / scale
    residual = right if start is None else right - gram @ solution - shifts * solution
    inverse = 1 / (gram.diagonal()[:, None] + shifts + np.float32(1e-30))
    goal = tolerance**2 * _dots(right, right * inverse)
    direction = residual * inverse
    size = _dots(residual, direction)
    for _ in range(_MOST_STEPS):
        active = size > goal
        if not active.any():
            break
        image = gram @ direction + shifts * direction
        step = np.divide(size, _dots(direction, image), out=np.zeros_like(size), where=active)
        solution += step * direction
        residual = residual - step * image
        scaled = residual * inverse
        size, before = _dots(residual, scaled), size
        direction = scaled + np.divide(size, before, out=np.zeros_like(size), where=active) * direction
    return solution * scale


def _dots(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", first, second)
