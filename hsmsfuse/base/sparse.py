"""Two operations on CSR matrices that every tile needs. scipy's take several times as long."""

import numpy as np
from scipy import sparse

from hsmsfuse.base.jit import compiled


def sparse_product(left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
    """left @ right, in float32. It suits a product each of whose rows has its entries in a short span of columns."""
    parts = _product(left.data, left.indices, left.indptr, right.data, right.indices, right.indptr, right.shape[1])
    return sparse.csr_array(parts, shape=(left.shape[0], right.shape[1]))


def side_by_side(matrices: list[sparse.csr_array]) -> sparse.csr_array:
    starts = np.add.reduce([matrix.indptr for matrix in matrices]).astype(np.int32)
    data, columns, free, width = np.empty(starts[-1], np.float32), np.empty(starts[-1], np.int32), starts.copy(), 0
    for matrix in matrices:
        _append(matrix.data, matrix.indices, matrix.indptr, width, data, columns, free)
        width += matrix.shape[1]
    return sparse.csr_array((data, columns, starts), shape=(len(starts) - 1, width))


@compiled
def _product(
    data: np.ndarray,
    columns: np.ndarray,
    starts: np.ndarray,
    right_data: np.ndarray,
    right_columns: np.ndarray,
    right_starts: np.ndarray,
    width: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Unsigned indices spare numba its check for negative ones."""
    dense, count, new_starts = np.zeros(width, np.float32), 0, np.zeros(len(starts), np.int32)
    values, places = np.empty(64 * len(starts) + width, np.float32), np.empty(64 * len(starts) + width, np.int32)
    for row in range(len(starts) - 1):
        low, high = width, -1
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            middle, weight = np.uint64(columns[entry]), data[entry]
            for other in range(np.uint64(right_starts[middle]), np.uint64(right_starts[middle + np.uint64(1)])):
                column = right_columns[other]
                dense[np.uint64(column)] += weight * right_data[other]
                low, high = min(low, column), max(high, column)
        if count + width > len(values):
            values, places = np.concatenate((values, values)), np.concatenate((places, places))
        for column in range(low, high + 1):
            if dense[column]:
                values[count], places[count], dense[column] = dense[column], column, 0
                count += 1
        new_starts[row + 1] = count
    return values[:count], places[:count], new_starts


@compiled
def _append(
    data: np.ndarray,
    columns: np.ndarray,
    starts: np.ndarray,
    offset: int,
    new_data: np.ndarray,
    new_columns: np.ndarray,
    free: np.ndarray,
) -> None:
    """Copy each row to where that row of the new matrix is `free`."""
    for row in range(len(starts) - 1):
        values, places = data[starts[row] : starts[row + 1]], columns[starts[row] :]
        new_values, new_places = new_data[free[row] :], new_columns[free[row] :]
        for at in range(len(values)):
            new_values[at], new_places[at] = values[at], places[at] + offset
        free[row] += len(values)
