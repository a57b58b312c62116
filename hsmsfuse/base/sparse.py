"""Two operations on CSR matrices that every tile needs, in float32. scipy's take several times as long."""

import numpy as np
from scipy import sparse

from hsmsfuse.base.jit import compiled
from hsmsfuse.base.lanes import LANES, item, load_some, store_some, zeros


def product(matrix: sparse.csr_array, channels: np.ndarray) -> np.ndarray:
    """matrix @ channels."""
    if matrix.format != "csr" or matrix.shape[1] != len(channels):
        raise ValueError("the matrix must be CSR, with a column for each row of the channels")
    data, source = matrix.data.astype(np.float32, copy=False), np.ascontiguousarray(channels, np.float32)
    return _gather(data, matrix.indices, matrix.indptr, source)


def side_by_side(matrices: list[sparse.csr_array], factors: np.ndarray) -> sparse.csr_array:
    """The matrices in a row, with each of their rows multiplied by its factor."""
    starts = np.add.reduce([matrix.indptr for matrix in matrices]).astype(np.int32)
    data, columns, free, width = np.empty(starts[-1], np.float32), np.empty(starts[-1], np.int32), starts.copy(), 0
    for matrix in matrices:
        _append(matrix.data, matrix.indices, matrix.indptr, factors.astype(np.float32), width, data, columns, free)
        width += matrix.shape[1]
    return sparse.csr_array((data, columns, starts), shape=(len(starts) - 1, width))


@compiled
def _gather(data: np.ndarray, columns: np.ndarray, starts: np.ndarray, source: np.ndarray) -> np.ndarray:
    """Two sums take turns, so that neither waits for its last addition."""
    width = source.shape[1]
    target = np.empty((len(starts) - 1, width), np.float32)
    for row in range(len(target)):
        for lane in range(0, width, LANES):
            entry, end, even, odd = np.int64(starts[row]), starts[row + 1], zeros(), zeros()
            while entry + 1 < end:
                even = even + item(data, entry) * load_some(source, item(columns, entry) * width + lane)
                odd = odd + item(data, entry + 1) * load_some(source, item(columns, entry + 1) * width + lane)
                entry += 2
            if entry < end:
                even = even + item(data, entry) * load_some(source, item(columns, entry) * width + lane)
            store_some(target, row * width + lane, even + odd)
    return target


@compiled
def _append(
    data: np.ndarray,
    columns: np.ndarray,
    starts: np.ndarray,
    factors: np.ndarray,
    offset: int,
    new_data: np.ndarray,
    new_columns: np.ndarray,
    free: np.ndarray,
) -> None:
    """Copy each row to where that row of the new matrix is `free`."""
    for row in range(len(starts) - 1):
        values, places, factor = data[starts[row] : starts[row + 1]], columns[starts[row] :], factors[row]
        new_values, new_places = new_data[free[row] :], new_columns[free[row] :]
        for at in range(len(values)):
            new_values[at], new_places[at] = factor * values[at], places[at] + offset
        free[row] += len(values)
