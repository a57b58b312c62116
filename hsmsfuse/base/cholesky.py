"""Small positive definite systems, A = L Lᵀ, for compiled loops. scipy's LAPACK would hold Python's lock.

One matrix holds the lower triangle of A, and under that a row for each right-hand side.
"""

import numpy as np

from hsmsfuse.base.jit import compiled, helper

_LEAST_PIVOT = 1e-14  # of its entry in A, so that rounding cannot make it negative


@helper
def room_for(size: int, sides: int) -> np.ndarray:
    """A matrix of zeros for so many unknowns and right-hand sides, with the spare rows that `factorise` needs."""
    return np.zeros(((size + sides + 3) // 4 * 4, size + 1))


@compiled
def factorise(lower: np.ndarray, size: int) -> None:
    """A becomes L, and each right-hand side b becomes L⁻¹ b.

    Four rows and two columns are taken at a time, so that each value that is loaded serves several sums.
    """
    for top in range(0, len(lower), 4):
        first = 0  # the zeros that all four rows start with stay zeros
        while first < min(top, size) and not (
            lower[top, first] or lower[top + 1, first] or lower[top + 2, first] or lower[top + 3, first]
        ):
            first += 1
        start = first // 2 * 2
        for left in range(start, min(top + 4, size), 2):
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = 0.0
            for k in range(np.uint64(start), np.uint64(left)):
                a, b = lower[left, k], lower[left + 1, k]
                x0, x1, x2, x3 = lower[top, k], lower[top + 1, k], lower[top + 2, k], lower[top + 3, k]
                a0, a1, a2, a3 = a0 + a * x0, a1 + a * x1, a2 + a * x2, a3 + a * x3
                b0, b1, b2, b3 = b0 + b * x0, b1 + b * x1, b2 + b * x2, b3 + b * x3
            firsts, seconds = (a0, a1, a2, a3), (b0, b1, b2, b3)
            for row in range(max(top, left), top + 4):
                _settle(lower, row, left, firsts[row - top])
                if row > left and left + 1 < size:
                    _settle(lower, row, left + 1, seconds[row - top] + lower[row, left] * lower[left + 1, left])


@helper
def _settle(lower: np.ndarray, row: int, column: int, explained: float) -> None:
    """One entry of L, from the product of its row and its column's row so far."""
    entry = lower[row, column]
    if row == column:
        lower[row, column] = np.sqrt(max(entry - explained, _LEAST_PIVOT * entry))
    else:
        lower[row, column] = (entry - explained) / lower[column, column]


@helper
def back_substitute(lower: np.ndarray, size: int) -> None:
    """After `factorise`, the first right-hand side b becomes A⁻¹ b."""
    solution = lower[size]
    for i in range(size - 1, -1, -1):
        line = lower[i]
        value = solution[i] = solution[i] / line[i]
        for j in range(i):
            solution[j] -= line[j] * value
