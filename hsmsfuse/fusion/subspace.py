"""The spectral subspace: X = mean + H U."""

from dataclasses import dataclass

import numpy as np

from hsmsfuse.base.dense import affine
from hsmsfuse.base.lazy import cached_property

MAX_COMPONENTS = 32  # when the dimension is chosen from the data


@dataclass(frozen=True)
class Subspace:
    basis: np.ndarray  # H, bands x components
    mean: np.ndarray
    noise: np.ndarray  # the root of Λ, by band
    weighted: bool = True  # whether `project` divides each band by its noise

    @property
    def dimension(self) -> int:
        return self.basis.shape[1]

    @cached_property
    def precision(self) -> np.ndarray:
        """The inverse covariance of the noise in projected pixels, between components. Weighted, it is Hᵀ Λ⁻¹ H."""
        if self.weighted:
            white = self.basis / self.noise[:, None]
            return white.T @ white
        spread = self._inverse * self.noise
        return np.linalg.inv(spread @ spread.T)

    @cached_property
    def projected_noise(self) -> np.ndarray:
        """The variance, in each band, of the noise that lies in the subspace."""
        return np.einsum("bp,bp->b", self.basis @ np.linalg.inv(self.precision), self.basis)

    def project(self, pixels: np.ndarray) -> np.ndarray:
        """Least squares, from (pixels, bands) to (pixels, components).

        It must weigh the bands as the PCA did. Under other weights, what the subspace leaves out of a quiet band is
        taken for signal, and comes back magnified in the other bands.
        """
        return affine(pixels, self._inverse.T, -self._inverse @ self.mean)

    def left_out(self, pixels: np.ndarray) -> np.ndarray:
        """What the subspace lacks of (pixels, bands)."""
        explained = affine(self.project(pixels), self.basis.T, self.mean)
        return np.subtract(pixels, explained, out=explained)

    @property
    def guided(self) -> np.ndarray:
        """The bands that take detail from the MS. The others lie wholly outside the subspace, mean and all."""
        return np.count_nonzero(self.basis, axis=1) > 0

    def among(self, guided: np.ndarray, noise: np.ndarray) -> "Subspace":
        """As a subspace of more bands, of which its own are the mask `guided`. `noise` is that of the others."""
        basis, mean = np.zeros((len(guided), self.dimension)), np.zeros(len(guided))
        noise = noise.copy()
        basis[guided], mean[guided], noise[guided] = self.basis, self.mean, self.noise
        return Subspace(basis, mean, noise, self.weighted)

    @cached_property
    def _inverse(self) -> np.ndarray:
        if self.weighted:
            return np.linalg.solve(self.precision, (self.basis / self.noise[:, None] ** 2).T)
        return np.linalg.pinv(self.basis)


def fit_subspace(pixels: np.ndarray, noise: np.ndarray, components: int | None, whiten: bool) -> Subspace:
    """Principal components, scaled so that each component has unit power and λ has no units.

    Whitened, they are centred and weighted by the noise. If `components` is None, all that stand above the largest
    eigenvalue that noise alone would give (Marchenko and Pastur) are kept. `pixels` is (pixels, bands).
    """
    count, bands = pixels.shape
    mean = pixels.mean(0, dtype=float) if whiten else np.zeros(bands)
    scale = noise if whiten else np.full(bands, np.sqrt(np.mean(noise**2)))
    scaled = (pixels - mean) / scale
    power, vectors = np.linalg.eigh(scaled.T @ scaled / count)
    power, vectors = power[::-1], vectors[:, ::-1]
    if components is None:
        components = int(np.clip((power > max(1.05 * (1 + np.sqrt(bands / count)) ** 2, 1.5)).sum(), 1, MAX_COMPONENTS))
    vectors = vectors[:, :components] * np.where(vectors[:, :components].sum(0) < 0, -1, 1)
    return Subspace(scale[:, None] * vectors * np.sqrt(np.maximum(power[:components], 1e-3)), mean, noise, whiten)
