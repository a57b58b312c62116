"""A smooth field of moves over one cell, in a basis of cosines, under a Matérn prior.

The unknowns are the coefficients of the field down, and then those of the field across. `normal` and `right` are their
normal equations without the prior. A prior is chosen by two indices: of its length, and of its size.
"""

from functools import lru_cache

import numpy as np

from hsmsfuse.base.cholesky import back_substitute, factorise, room_for
from hsmsfuse.base.jit import compiled
from hsmsfuse.base.statistics import dots

Choice = tuple[int, int]

FIRST_CHOICE = 3, 3
_MODES = 18  # cosines along a side
_LENGTHS = np.array([3.0, 5, 8, 14, 25, 60])  # HS pixels, of the prior
_SIZES = np.array([0.01, 0.025, 0.06, 0.15, 0.4, 1.0])  # and its standard deviations
_SIGNIFICANT = 5.0  # standard deviations of the score test
_NEGLIGIBLE = 0.03  # the prior variance of a cosine over that of its estimate, below which it is left at zero


class Cosines:
    """The cosines span a wider window than the cell's, which leaves the field free at the edges."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        spans = [1.3 * size + 8 for size in shape]
        rates = [np.pi * np.arange(min(_MODES, int(span / 2.5))) / span for span in spans]
        # Twice as many as are used, since a product of two cosines is the mean of those of their sum and difference.
        self._down, self._across = (
            np.cos(np.outer(np.arange(size) + (span - size) / 2, np.pi * np.arange(2 * len(rate) - 1) / span))
            for size, span, rate in zip(shape, spans, rates)
        )
        kept = np.hypot(*np.ix_(*(np.arange(len(rate)) / len(rate) for rate in rates))) < 1
        self._modes, self.count = np.array(np.nonzero(kept)), 2 * int(kept.sum())
        squares = np.add.outer(rates[0] ** 2, rates[1] ** 2)[kept]
        energy = np.outer(*(np.where(rate, 0.5, 1) for rate in rates))[kept]  # each cosine's mean square
        spectra = (1 + np.outer(_LENGTHS**2, squares) / 7) ** -4.5
        self._spectra = np.tile(spectra / spectra.sum(1, keepdims=True) / energy, 2)
        self._roots = _SIZES[:, None] * np.sqrt(self._spectra + self._spectra[-1])[:, None]  # by length, then by size

    def field(self, coefficients: np.ndarray, scales: tuple[float, float] = (1.0, 1.0)) -> np.ndarray:
        """As (rows, columns, 2), with each of the two times its scale."""
        return _field(coefficients, self._modes, self._down, self._across, *map(float, scales))

    def equations(self, products: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From `Linearisation.products`."""
        return _equations(products, self._modes, self._down, self._across)

    def significant(self, normal: np.ndarray, right: np.ndarray) -> bool:
        """The score test of no field against one of any length."""
        excess = self._spectra @ (right**2 - normal.diagonal())
        return bool((excess > _SIGNIFICANT * np.sqrt(2 * dots(self._spectra @ normal**2, self._spectra))).any())

    def solve(self, normal: np.ndarray, right: np.ndarray, choice: Choice) -> tuple[np.ndarray, float]:
        """The coefficients under this prior, and the log of its evidence."""
        return _solve(normal, right, self._roots[choice])

    def likeliest(
        self, normal: np.ndarray, right: np.ndarray, best: Choice, known: tuple[np.ndarray, float]
    ) -> tuple[Choice, np.ndarray]:
        """Climb to the prior with the most evidence, and give the coefficients under it. `known` solves the first."""
        solved = {best: known}
        while True:
            beside = [(best[0] + i, best[1] + j) for i, j in [(1, 0), (-1, 0), (0, 1), (0, -1)]]
            for choice in beside:
                if choice not in solved and 0 <= choice[0] < len(_LENGTHS) and 0 <= choice[1] < len(_SIZES):
                    solved[choice] = self.solve(normal, right, choice)
            before, best = best, max(solved, key=lambda choice: solved[choice][1])
            if best == before:
                return best, solved[best][0]


cosines = lru_cache(16)(Cosines)


@compiled
def _field(
    coefficients: np.ndarray, modes: np.ndarray, down: np.ndarray, across: np.ndarray, tall: float, wide: float
) -> np.ndarray:
    count, field = modes.shape[1], np.empty((len(down), len(across), 2))
    for row in range(len(down)):
        line = np.zeros((2, across.shape[1] // 2 + 1))
        for mode in range(count):
            for axis in range(2):
                line[axis, modes[1, mode]] += down[row, modes[0, mode]] * coefficients[axis * count + mode]
        for column in range(len(across)):
            first = second = 0.0
            for rate in range(line.shape[1]):
                first += line[0, rate] * across[column, rate]
                second += line[1, rate] * across[column, rate]
            field[row, column, 0], field[row, column, 1] = tall * first, wide * second
    return field


@compiled
def _equations(
    products: np.ndarray, modes: np.ndarray, down: np.ndarray, across: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """From each product's sums under the cosines of every two frequencies."""
    sums, rows, columns, count = np.empty((5, down.shape[1], across.shape[1])), modes[0], modes[1], modes.shape[1]
    for term in range(5):
        np.dot(np.dot(down.T, products[term]), across, sums[term])
    normal, right = np.empty((2 * count, 2 * count)), np.empty(2 * count)
    for i in range(count):
        right[i], right[count + i] = sums[3, rows[i], columns[i]], sums[4, rows[i], columns[i]]
        for j in range(count):
            apart, together = np.uint64(abs(rows[i] - rows[j])), np.uint64(rows[i] + rows[j])
            low, high = np.uint64(abs(columns[i] - columns[j])), np.uint64(columns[i] + columns[j])
            for pair in range(3):
                value = (
                    sums[pair, apart, low]
                    + sums[pair, apart, high]
                    + sums[pair, together, low]
                    + sums[pair, together, high]
                )
                normal[pair // 2 * count + i, min(pair, 1) * count + j] = value / 4
            normal[count + i, j] = normal[i, count + j]
    return normal, right


@compiled
def _solve(normal: np.ndarray, right: np.ndarray, root: np.ndarray) -> tuple[np.ndarray, float]:
    """By the Cholesky factor L of I + root normal root, for the unknowns that the data say anything about."""
    active, size = np.empty(len(root), np.uint64), np.int64(0)
    for at in range(len(root)):
        active[size] = at
        size += root[at] ** 2 * normal[at, at] > _NEGLIGIBLE
    lower = room_for(size, 1)
    for i in range(size):
        row = active[i]
        for j in range(i + 1):
            lower[i, j] = normal[row, active[j]] * root[row] * root[active[j]]
        lower[i, i] += 1 + 1e-6 * lower[i, i]
        lower[size, i] = root[row] * right[row]
    factorise(lower, size)
    back_substitute(lower, size)
    coefficients, evidence = np.zeros(len(root)), 0.0
    for i in range(size):
        coefficients[active[i]] = root[active[i]] * lower[size, i]
        evidence += coefficients[active[i]] * right[active[i]] / 2 - np.log(lower[i, i])
    return coefficients, evidence
