"""Local co-registration: the shift d within one cell of the scene, as a Gaussian random field.

With m the high-pass residual between the MS that the HS predicts and the degraded MS, and J the latter's gradient:

    minimise over d:  Σ weight ‖m - J d‖² + (d under a Matérn prior)

m is (rows, columns, MS bands), and d is (rows, columns, 2). Gauss-Newton steps solve it in a basis of cosines. The
prior's length and size are those with the most evidence, so a pair with no such shift gets none.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from hsmsfuse.base.jit import compiled
from hsmsfuse.base.lazy import cached_property
from hsmsfuse.base.statistics import dots, ramp, whitening, winsorised
from hsmsfuse.calibration.registration.correlation import correlate
from hsmsfuse.calibration.regression import cauchy
from hsmsfuse.calibration.sampling.patches import Patch
from hsmsfuse.sensors.filters import coherence, high_pass, local_mean
from hsmsfuse.sensors.geometry import Geometry

_FEWEST = 100  # HS pixels
_MODES = 18  # cosines along a side
_LENGTHS = np.array([3.0, 5, 8, 14, 25, 60])  # HS pixels, of the prior
_SIZES = np.array([0.01, 0.025, 0.06, 0.15, 0.4, 1.0])  # and its standard deviations
_FIRST_CHOICE = 3, 3  # among those
_LEAST_MOVE = 0.025  # HS pixels; a cell with none larger costs next to nothing as it is
_CORRELATED = 2.5  # neighbouring residuals count as one; chosen so that simulated pairs with no such shift get none
_SIGNIFICANT = 5.0  # standard deviations of the score test
_SURE_MATCH = 5.5  # `Correlogram.contrast` at which a cell leaves the scene's shift for its own
_STILL_LINEAR = 0.1  # HS pixels: after a longer step, the prior is chosen again
_NEGLIGIBLE = 0.03  # the prior variance of a cosine over that of its estimate, below which it is left at zero
_MOST_STEPS, _SETTLED = 8, 0.01  # a step of this many HS pixels ends the search


def local_shift(patch: Patch, geometry: Geometry, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's move (rows, columns, 2) in MS pixels, and from 0 to 1 how well the images then agree round it.

    The patch's components are the MS bands that the HS predicts. A cell may lie `reach` HS pixels off the rest.
    """
    move = np.zeros(patch.centres.shape)
    if patch.usable.sum() < _FEWEST:
        return move, np.zeros(patch.valid.shape)
    here = _Linearisation.of(patch, move)
    if np.median(here.agreement[here.usable]) < 0.6 and (found := correlate([patch], geometry, max(reach, 4))):
        best = found.best(reach)
        if found.contrast(best) > _SURE_MATCH and np.abs(found.shifts[best]).max() > 0.6:
            move += found.shifts[best] * geometry.ratio
            here = _Linearisation.of(patch, move)
    basis = _cosines(patch.valid.shape)
    start, coefficients, choice, moved = move, np.zeros(2 * basis.count), _FIRST_CHOICE, np.inf
    for step in range(_MOST_STEPS):
        normal, right = basis.equations(here)
        right += normal @ coefficients
        if step == 0 and not basis.significant(normal, right):
            break
        if moved > _STILL_LINEAR:
            choice, coefficients = basis.likeliest(normal, right, choice)
        else:
            coefficients = basis.solve(normal, right, choice)[0]
        before, move = move, start + basis.field(coefficients) * geometry.ratio
        here = _Linearisation.of(patch, move)
        if (moved := np.sqrt(np.mean(np.square((move - before) / geometry.ratio)[patch.usable]))) < _SETTLED:
            break
    return move, ramp(here.agreement, 0.25, 0.55) * here.usable


