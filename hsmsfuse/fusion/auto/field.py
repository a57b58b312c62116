"""A Gaussian random field for the error of the hypersharpened components.

    error(x) = amplitude(x) (fine(x) + wide(x)) + Σ_j covariate_j(x) local_j(x)

The covariates are the MS's leading principal components, so the last term lets the injection coefficients vary with
place. Each of fine, wide and local_j is a quadratic B-spline with independent standard normal coefficients, on a
lattice that is fixed to the scene. So the error is Φ C, as (MS pixels, components), and the HS observes M C, M = BS Φ.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hsmsfuse.base.jit import compiled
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
        parts = _degrade(operator.data, operator.indices, operator.indptr, *vars(self).values())
        return sparse.csr_array(parts, shape=(operator.shape[0], self.nodes * self.factors.shape[1]))

    def add_to(self, image: np.ndarray, coefficients: np.ndarray) -> None:
        """image += Φ c."""
        lattice = np.ascontiguousarray(coefficients, np.float32).reshape(int(self.row_nodes[-1] + 3), -1)
        _spread(image, lattice, *vars(self).values())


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
    """The field over one window, with its terms at the given variances."""

    def __init__(
        self, observation: Observation, amplitude: np.ndarray, covariates: np.ndarray, mix: np.ndarray
    ) -> None:
        fine, wide, local = np.sqrt(mix).astype(np.float32)
        self.layers = [
            layer(observation, _FINE, fine * amplitude[:, None]),
            layer(observation, _WIDE, np.c_[wide * amplitude, local * covariates[:, :_COVARIATES]]),
        ]
        matrices = [part.observation(observation.operator) for part in self.layers]
        # An HS pixel that also saw ground off the MS gets a coefficient of its own for that ground.
        beyond = (_BEYOND * observation.outside).astype(np.float32)
        self.matrix = side_by_side([*matrices, sparse.csr_array(sparse.diags_array(beyond))])

    def add_to(self, image: np.ndarray, coefficients: np.ndarray) -> None:
        for part in self.layers:
            size = part.nodes * part.factors.shape[1]
            part.add_to(image, coefficients[:size])
            coefficients = coefficients[size:]


@compiled
def _degrade(
    data: np.ndarray,
    pixels: np.ndarray,
    starts: np.ndarray,
    row_nodes: np.ndarray,
    row_weights: np.ndarray,
    column_nodes: np.ndarray,
    column_weights: np.ndarray,
    factors: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row of a footprint is summed along a line of nodes, and the lines are summed down the lattice.

    Unsigned indices spare numba its check for negative ones.
    """
    unsigned = np.uint64
    width, splines = unsigned(len(column_nodes)), unsigned(factors.shape[1])
    across = unsigned(column_nodes[-1] + 3) * splines
    line, lattice = np.zeros(across, np.float32), np.zeros((row_nodes[-1] + 3, across), np.float32)
    values, columns = np.empty(128 * len(starts), np.float32), np.empty(128 * len(starts), np.int32)
    new_starts, count = np.zeros(len(starts), np.int32), 0
    for hs_pixel in range(len(starts) - 1):
        entry, end = unsigned(starts[hs_pixel]), unsigned(starts[hs_pixel + 1])
        top, bottom, low, high = len(lattice), 0, across, unsigned(0)
        while entry < end:
            row = unsigned(pixels[entry]) // width
            while entry < end and unsigned(pixels[entry]) - row * width < width:
                pixel = unsigned(pixels[entry])
                column = pixel - row * width
                first = unsigned(column_nodes[column]) * splines
                low, high = min(low, first), max(high, first + unsigned(3) * splines)
                a, b, c = column_weights[column, 0], column_weights[column, 1], column_weights[column, 2]
                for spline in range(splines):
                    value = data[entry] * factors[pixel, spline]
                    line[first + spline] += a * value
                    line[first + splines + spline] += b * value
                    line[first + splines + splines + spline] += c * value
                entry += unsigned(1)
            node = row_nodes[row]
            top, bottom = min(top, node), max(bottom, node + 3)
            a, b, c = row_weights[row, 0], row_weights[row, 1], row_weights[row, 2]
            for at in range(low, high):
                lattice[unsigned(node), at] += a * line[at]
                lattice[unsigned(node + 1), at] += b * line[at]
                lattice[unsigned(node + 2), at] += c * line[at]
                line[at] = 0
        while count + max(bottom - top, 0) * int(across) > len(values):
            values, columns = np.concatenate((values, values)), np.concatenate((columns, columns))
        energy = np.float32(0)
        for node in range(top, bottom):
            for at in range(low, high):
                energy += lattice[node, at] * lattice[node, at]
        least = _NEGLIGIBLE * np.sqrt(energy)
        for node in range(top, bottom):
            for at in range(low, high):
                values[count], columns[count] = lattice[node, at], node * int(across) + int(at)
                count += abs(lattice[node, at]) > least
                lattice[node, at] = 0
        new_starts[hs_pixel + 1] = count
    return values[:count], columns[:count], new_starts


@compiled
def _spread(
    image: np.ndarray,
    lattice: np.ndarray,
    row_nodes: np.ndarray,
    row_weights: np.ndarray,
    column_nodes: np.ndarray,
    column_weights: np.ndarray,
    factors: np.ndarray,
) -> None:
    components, splines, width = image.shape[1], factors.shape[1], len(column_nodes)
    line = np.empty(lattice.shape[1], np.float32)
    by_node = line.reshape(-1, components)
    for row in range(len(row_nodes)):
        node, a, b, c = row_nodes[row], row_weights[row, 0], row_weights[row, 1], row_weights[row, 2]
        for i in range(len(line)):
            line[i] = a * lattice[node, i] + b * lattice[node + 1, i] + c * lattice[node + 2, i]
        for column in range(width):
            pixel = row * width + column
            for spline in range(splines):
                factor, at = factors[pixel, spline], column_nodes[column] * splines + spline
                a, b, c = column_weights[column, 0], column_weights[column, 1], column_weights[column, 2]
                for component in range(components):
                    image[pixel, component] += factor * (
                        a * by_node[at, component]
                        + b * by_node[at + splines, component]
                        + c * by_node[at + 2 * splines, component]
                    )
