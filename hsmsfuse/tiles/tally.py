"""How well the result reproduces each input, summed tile by tile."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Tally:
    hs_squares: Any = 0.0  # by band
    hs_pixels: int = 0
    ms_squares: Any = 0.0
    ms_pixels: int = 0
    objective: Any = 0.0  # by iteration
    clipped: int = 0

    @classmethod
    def of(cls, hs_residual: np.ndarray, ms_residual: np.ndarray, objective: list[float], clipped: int) -> "Tally":
        hs, ms = (np.einsum("ij,ij->j", part, part, dtype=float) for part in (hs_residual, ms_residual))
        return cls(hs, len(hs_residual), ms, len(ms_residual), np.array(objective), clipped)

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values())))


def consistency(squares: np.ndarray, pixels: int, noise: np.ndarray, live: np.ndarray, bands: int) -> dict[str, Any]:
    """A residual that is `over_noise` = 1 is as large as the input's noise."""
    rmse = np.sqrt(squares / pixels) if pixels else np.full(len(noise), np.nan)
    return {
        "rmse": np.sqrt(np.mean(rmse**2)),
        "over_noise": np.sqrt(np.mean((rmse / noise) ** 2)),
        "by_band": {"rmse": in_place(rmse, live, bands), "over_noise": in_place(rmse / noise, live, bands)},
    }


def in_place(values: np.ndarray, live: np.ndarray, bands: int, empty: float = np.nan) -> np.ndarray:
    """Values of the bands in use, among all the bands."""
    placed = np.full((bands, *values.shape[1:]), empty, float)
    placed[live] = values
    return placed
