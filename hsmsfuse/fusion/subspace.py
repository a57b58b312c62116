"""The spectral subspace: X = mean + H U."""

from dataclasses import dataclass

import numpy as np

MAX_PLANES = 32  # when the dimension is chosen from the data


@dataclass(frozen=True)
class Subspace:
    basis: np.ndarray  # H, bands x planes
    mean: np.ndarray
    noise: np.ndarray

    @property
    def planes(self) -> int:
        return self.basis.shape[1]

    @property
    def precision(self) -> np.ndarray:
        """The inverse covariance of the noise in projected pixels: Hᵀ Λ⁻¹ H."""
        white = self.basis / self.noise[:, None]
        return white.T @ white

    def project(self, pixels: np.ndarray) -> np.ndarray:
        """Noise-weighted least squares, from (pixels, bands) to (pixels, planes)."""
        inverse = np.linalg.solve(self.precision, (self.basis / self.noise[:, None] ** 2).T)
        return (pixels - self.mean.astype(np.float32)) @ inverse.T.astype(np.float32)

    def expand(self, planes: np.ndarray) -> np.ndarray:
        return planes @ self.basis.T.astype(np.float32) + self.mean.astype(np.float32)


def fit_subspace(pixels: np.ndarray, noise: np.ndarray, planes: int | None, whiten: bool) -> Subspace:
    """Principal components, scaled so that each plane has unit power and λ has no units.

    Whitened, they are centred and weighted by the noise. If `planes` is None, all that stand above the largest
    eigenvalue that noise alone would give (Marchenko and Pastur) are kept.
    """
    count, bands = pixels.shape
    mean = pixels.mean(0, dtype=float) if whiten else np.zeros(bands)
    scale = noise if whiten else np.full(bands, np.sqrt(np.mean(noise**2)))
    scaled = (pixels - mean) / scale
    power, vectors = np.linalg.eigh(scaled.T @ scaled / count)
    power, vectors = power[::-1], vectors[:, ::-1]
    if planes is None:
        planes = int(np.clip((power > max(1.05 * (1 + np.sqrt(bands / count)) ** 2, 1.5)).sum(), 1, MAX_PLANES))
    vectors = vectors[:, :planes] * np.where(vectors[:, :planes].sum(0) < 0, -1, 1)
    return Subspace(scale[:, None] * vectors * np.sqrt(np.maximum(power[:planes], 1e-3)), mean, noise)
