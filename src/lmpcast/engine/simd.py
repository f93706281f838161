"""A row of doubles held in vector registers, for the loops that numba cannot vectorise itself.

LLVM lowers each operation to whatever the processor has. No index is checked.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.extending import models, register_model

from lmpcast.engine.arrays import Floats
from lmpcast.engine.jit import inlined

LANES = 16
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)

intrinsic: Any = extending.intrinsic
Lanes = Any  # as a type in annotations


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)  # type: ignore[no-untyped-call]


register_model(_LanesType)(_LanesModel)
_LANES = _LanesType()


def _broadcast(builder: Any, value: Any) -> Any:
    single = builder.insert_element(
        ir.VectorType(value.type, LANES)(ir.Undefined), value, _INDEX(0)
    )
    return builder.shuffle_vector(single, single, ir.VectorType(_INDEX, LANES)([0] * LANES))


def _pointer(context: Any, builder: Any, array_type: Any, array: Any, start: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    vector = ir.VectorType(context.get_data_type(array_type.dtype), LANES)
    return builder.bitcast(builder.gep(data, [start]), vector.as_pointer())


def _splat(_: Any, value: Any) -> Any:
    return _LANES(types.float64), lambda _c, builder, _s, values: _broadcast(builder, values[0])


def _load(_: Any, array: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        loaded = builder.load(_pointer(context, builder, array, *values), align=4)
        return loaded if array.dtype == types.float64 else builder.fpext(loaded, _VECTOR)

    return (_LANES(array, types.intp), generate) if array.layout == "C" else None


def _store(_: Any, array: Any, start: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        builder.store(values[2], _pointer(context, builder, array, *values[:2]), align=8)

    fits = array.layout == "C" and array.dtype == types.float64
    return (types.none(array, types.intp, _LANES), generate) if fits else None


def _add_product(_: Any, total: Any, first: Any, second: Any) -> Any:
    def generate(_c: Any, builder: Any, _s: Any, values: Any) -> Any:
        product = builder.fmul(values[1], values[2], flags=["contract"])
        return builder.fadd(values[0], product, flags=["contract"])

    return _LANES(_LANES, _LANES, _LANES), generate


def _pick(comparison: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


def _pairwise(operation: Callable[[Any, Any, Any], Any]) -> Any:
    def pairwise(_: Any, first: Any, second: Any) -> Any:
        return _LANES(_LANES, _LANES), lambda _c, builder, _s, values: operation(builder, *values)

    return intrinsic(pairwise)


def _across(operation: Callable[[Any, Any, Any], Any]) -> Any:
    def generate(_c: Any, builder: Any, _s: Any, values: Any) -> Any:
        vector = values[0]
        while (half := vector.type.count // 2) > 0:
            picks = (ir.VectorType(_INDEX, half)([*range(at, at + half)]) for at in (0, half))
            vector = operation(builder, *(builder.shuffle_vector(vector, vector, p) for p in picks))
        return builder.extract_element(vector, _INDEX(0))

    def across(_: Any, lanes: Any) -> Any:
        return types.float64(_LANES), generate

    return intrinsic(across)


def _any_outside(_: Any, lanes: Any, lower: Any, upper: Any) -> Any:
    def generate(_c: Any, builder: Any, _s: Any, values: Any) -> Any:
        low = builder.fcmp_unordered("<=", values[0], _broadcast(builder, values[1]))
        high = builder.fcmp_unordered(">=", values[0], _broadcast(builder, values[2]))
        bits = builder.bitcast(builder.or_(low, high), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(_LANES, types.float64, types.float64), generate


def _count_at_most(_: Any, array: Any, start: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        loaded = builder.load(_pointer(context, builder, array, *values[:2]), align=4)
        holds = builder.fcmp_ordered("<=", loaded, _broadcast(builder, values[2]))
        bits = builder.bitcast(holds, ir.IntType(LANES))
        return builder.ctpop(builder.zext(bits, cgutils.intp_t))

    return (types.intp(array, types.intp, array.dtype), generate) if array.layout == "C" else None


splat: Callable[[float], Lanes] = intrinsic(_splat)
# The next LANES elements of a contiguous array, from a flat index.
load: Callable[[Any, int], Lanes] = intrinsic(_load)
store: Callable[[Any, int, Lanes], None] = intrinsic(_store)
multiply_add: Callable[[Lanes, Lanes, Lanes], Lanes] = intrinsic(_add_product)  # a + b * c
lesser: Callable[[Lanes, Lanes], Lanes] = _pairwise(_pick("<"))
greater: Callable[[Lanes, Lanes], Lanes] = _pairwise(_pick(">"))
least_lane: Callable[[Lanes], float] = _across(_pick("<"))
greatest_lane: Callable[[Lanes], float] = _across(_pick(">"))
sum_lanes: Callable[[Lanes], float] = _across(lambda builder, a, b: builder.fadd(a, b))
any_outside: Callable[[Lanes, float, float], bool] = intrinsic(_any_outside)  # or at a bound
count_at_most: Callable[[Any, int, Any], int] = intrinsic(_count_at_most)  # of the next LANES


@inlined
def add_scaled(total: Lanes, scale: float, lanes: Lanes) -> Lanes:
    return multiply_add(total, splat(scale), lanes)


def padded(*shape: int) -> Floats:
    """Zeros, with the last axis rounded up to whole lanes and aligned to the cache's lines."""
    shape = (*shape[:-1], -(-shape[-1] // LANES) * LANES)
    space = np.zeros(math.prod(shape) + 8)
    return space[-space.ctypes.data % 64 // 8 :][: math.prod(shape)].reshape(shape)
