"""A Gaussian random field for the error of the hypersharpened components.

    error(x) = amplitude(x) (fine(x) + wide(x)) + Σ_j covariate_j(x) local_j(x)

The covariates are the MS's leading principal components, so the last term lets the injection coefficients vary with
place. Each of fine, wide and local_j is a quadratic B-spline with independent standard normal coefficients, on a
lattice that is fixed to the scene. So the error is Φ C, as (MS pixels, components), and the HS observes M C, M = BS Φ.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hsmsfuse.base.jit import compiled, helper
from hsmsfuse.base.lanes import LANES, item, load, load_some, padded, store, store_some, total, zeros
from hsmsfuse.base.sparse import side_by_side
from hsmsfuse.sensors.block import Observation

TERMS = ("fine", "wide", "local")
_FINE, _WIDE = 0.6, 2.0  # HS pixels between nodes
_COVARIATES = 3
_NEGLIGIBLE = 1e-3  # of the norm of a row of M; smaller entries together are about the solver's tolerance
_BEYOND = 5.0  # how much more than the error the ground off the MS may differ from the ground on it


@dataclass(frozen=True)
class Layer:
    """Splines on one lattice, each multiplied by one column of `factors` (MS pixels x splines)."""

    row_nodes: np.ndarray  # the first of each row's three nodes
    row_weights: np.ndarray
    column_nodes: np.ndarray
    column_weights: np.ndarray
    factors: np.ndarray

    @property
    def nodes(self) -> int:
        return int(self.row_nodes[-1] + 3) * int(self.column_nodes[-1] + 3)

    def observation(self, operator: sparse.csr_array) -> sparse.csr_array:
        """M: the operator times the splines."""
        across = np.zeros((len(self.column_nodes), self.column_nodes[-1] + 3 + LANES), np.float32)
        np.put_along_axis(across, self.column_nodes[:, None] + np.arange(3), self.column_weights, 1)
        splines = self.row_nodes, self.row_weights, self.column_nodes, across, self.factors
        parts = _degrade(operator.data, operator.indices, operator.indptr, *splines)
        return sparse.csr_array(parts, shape=(operator.shape[0], self.nodes * self.factors.shape[1]))

    def added_to(self, image: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """image + Φ C. The rows of C run over the splines, then down the lattice, then across it."""
        lattices = padded(coefficients).reshape(self.factors.shape[1], int(self.row_nodes[-1] + 3), -1)
        return _spread(np.ascontiguousarray(image, np.float32), lattices, *vars(self).values())


def _axis(indices: np.ndarray, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    node, offset = np.divmod((indices + 0.5) / max(spacing, 1.0), 1)
    weights = np.c_[(1 - offset) ** 2 / 2, 0.5 + offset * (1 - offset), offset**2 / 2]
    first = np.r_[0, np.cumsum(np.minimum(np.diff(node), 3))]
    return first.astype(np.int32), weights.astype(np.float32)


def layer(observation: Observation, spacing: float, factors: np.ndarray) -> Layer:
    """`spacing` is in HS pixels."""
    block, ratio = observation.block, observation.geometry.ratio
    axes = *_axis(block.rows, spacing * ratio[0]), *_axis(block.columns, spacing * ratio[1])
    return Layer(*axes, np.ascontiguousarray(factors, np.float32))


def terms(observation: Observation, amplitude: np.ndarray, covariates: np.ndarray) -> list[Layer]:
    """The three terms apart, at unit strength."""
    parts = [(_FINE, amplitude[:, None]), (_WIDE, amplitude[:, None]), (_WIDE, covariates[:, :_COVARIATES])]
    return [layer(observation, spacing, factors) for spacing, factors in parts]


class Field:
    """The field over one window, with its terms at the variances `mix`. `matrix` is M, each row times its `weight`."""

    def __init__(
        self,
        observation: Observation,
        amplitude: np.ndarray,
        covariates: np.ndarray,
        mix: np.ndarray,
        weight: np.ndarray,
    ) -> None:
        fine, wide, local = np.sqrt(mix).astype(np.float32)
        self.layers = [
            layer(observation, _FINE, fine * amplitude[:, None]),
            layer(observation, _WIDE, np.c_[wide * amplitude, local * covariates[:, :_COVARIATES]]),
        ]
        matrices = [part.observation(observation.operator) for part in self.layers]
        # An HS pixel that also saw ground off the MS gets a coefficient of its own for that ground.
        beyond = (_BEYOND * observation.outside).astype(np.float32)
        self.matrix = side_by_side([*matrices, sparse.csr_array(sparse.diags_array(beyond))], weight)

    def added_to(self, image: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        for part in self.layers:
            size = part.nodes * part.factors.shape[1]
            image, coefficients = part.added_to(image, coefficients[:size]), coefficients[size:]
        return image


@compiled
def _degrade(
    data: np.ndarray,
    pixels: np.ndarray,
    starts: np.ndarray,
    row_nodes: np.ndarray,
    row_weights: np.ndarray,
    column_nodes: np.ndarray,
    across: np.ndarray,
    factors: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row of a footprint is summed along a line of nodes, and the lines are summed down the lattice.

    `across` holds every column's weight on every node of a line. `patch` holds the nodes under one footprint.
    """
    width, splines, lines, line = len(column_nodes), factors.shape[1], row_nodes[-1] + 3, column_nodes[-1] + 3
    patch = np.zeros((splines * lines, across.shape[1]), np.float32)
    values, columns = np.empty(128 * len(starts), np.float32), np.empty(128 * len(starts), np.int32)
    new_starts, count, longest = np.zeros(len(starts), np.int32), 0, 0
    for hs_pixel in range(len(starts) - 1):
        longest = max(longest, starts[hs_pixel + 1] - starts[hs_pixel])
    rows, ends = np.empty(longest + 1, np.int64), np.empty(longest + 1, np.int64)  # of the runs of entries in one row
    for hs_pixel in range(len(starts) - 1):
        runs, first, low, high = 0, -width, width, 0
        for entry in range(starts[hs_pixel], starts[hs_pixel + 1]):
            if not 0 <= item(pixels, entry) - first < width:
                below = runs > 0 and 0 < item(pixels, entry) - first < 2 * width  # which spares a division
                rows[runs] = rows[runs - 1] + 1 if below else item(pixels, entry) // width
                first, ends[runs], runs = rows[runs] * width, entry, runs + 1
            low, high = min(low, item(pixels, entry) - first), max(high, item(pixels, entry) - first)
        ends[runs], top, bottom = starts[hs_pixel + 1], lines, 0
        for run in range(runs):
            top, bottom = min(top, row_nodes[rows[run]]), max(bottom, row_nodes[rows[run]] + 3)
        left, right = (column_nodes[low], column_nodes[high] + 3) if runs else (0, 0)
        stride, height = -(-(right - left) // LANES) * LANES, max(bottom - top, 0)
        for spline in range(splines):
            for lane in range(0, stride, LANES):
                for run in range(runs):
                    row, summed = item(rows, run), zeros()
                    origin = left + lane - row * width * across.shape[1]
                    for entry in range(item(ends, run), item(ends, run + 1)):
                        pixel = item(pixels, entry)
                        weight = item(data, entry) * item(factors, pixel * splines + spline)
                        summed = summed + weight * load(across, origin + pixel * across.shape[1])
                    for node in range(3):
                        at = (spline * height + item(row_nodes, row) - top + node) * stride + lane
                        store(patch, at, load(patch, at) + item(row_weights, 3 * row + node) * summed)
        while count + splines * height * stride >= len(values):
            values, columns = _doubled(values), _doubled(columns)
        energy = zeros()
        for at in range(0, splines * height * stride, LANES):
            energy = energy + load(patch, at) * load(patch, at)
        least = np.float32(_NEGLIGIBLE * np.sqrt(total(energy)))
        for spline in range(splines):
            for node in range(height):
                at, column = (spline * height + node) * stride, (spline * lines + top + node) * line + left
                for step in range(right - left):
                    value = item(patch, at + step)
                    values[np.uint64(count)], columns[np.uint64(count)] = value, column + step
                    count += abs(value) > least
        for at in range(0, splines * height * stride, LANES):
            store(patch, at, zeros())
        new_starts[hs_pixel + 1] = count
    return values[:count], columns[:count], new_starts


@helper
def _doubled(values: np.ndarray) -> np.ndarray:
    """With as much room again."""
    longer = np.empty(2 * len(values), values.dtype)
    for at in range(len(values)):
        longer[at] = values[at]
    return longer


@compiled
def _spread(
    image: np.ndarray,
    lattices: np.ndarray,
    row_nodes: np.ndarray,
    row_weights: np.ndarray,
    column_nodes: np.ndarray,
    column_weights: np.ndarray,
    factors: np.ndarray,
) -> np.ndarray:
    components, splines, width, length = image.shape[1], factors.shape[1], len(column_nodes), lattices.shape[2]
    result, lines = np.empty_like(image), np.empty((splines, length), np.float32)
    stride = length // (column_nodes[-1] + 3)
    for row in range(len(row_nodes)):
        node, a, b, c = row_nodes[row], row_weights[row, 0], row_weights[row, 1], row_weights[row, 2]
        for spline in range(splines):
            first = (spline * lattices.shape[1] + node) * length
            for at in range(0, length, LANES):
                lanes = a * load(lattices, first + at) + b * load(lattices, first + length + at)
                store(lines, spline * length + at, lanes + c * load(lattices, first + 2 * length + at))
        for column in range(width):
            pixel = row * width + column
            a, b, c = column_weights[column, 0], column_weights[column, 1], column_weights[column, 2]
            for lane in range(0, components, LANES):
                value = load_some(image, pixel * components + lane)
                for spline in range(splines):
                    at = spline * length + column_nodes[column] * stride + lane
                    lanes = a * load(lines, at) + b * load(lines, at + stride) + c * load(lines, at + 2 * stride)
                    value = value + item(factors, pixel * splines + spline) * lanes
                store_some(result, pixel * components + lane, value)
    return result
