"""What the tiles count as they pass: how well the result reproduces each input, and how far it can be trusted."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hsmsfuse.base.errors import InputError
from hsmsfuse.base.jit import compiled
from hsmsfuse.calibration.sampling.bands import warn_of_unsampled_fill
from hsmsfuse.calibration.scene import Scene


@dataclass(frozen=True)
class Tally:
    hs_squares: Any = 0.0  # of the residual, by band
    hs_pixels: int = 0
    ms_squares: Any = 0.0
    ms_pixels: int = 0
    objective: Any = 0.0  # by iteration
    stalled: int = 0  # tiles in which a solver did not converge
    clipped: int = 0  # values that the output's type could not hold
    predicted_squares: Any = 0.0  # `PredictedError.sums`
    predicted_pixels: int = 0
    changed: int = 0  # MS pixels over cloud or land-cover change
    glint: int = 0  # MS pixels with texture that the HS did not see
    guide_weight: float = 0.0
    bias: Any = 0  # `LocalBias.histogram`

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values())))


def check_finished(total: Tally, scene: Scene) -> None:
    """What only a reading of every tile can show to be wrong with the inputs."""
    hs, ms = scene.pair.hs, scene.pair.ms
    if not total.ms_pixels:
        raise InputError(f"{hs.name} and {ms.name}: their valid pixels do not overlap. Check their masks.")
    for cube, role in [(hs, "hs"), (ms, "ms")]:
        warn_of_unsampled_fill(cube, role, scene.warnings)


@compiled
def squares(measured: np.ndarray, predicted: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Each band's sum of squared differences over the chosen pixels. `predicted` may have further columns."""
    sums = np.zeros(measured.shape[1])
    for pixel in range(len(measured)):
        for band in range(len(sums) if chosen[pixel] else 0):
            sums[band] += np.float64(measured[pixel, band] - predicted[pixel, band]) ** 2
    return sums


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
