"""A prior on the error of the rough estimate: a random field whose gains vary with place and material.

    error(x) = amplitude(x) (fine(x) + wide(x)) + sum over j of material_j(x) gain_j(x)

Each term is a quadratic B-spline with independent standard normal coefficients, on a lattice that is fixed to the
scene. So the error is Φ c, the HS sees M c with M = BS Φ, and the U step is a least-squares problem in c.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hsmsfuse.jit import compiled
from hsmsfuse.sensors.block import Observation

TERMS = ("fine", "wide", "gains")
_FINE, _WIDE = 0.6, 2.0  # HS pixels between nodes
_MATERIALS = 3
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

    def seen(self, operator: sparse.csr_array) -> tuple[sparse.csr_array, sparse.csr_array]:
        """M and M Mᵀ."""
        pixels, splines = operator.shape[0], self.factors.shape[1]
        values, nodes, starts = _reduce(operator.data, operator.indices, operator.indptr, *vars(self).values())
        columns = (nodes[:, None] * np.int32(splines) + np.arange(splines, dtype=np.int32)).ravel()
        matrix = sparse.csr_array((values.ravel(), columns, starts * splines), shape=(pixels, self.nodes * splines))
        return matrix, sparse.csr_array(_gram(values, nodes, starts, self.nodes), shape=(pixels, pixels))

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


def terms(observation: Observation, amplitude: np.ndarray, material: np.ndarray) -> list[Layer]:
    """The three terms apart, at unit strength."""
    parts = [(_FINE, amplitude[:, None]), (_WIDE, amplitude[:, None]), (_WIDE, material[:, :_MATERIALS])]
    return [layer(observation, spacing, factors) for spacing, factors in parts]


class Field:
    """The field over one window, with its terms at the given variances."""

    def __init__(self, observation: Observation, amplitude: np.ndarray, material: np.ndarray, mix: np.ndarray) -> None:
        fine, wide, gains = np.sqrt(mix).astype(np.float32)
        self.layers = [
            layer(observation, _FINE, fine * amplitude[:, None]),
            layer(observation, _WIDE, np.c_[wide * amplitude, gains * material[:, :_MATERIALS]]),
        ]
        matrices, grams = zip(*(part.seen(observation.operator) for part in self.layers))
        # An HS pixel that also saw ground off the MS gets a coefficient of its own for that ground.
        beyond = (_BEYOND * observation.unseen).astype(np.float32)
        self.matrix = sparse.hstack([*matrices, sparse.diags_array(beyond, format="csr")], format="csr")
        self.gram = grams[0] + grams[1] + sparse.diags_array(beyond**2, format="csr")

    def add_to(self, image: np.ndarray, coefficients: np.ndarray) -> None:
        for part in self.layers:
            size = part.nodes * part.factors.shape[1]
            part.add_to(image, coefficients[:size])
            coefficients = coefficients[size:]


@compiled
def _reduce(
    data: np.ndarray, pixels: np.ndarray, starts: np.ndarray, row_nodes: np.ndarray, row_weights: np.ndarray,
    column_nodes: np.ndarray, column_weights: np.ndarray, factors: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:  # fmt: skip
    """The operator times the splines, in CSR form with one row of `values` for each node that a pixel touches."""
    width, across, splines = len(column_nodes), column_nodes[-1] + 3, factors.shape[1]
    capacity = 64 * len(starts)
    values, nodes = np.zeros((capacity, splines), np.float32), np.empty(capacity, np.int32)
    new_starts = np.zeros(len(starts), np.int32)
    slots = np.full((row_nodes[-1] + 3) * across, -1, np.int32)
    sums = np.empty((3, splines), np.float32)
    count = 0
    for hs_pixel in range(len(starts) - 1):
        first, entry, end = count, starts[hs_pixel], starts[hs_pixel + 1]
        if count + 9 * (end - entry) > len(nodes):
            grown = np.zeros((2 * len(nodes) + 9 * (end - entry), splines), np.float32)
            grown_nodes = np.empty(len(grown), np.int32)
            for slot in range(count):
                grown_nodes[slot] = nodes[slot]
                for spline in range(splines):
                    grown[slot, spline] = values[slot, spline]
            values, nodes = grown, grown_nodes
        while entry < end:  # one stretch of pixels that share their nine nodes
            row, column = divmod(pixels[entry], width)
            node, base, last = column_nodes[column], row * width, entry + 1
            while last < end and 0 <= pixels[last] - base < width and column_nodes[pixels[last] - base] == node:
                last += 1
            for spline in range(splines):
                a = b = c = np.float32(0)
                for tap in range(entry, last):
                    value, at = data[tap] * factors[pixels[tap], spline], pixels[tap] - base
                    a += value * column_weights[at, 0]
                    b += value * column_weights[at, 1]
                    c += value * column_weights[at, 2]
                sums[0, spline], sums[1, spline], sums[2, spline] = a, b, c
            for i in range(3):
                for j in range(3):
                    index = (row_nodes[row] + i) * across + node + j
                    if slots[index] < first:
                        slots[index], nodes[count] = count, index
                        count += 1
                    for spline in range(splines):
                        values[slots[index], spline] += row_weights[row, i] * sums[j, spline]
            entry = last
        new_starts[hs_pixel + 1] = count
    return values[:count], nodes[:count], new_starts


@compiled
def _gram(
    values: np.ndarray, nodes: np.ndarray, starts: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """M Mᵀ in CSR form. Taking a node's splines together makes this several times faster than scipy's product."""
    count, splines = len(starts) - 1, values.shape[1]
    node_starts = np.zeros(size + 2, np.int32)
    for node in nodes:
        node_starts[node + 2] += 1
    for node in range(size):
        node_starts[node + 2] += node_starts[node + 1]
    owners, by_node = np.empty(len(nodes), np.int32), np.empty_like(values)
    for pixel in range(count):
        for entry in range(starts[pixel], starts[pixel + 1]):
            slot = node_starts[nodes[entry] + 1]
            node_starts[nodes[entry] + 1] += 1
            owners[slot] = pixel
            for spline in range(splines):
                by_node[slot, spline] = values[entry, spline]
    data, columns = np.empty(200 * count, np.float32), np.empty(200 * count, np.int32)
    new_starts, sums, marks = np.zeros(count + 1, np.int32), np.zeros(count, np.float32), np.full(count, -1, np.int32)
    used = 0
    for pixel in range(count):
        if used + count > len(data):
            data, columns = np.concatenate((data, data)), np.concatenate((columns, columns))
        for entry in range(starts[pixel], starts[pixel + 1]):
            for slot in range(node_starts[nodes[entry]], node_starts[nodes[entry] + 1]):
                other, product = owners[slot], np.float32(0)
                for spline in range(splines):
                    product += values[entry, spline] * by_node[slot, spline]
                sums[other] += product
                if marks[other] != pixel:
                    marks[other], columns[used] = pixel, other
                    used += 1
        for entry in range(new_starts[pixel], used):
            data[entry], sums[columns[entry]] = sums[columns[entry]], 0
        new_starts[pixel + 1] = used
    return data[:used], columns[:used], new_starts


@compiled
def _spread(
    image: np.ndarray, lattice: np.ndarray, row_nodes: np.ndarray, row_weights: np.ndarray, column_nodes: np.ndarray,
    column_weights: np.ndarray, factors: np.ndarray,
) -> None:  # fmt: skip
    planes, splines, width = image.shape[1], factors.shape[1], len(column_nodes)
    line = np.empty(lattice.shape[1], np.float32)
    by_node = line.reshape(-1, planes)
    for row in range(len(row_nodes)):
        node, a, b, c = row_nodes[row], row_weights[row, 0], row_weights[row, 1], row_weights[row, 2]
        for i in range(len(line)):
            line[i] = a * lattice[node, i] + b * lattice[node + 1, i] + c * lattice[node + 2, i]
        for column in range(width):
            pixel = row * width + column
            for spline in range(splines):
                factor, at = factors[pixel, spline], column_nodes[column] * splines + spline
                a, b, c = column_weights[column, 0], column_weights[column, 1], column_weights[column, 2]
                for plane in range(planes):
                    image[pixel, plane] += factor * (
                        a * by_node[at, plane] + b * by_node[at + splines, plane] + c * by_node[at + 2 * splines, plane]
                    )
