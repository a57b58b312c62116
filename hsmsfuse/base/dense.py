"""Many short rows times a small matrix, in float32. BLAS spends most of such a product on copying its operands."""

import numpy as np

from hsmsfuse.base.jit import compiled
from hsmsfuse.base.lanes import LANES, item, load, load_some, padded, store_some

BLOCK = 48  # rows that a compiled loop takes through several products while they stay in the processor's cache


def packed(weights: np.ndarray, offset: np.ndarray | float = 0.0) -> np.ndarray:
    """Weights (..., terms, columns) with the offset (..., columns) as a further row, as `multiply` takes them."""
    matrix = np.empty((*weights.shape[:-2], weights.shape[-2] + 1, weights.shape[-1]), np.float32)
    matrix[..., :-1, :], matrix[..., -1, :] = weights, offset
    return padded(matrix)


def affine(rows: np.ndarray, weights: np.ndarray, offset: np.ndarray | float = 0.0) -> np.ndarray:
    """rows @ weights + offset, for rows (..., terms)."""
    if rows.shape[-1] != len(weights):
        raise ValueError("the weights must have a row for each value")
    result = np.empty((*rows.shape[:-1], weights.shape[1]), np.float32)
    if result.size:
        flat = result.reshape(-1, weights.shape[1])
        multiply(np.ascontiguousarray(rows, np.float32).reshape(len(flat), -1), packed(weights, offset), flat)
    return result


def joined(*parts: np.ndarray) -> np.ndarray:
    """Arrays (..., channels) side by side, in float32. numpy is slow to copy so few values at a time."""
    result = np.ascontiguousarray(parts[0], np.float32)
    for part in parts[1:]:
        if part.shape[:-1] != result.shape[:-1]:
            raise ValueError("the arrays may differ only in their last axis")
        first, result = result, np.empty((*part.shape[:-1], result.shape[-1] + part.shape[-1]), np.float32)
        _join(
            first.ravel(),
            first.shape[-1],
            np.ascontiguousarray(part, np.float32).ravel(),
            part.shape[-1],
            result.ravel(),
        )
    return result


@compiled
def _join(first: np.ndarray, width: int, second: np.ndarray, more: int, result: np.ndarray) -> None:
    for row in range(len(result) // max(width + more, 1)):
        for lane in range(0, width, LANES):
            store_some(result, row * (width + more) + lane, load_some(first, row * width + lane))
        for lane in range(0, more, LANES):
            store_some(result, row * (width + more) + width + lane, load_some(second, row * more + lane))


@compiled
def multiply(rows: np.ndarray, matrix: np.ndarray, result: np.ndarray) -> None:
    """Fill `result` with the rows' leading columns times a `packed` matrix.

    Six rows share each load of the matrix. The last columns go first, since they may spill into the next row.
    """
    terms, stride, width, last = len(matrix) - 1, rows.shape[1], result.shape[1], len(result) - 1
    for r0 in range(0, len(result), 6):
        r1, r2, r3 = min(r0 + 1, last), min(r0 + 2, last), min(r0 + 3, last)  # beyond the end, the last row repeats
        r4, r5 = min(r0 + 4, last), min(r0 + 5, last)
        for lane in range((width - 1) // LANES * LANES, -1, -LANES):
            s0 = s1 = s2 = s3 = s4 = s5 = load(matrix, terms * matrix.shape[1] + lane)
            for term in range(terms):
                weights = load(matrix, term * matrix.shape[1] + lane)
                s0 = s0 + item(rows, r0 * stride + term) * weights
                s1 = s1 + item(rows, r1 * stride + term) * weights
                s2 = s2 + item(rows, r2 * stride + term) * weights
                s3 = s3 + item(rows, r3 * stride + term) * weights
                s4 = s4 + item(rows, r4 * stride + term) * weights
                s5 = s5 + item(rows, r5 * stride + term) * weights
            store_some(result, r0 * width + lane, s0)
            store_some(result, r1 * width + lane, s1)
            store_some(result, r2 * width + lane, s2)
            store_some(result, r3 * width + lane, s3)
            store_some(result, r4 * width + lane, s4)
            store_some(result, r5 * width + lane, s5)
