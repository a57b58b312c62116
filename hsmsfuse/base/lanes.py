"""Sparse matrices times many channels at once, with sixteen channels in one vector register.

Neither scipy nor numba's own vectoriser keeps such a short sum in registers, which makes them several times slower.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from scipy import sparse

from hsmsfuse.base.jit import compiled

LANES = 16
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_intrinsic: Any = extending.intrinsic  # callers leave out the first argument, which its annotations do not say


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@extending.register_model(_Lanes)
class _LanesModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


@_intrinsic
def _load(typing: Any, array: Any, at: Any) -> Any:
    """The sixteen float32 values of a contiguous array from flat index `at` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, arguments), align=4)

    return _Lanes()(array, types.intp), generate


@_intrinsic
def _store(typing: Any, array: Any, at: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _pointer(context, builder, signature, arguments), align=4)

    return types.none(array, types.intp, lanes), generate


@_intrinsic
def _add_scaled(typing: Any, total: Any, factor: Any, lanes: Any) -> Any:
    """total + factor x lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), arguments[1], ir.IntType(32)(0))
        factors = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))
        return builder.fadd(arguments[0], builder.fmul(factors, arguments[2], flags=["contract"]), flags=["contract"])

    return total(total, types.float32, lanes), generate


@compiled
def _gather(data: np.ndarray, columns: np.ndarray, starts: np.ndarray, source: np.ndarray, target: np.ndarray) -> None:
    width, one = source.shape[1], np.uint64(1)
    for row in range(len(target)):
        for chunk in range(0, width, LANES):
            lane = min(chunk, width - LANES)  # the last chunk overlaps the one before it
            entry, end = np.uint64(starts[row]), np.uint64(starts[row + 1])
            even = _load(target, row * width + lane)
            even = odd = _add_scaled(even, -1.0, even)
            while entry + one < end:
                even = _add_scaled(even, data[entry], _load(source, columns[entry] * width + lane))
                odd = _add_scaled(odd, data[entry + one], _load(source, columns[entry + one] * width + lane))
                entry += one + one
            if entry < end:
                even = _add_scaled(even, data[entry], _load(source, columns[entry] * width + lane))
            _store(target, row * width + lane, _add_scaled(even, 1.0, odd))


def padded(channels: np.ndarray) -> np.ndarray:
    """Contiguous float32 with at least sixteen columns, the added ones zero."""
    if channels.shape[1] >= LANES:
        return np.ascontiguousarray(channels, np.float32)
    wide = np.zeros((len(channels), LANES), np.float32)
    wide[:, : channels.shape[1]] = channels
    return wide


def product(matrix: sparse.csr_array, channels: np.ndarray) -> np.ndarray:
    """matrix @ channels, in float32."""
    if matrix.format != "csr" or matrix.shape[1] != len(channels):
        raise ValueError("the matrix must be CSR, with a column for each row of the channels")
    if channels.shape[1] < 3 or not extending.is_jitted(_gather):
        return (matrix @ channels).astype(np.float32)
    source = padded(channels)
    target = np.zeros((matrix.shape[0], source.shape[1]), np.float32)
    _gather(matrix.data.astype(np.float32, copy=False), matrix.indices, matrix.indptr, source, target)
    return target[:, : channels.shape[1]]
