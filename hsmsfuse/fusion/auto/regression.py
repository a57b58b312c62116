"""Ridge regressions of the components on the features, among rows whose errors are independent but of unequal size."""

from dataclasses import dataclass

import numpy as np

from hsmsfuse.base.cholesky import back_substitute, factorise, room_for
from hsmsfuse.base.jit import compiled

LEADING = 6  # components whose evidence sets the parameters that all components share
_BINS = 40  # of rows with nearly equal power, which are pooled so that a component's normal equations are a short sum
_VARIANCES = np.geomspace(1e-3, 1e9, 241)


@dataclass(frozen=True)
class Ridge:
    """The ridge on the linear features, which are a one and then the MS's principal components."""

    power: np.ndarray  # of each component, in the MS's own terms
    spurious: (
        float  # the share of the MS's high-pass variance that is not ground, and that weak components must not amplify
    )

    @property
    def features(self) -> int:
        return len(self.power) + 1

    def penalty(self, diagonal: np.ndarray) -> np.ndarray:
        """For the components, from their entries on the diagonal of the normal equations."""
        return self.spurious * np.mean(diagonal * self.power) / self.power


class Regression:
    """target = design @ weights + error, where row i of component p has the variance power[i] x variances[p] + 1.

    `design` is (rows, features), with the linear ones first, and `target` is (rows, components), turned by
    `rotation` so that its errors are uncorrelated. Radial weights have `radial_variance` times a component's variance.
    """

    def __init__(self, design: np.ndarray, target: np.ndarray, power: np.ndarray, ridge: Ridge) -> None:
        self._design, self._target, self._ridge, self._linear = design, target, ridge, ridge.features
        logs = np.log(power)
        _, bins = np.unique(((logs - logs.min()) / (np.ptp(logs) + 1e-9) * _BINS).astype(int), return_inverse=True)
        members = [np.flatnonzero(bins == index) for index in range(bins.max() + 1)]
        self._bins, self._counts = bins, np.bincount(bins)
        self._power = np.bincount(bins, power) / self._counts
        parts = [design[rows] for rows in members]
        lower = np.flatnonzero(np.tri(design.shape[1]))
        self._squares = np.array([(part.T @ part).take(lower) for part in parts])  # lower triangles, row by row
        self._cross = np.array([part.T @ target[rows] for part, rows in zip(parts, members)])
        self._emphasis = 1 / np.sqrt(power + 0.1 * np.median(power))[:, None]
        self.rotation = np.eye(target.shape[1])
        self.variances = np.maximum(np.square(target).mean(0), 1.0)  # about zero, since each row's sign is arbitrary
        self.residual = target

    def solve(self, radial_variance: float, components: int) -> tuple[np.ndarray, np.ndarray]:
        """The weights of the first turned components, and how many radial ones the data determine in each.

        A `radial_variance` of 0 leaves the radial features out.
        """
        width, linear = self._design.shape[1] if radial_variance else self._linear, self._linear
        inverse = 1 / (self.variances[:components, None] * self._power + 1)
        normals = inverse @ self._squares[:, : width * (width + 1) // 2]
        crosses = np.tensordot(inverse, self._cross[:, :width], 1)
        rights = np.einsum("pft,tp->pf", crosses, self.rotation[:, :components])
        size = np.square(self._target @ self.rotation[:, :components]).mean(0) + 1e-9
        penalty = np.outer(1 / ((radial_variance or 1) * self.variances[:components]), np.ones(width))
        penalty[:, 0] = 1e-3 / size
        for own, diagonal, scale in zip(penalty, normals[:, np.arange(2, linear + 1).cumsum()], size):
            own[1:linear] = 1 / scale + self._ridge.penalty(diagonal)
        weights, variances = _posterior(normals, penalty, np.ascontiguousarray(rights))
        return weights.T, (1 - penalty * variances)[:, linear:].sum(1)

    def settle(self, radial_variance: float) -> float:
        """Find the rotation and the variances, and return `radial_variance`. Each is fitted in turn."""
        for step in range(3):
            weights, determined = self.solve(radial_variance if step else 0, len(self.rotation))
            self.residual = self._target @ self.rotation - self._design[:, : len(weights)] @ weights
            self._decorrelate()
            self._fit_variances(self._linear + determined.mean())
            for _ in range(2 if self._design.shape[1] > self._linear else 0):
                radial_variance = self._next_radial_variance(radial_variance)
        return radial_variance

    def _decorrelate(self) -> None:
        scaled = self.residual * self._emphasis
        turn = np.linalg.eigh(scaled.T @ scaled)[1][:, ::-1]
        self.rotation, self.residual = self.rotation @ turn, self.residual @ turn

    def _fit_variances(self, parameters: float) -> None:
        """The likeliest of a grid, for a residual that lost so many degrees of freedom."""
        count = len(self.residual)
        energy = np.array([np.bincount(self._bins, squares) for squares in np.square(self.residual.T)]).T
        energy *= count / np.maximum(count - parameters, count / 4)
        spread = np.outer(_VARIANCES, self._power) + 1
        self.variances = _VARIANCES[((1 / spread) @ energy + (np.log(spread) @ self._counts)[:, None]).argmin(0)]

    def _next_radial_variance(self, radial_variance: float) -> float:
        """MacKay's update: the weights' energy over the number that are determined."""
        weights, determined = self.solve(radial_variance, min(LEADING, len(self.rotation)))
        size = (np.square(weights[self._linear :]).sum(0) / self.variances[:LEADING]).sum()
        return float(np.clip(size / max(determined.sum(), 1e-9), 1e-4, 1e4))


@compiled
def _posterior(normals: np.ndarray, penalty: np.ndarray, rights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each component, with C = (normal + diag(penalty))⁻¹: C right, and the diagonal of C.

    A normal matrix is given by its lower triangle.
    """
    size, means, variances = rights.shape[1], np.empty(rights.shape), np.empty(rights.shape)
    for component in range(len(rights)):
        lower = room_for(size, 1 + size)
        for i in range(size):
            for j in range(i + 1):
                lower[i, j] = normals[component, i * (i + 1) // 2 + j]
            lower[i, i] += penalty[component, i]
            lower[size, i], lower[size + 1 + i, i] = rights[component, i], 1
        factorise(lower, size)
        back_substitute(lower, size)
        for i in range(size):
            squares = 0.0
            for j in range(size):
                squares += lower[size + 1 + i, j] ** 2
            means[component, i], variances[component, i] = lower[size, i], squares
    return means, variances
