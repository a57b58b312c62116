"""Sixteen float32 values that compiled loops keep in vector registers, and combine with + - * / as they do numbers.

Images hold a few channels for each pixel. Numba's own vectoriser leaves so short a loop scalar, which is several times
slower. Arrays are contiguous float32, and `at` is a flat index. Each function's Python body says what it does, and runs
when the compiler is off.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

LANES = 16
Lanes = Any  # an array in Python, and a register in compiled code

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_FLAGS = ["contract"]


def load(array: np.ndarray, at: int) -> Lanes:
    """All sixteen must lie in the array."""
    return array.reshape(-1)[at : at + LANES].reshape(LANES).copy()


def load_some(array: np.ndarray, at: int) -> Lanes:
    """With zeros beyond the array's end."""
    values = array.reshape(-1)[at : at + LANES]
    return np.r_[values, np.zeros(LANES - len(values), np.float32)]


def store(array: np.ndarray, at: int, lanes: Lanes) -> None:
    """All sixteen must lie in the array."""
    array.reshape(-1)[at : at + LANES] = lanes


def store_some(array: np.ndarray, at: int, lanes: Lanes) -> None:
    """As many as fit. Stored in order, each pixel's channels replace what the one before it spilt."""
    target = array.reshape(-1)[at : at + LANES]
    target[:] = lanes[: len(target)]


def item(array: np.ndarray, at: Any) -> Any:
    """One number of any type, with no test for a negative index."""
    return array.reshape(-1)[at]


def zeros() -> Lanes:
    return np.zeros(LANES, np.float32)


def minimum(first: Lanes, second: Lanes) -> Lanes:
    """The second where either is NaN."""
    return np.asarray(np.where(first < second, first, second), np.float32)


def maximum(first: Lanes, second: Lanes) -> Lanes:
    """The second where either is NaN."""
    return np.asarray(np.where(first > second, first, second), np.float32)


def sqrt(lanes: Lanes) -> Lanes:
    return np.sqrt(lanes)


def total(lanes: Lanes) -> np.float32:
    return np.float32(lanes.sum())


def padded(values: np.ndarray) -> np.ndarray:
    """A float32 copy, with zeros that make the last axis a whole number of lanes long."""
    wide = np.zeros((*values.shape[:-1], -(-values.shape[-1] // LANES) * LANES), np.float32)
    wide[..., : values.shape[-1]] = values
    return wide


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()


@extending.register_model(_LanesType)
class _LanesModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _compiles(function: Callable[..., Any], result: Any, *kinds: Any) -> Callable[[Any], None]:
    """Registers what emits a function's instructions. That gets arrays as structs, and any number as lanes."""

    def result_type(*given: Any) -> Any:
        arrays = [one for one in given if isinstance(one, types.Array)]
        if len(given) != len(kinds) or not all(map(isinstance, given, kinds)) or any(a.layout != "C" for a in arrays):
            return None
        return (result if all(a.dtype == types.float32 for a in arrays) else None) if result else arrays[0].dtype

    typers: list[Any] = [lambda: result_type(), lambda a: result_type(a), lambda a, b: result_type(a, b)]
    typers.append(lambda a, b, c: result_type(a, b, c))  # numba reads how many arguments each takes

    def register(emit: Callable[..., Any]) -> None:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            operands = (_operand(context, builder, *each) for each in zip(kinds, signature.args, values))
            return emit(builder, *operands) or context.get_dummy_value()

        typing: Any = extending.type_callable(function)
        typing(lambda context: typers[len(kinds)])
        extending.lower_builtin(function, *kinds)(lower)

    return register


def _operand(context: Any, builder: Any, kind: Any, given: Any, value: Any) -> Any:
    if kind is types.Array:
        return context.make_array(given)(context, builder, value)
    if kind is types.Integer:
        return context.cast(builder, value, given, types.intp)
    if kind is types.Number:
        first = builder.insert_element(
            _VECTOR(None), context.cast(builder, value, given, types.float32), ir.IntType(32)(0)
        )
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))
    return value


def _address(builder: Any, array: Any, at: Any) -> Any:
    return builder.bitcast(builder.gep(array.data, [at]), _VECTOR.as_pointer())


def _room(builder: Any, array: Any, at: Any) -> tuple[Any, Any]:
    """How many values are left from `at` on, and whether they fill the lanes."""
    left = builder.sub(array.nitems, at)
    return left, builder.icmp_signed(">=", left, left.type(LANES))


def _copy(builder: Any, target: Any, source: Any, count: Any) -> None:
    with builder.if_then(builder.icmp_signed(">", count, count.type(0))):
        cgutils.raw_memcpy(builder, target, source, count, 4)


@_compiles(load_some, _LANES, types.Array, types.Integer)
def _emit_load_some(builder: Any, array: Any, at: Any) -> Any:
    (left, whole), address = _room(builder, array, at), _address(builder, array, at)
    source, spare = cgutils.alloca_once_value(builder, address), cgutils.alloca_once(builder, _VECTOR)
    with builder.if_then(builder.not_(whole), likely=False):
        builder.store(_VECTOR(None), spare)
        _copy(builder, spare, address, left)
        builder.store(spare, source)
    return builder.load(builder.load(source), align=4)


@_compiles(store_some, types.none, types.Array, types.Integer, _LanesType)
def _emit_store_some(builder: Any, array: Any, at: Any, lanes: Any) -> None:
    (left, whole), address = _room(builder, array, at), _address(builder, array, at)
    with builder.if_else(whole, likely=True) as (fits, beyond):
        with fits:
            builder.store(lanes, address, align=4)
        with beyond:
            _copy(builder, address, cgutils.alloca_once_value(builder, lanes), left)


@_compiles(sqrt, _LANES, _LanesType)
def _emit_sqrt(builder: Any, lanes: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f32"), [lanes])


@_compiles(total, types.float32, _LanesType)
def _emit_total(builder: Any, lanes: Any) -> Any:
    for step in (8, 4, 2, 1):
        partners = ir.VectorType(ir.IntType(32), LANES)([lane ^ step for lane in range(LANES)])
        lanes = builder.fadd(lanes, builder.shuffle_vector(lanes, lanes, partners))
    return builder.extract_element(lanes, ir.IntType(32)(0))


@_compiles(store, types.none, types.Array, types.Integer, _LanesType)
def _emit_store(builder: Any, array: Any, at: Any, lanes: Any) -> None:
    builder.store(lanes, _address(builder, array, at), align=4)


_compiles(load, _LANES, types.Array, types.Integer)(lambda b, array, at: b.load(_address(b, array, at), align=4))
_compiles(item, None, types.Array, types.Integer)(lambda b, array, at: b.load(b.gep(array.data, [at])))
_compiles(zeros, _LANES)(lambda b: _VECTOR(None))

_BINARY: list[tuple[tuple[Any, ...], Any]] = [
    ((operator.add, operator.iadd), lambda b, x, y: b.fadd(x, y, flags=_FLAGS)),
    ((operator.sub, operator.isub), lambda b, x, y: b.fsub(x, y, flags=_FLAGS)),
    ((operator.mul, operator.imul), lambda b, x, y: b.fmul(x, y, flags=_FLAGS)),
    ((operator.truediv,), lambda b, x, y: b.fdiv(x, y)),
    ((minimum,), lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y)),
    ((maximum,), lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y)),
]
for _functions, _emit in _BINARY:
    for _function in _functions:
        for _kinds in [(_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)]:
            _compiles(_function, _LANES, *_kinds)(_emit)