@dataclass(frozen=True)
class _Linearisation:
    """Images of the HS window, whitened across the MS bands."""

    usable: np.ndarray
    values: np.ndarray  # m
    slopes: np.ndarray  # J, as rows x columns x 2 x bands
    images: tuple[np.ndarray, np.ndarray]  # the predicted MS and the degraded one, high-passed and of unit size

    @classmethod
    def of(cls, patch: Patch, move: np.ndarray) -> "_Linearisation":
        moved = replace(patch, centres=patch.centres + move)
        usable, degraded = moved.usable, patch.ms.with_slopes(moved.centres)
        usable = usable if usable.sum() >= _FEWEST / 2 else patch.usable
        stack = np.concatenate([patch.components[..., None, :], degraded], 2)
        fine = high_pass(stack.reshape(*usable.shape, -1), usable).reshape(stack.shape)
        hs, ms = fine[:, :, 0], fine[:, :, 1]
        pixels, spread = (hs - ms)[usable].astype(float), np.abs(fine[usable, :2]).mean((0, 1)) + 1e-15
        weights = cauchy(pixels) ** 2
        covariance = (pixels.T * weights) @ pixels / weights.sum() + np.diag(np.square(3e-3 * spread, dtype=float))
        white = whitening(covariance, 1e-4).astype(np.float32)
        slopes = (fine[:, :, 2:].reshape(-1, len(white)) @ white).reshape(*usable.shape, 2, -1)
        return cls(usable, (hs - ms) @ white, slopes, (hs / spread, ms / spread))

    @cached_property
    def agreement(self) -> np.ndarray:
        predicted, degraded = (winsorised(image, self.usable) for image in self.images)
        return coherence(predicted, degraded, 3.0)

    @property
    def weights(self) -> np.ndarray:
        """The inverse of the residual's variance nearby, so that clouds and change count for little."""
        energy = dots(self.values, self.values) / self.values.shape[-1]
        nearby = local_mean(energy[..., None], self.usable, 1.2)[..., 0]
        return self.usable / (_CORRELATED * (0.8 * nearby + 0.2 * np.median(nearby[self.usable])) + 0.01)


class _Cosines:
    """Smooth fields over a window. The cosines span a wider one, which leaves the field free at the edges."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        spans = [1.3 * size + 8 for size in shape]
        rates = [np.pi * np.arange(min(_MODES, int(span / 2.5))) / span for span in spans]
        self._down, self._across = (
            np.cos(np.outer(np.arange(size) + (span - size) / 2, rate)) for size, span, rate in zip(shape, spans, rates)
        )
        self._kept = np.hypot(*np.ix_(*(np.arange(len(rate)) / len(rate) for rate in rates))) < 1
        self.count = int(self._kept.sum())
        squares = np.add.outer(rates[0] ** 2, rates[1] ** 2)[self._kept]
        energy = np.outer(*(np.where(rate, 0.5, 1) for rate in rates))[self._kept]  # each cosine's mean square
        spectra = (1 + np.outer(_LENGTHS**2, squares) / 7) ** -4.5
        self._spectra = np.tile(spectra / spectra.sum(1, keepdims=True) / energy, 2)
        # A product of two cosines is the mean of those of their sum and their difference.
        self._doubled = [
            np.cos(np.outer(np.arange(size) + (span - size) / 2, np.pi * np.arange(2 * len(rate) - 1) / span))
            for size, span, rate in zip(shape, spans, rates)
        ]

    def field(self, coefficients: np.ndarray) -> np.ndarray:
        components = np.zeros((2, *self._kept.shape))
        components[:, self._kept] = coefficients.reshape(2, -1)
        return np.moveaxis(self._down @ components @ self._across.T, 0, -1)

    def equations(self, residual: _Linearisation) -> tuple[np.ndarray, np.ndarray]:
        """The normal matrix and the right-hand side, for the field down and then the field across."""
        slopes, weights = residual.slopes, residual.weights
        down, across = self._doubled
        sums = [
            down.T @ (weights * dots(slopes[:, :, a], slopes[:, :, b])) @ across for a, b in [(0, 0), (0, 1), (1, 1)]
        ]
        normal = _normal_matrix(np.array(sums), *np.nonzero(self._kept))
        right = [self._down.T @ (weights * dots(slopes[:, :, a], residual.values)) @ self._across for a in (0, 1)]
        return normal, np.concatenate([part[self._kept] for part in right])

    def significant(self, normal: np.ndarray, right: np.ndarray) -> bool:
        """The score test of no field against one of any length, and whether that field is worth having."""
        excess = self._spectra @ (right**2 - np.diag(normal))
        deviation = np.sqrt(2 * dots(self._spectra @ normal**2, self._spectra))
        if (excess <= _SIGNIFICANT * deviation).all():
            return False
        return bool(np.abs(self.field(self.solve(normal, right, _FIRST_CHOICE)[0])).max() > _LEAST_MOVE)

    def solve(self, normal: np.ndarray, right: np.ndarray, choice: tuple[int, int]) -> tuple[np.ndarray, float]:
        """The coefficients under the prior of this length and size, and the log of its evidence."""
        root = _SIZES[choice[1]] * np.sqrt(self._spectra[choice[0]] + self._spectra[-1])
        active = np.flatnonzero(root**2 * np.diag(normal) > _NEGLIGIBLE)
        factor = np.linalg.cholesky(_scaled(normal, root, active))  # scipy's would hold Python's lock
        coefficients = np.zeros(len(root))
        coefficients[active] = root[active] * _cholesky_solve(factor, (root * right)[active])
        return coefficients, coefficients @ right / 2 - np.log(np.diag(factor)).sum()

    def likeliest(
        self, normal: np.ndarray, right: np.ndarray, best: tuple[int, int]
    ) -> tuple[tuple[int, int], np.ndarray]:
        """Climb to the length and size with the most evidence. Also returns the coefficients under those."""
        solved = {}
        while True:
            beside = [(best[0] + i, best[1] + j) for i, j in [(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)]]
            for choice in beside:
                if choice not in solved and 0 <= choice[0] < len(_LENGTHS) and 0 <= choice[1] < len(_SIZES):
                    solved[choice] = self.solve(normal, right, choice)
            before, best = best, max(solved, key=lambda choice: solved[choice][1])
            if best == before:
                return best, solved[best][0]


_cosines = lru_cache(16)(_Cosines)


@compiled
def _normal_matrix(sums: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """From sums[pair of axes, row frequency, column frequency], for the cosines of these frequencies."""
    count = len(rows)
    normal = np.empty((2 * count, 2 * count))
    for pair, i in np.ndindex(3, count):
        own, target = sums[pair], normal[pair // 2 * count + i, min(pair, 1) * count :]
        for j in range(count):
            apart, together = np.uint64(abs(rows[i] - rows[j])), np.uint64(rows[i] + rows[j])
            low, high = np.uint64(abs(columns[i] - columns[j])), np.uint64(columns[i] + columns[j])
            target[j] = (own[apart, low] + own[apart, high] + own[together, low] + own[together, high]) / 4
        if pair == 1:
            for j in range(count):
                normal[count + i, j] = target[j]
    return normal


@compiled
def _scaled(normal: np.ndarray, root: np.ndarray, active: np.ndarray) -> np.ndarray:
    """I + root normal root, for the `active` unknowns."""
    scaled = np.empty((len(active), len(active)))
    for i, row in enumerate(active):
        for j, column in enumerate(active):
            scaled[i, j] = normal[row, column] * root[row] * root[column]
        scaled[i, i] += 1 + 1e-6 * scaled[i, i]
    return scaled


@compiled
def _cholesky_solve(lower: np.ndarray, right: np.ndarray) -> np.ndarray:
    """(L Lᵀ)⁻¹ right, in place."""
    for i in range(len(right)):
        total = right[i]
        for j in range(i):
            total -= lower[i, j] * right[j]
        right[i] = total / lower[i, i]
    for i in range(len(right) - 1, -1, -1):
        value = right[i] = right[i] / lower[i, i]
        for j in range(i):
            right[j] -= lower[i, j] * value
    return right
