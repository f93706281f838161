"""A row of doubles held in vector registers, for the loops that numba vectorises badly.

In a kernel, lanes take Python's arithmetic and comparisons, with each other or with a number. A
comparison gives a mask, and is false for NaN. LLVM lowers each operation to whatever the processor
has. No index is checked.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.core.typing import templates
from numba.extending import models

from lmpcast.engine.arrays import Floats
from lmpcast.engine.jit import inlined

LANES = 16
WORD = 64  # bits of an integer
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)

intrinsic: Any = extending.intrinsic
Lanes: TypeAlias = Any
Mask: TypeAlias = Any
Emit = Callable[..., Any]  # (builder, *operands) gives the result


class _VectorType(types.Type):
    def __init__(self, name: str, element: str) -> None:
        self.element = element
        super().__init__(name=name)


class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        vector = _VECTOR if numba_type.element == "double" else ir.VectorType(ir.IntType(1), LANES)
        super().__init__(manager, numba_type, vector)  # type: ignore[no-untyped-call]


extending.register_model(_VectorType)(_VectorModel)
_LANES, _MASK = _VectorType("Lanes", "double"), _VectorType("Mask", "bit")


def _broadcast(builder: Any, value: Any, count: int = LANES) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    empty = ir.VectorType(value.type, count)(ir.Undefined)
    single = builder.insert_element(empty, value, _INDEX(0))
    return builder.shuffle_vector(single, single, ir.VectorType(_INDEX, count)([0] * count))


def _on_lanes(emit: Emit) -> Any:
    """A code generator that first spreads each number over the lanes."""
    return lambda _c, builder, _s, values: emit(builder, *(_broadcast(builder, v) for v in values))


def _define(function: Any, result: Any, operands: list[tuple[Any, ...]], emit: Emit) -> None:
    """Teaches numba what one of Python's operators means for these types."""
    cases = [result(*kinds) for kinds in operands]
    template = type("LaneOperator", (templates.ConcreteTemplate,), {"cases": cases})
    register: Any = templates.infer_global
    lower: Any = extending.lower_builtin
    register(function)(template)
    for kinds in operands:
        lower(function, *kinds)(_on_lanes(emit))


def _compare(relation: str) -> Emit:
    return lambda builder, a, b: builder.fcmp_ordered(relation, a, b)


def _pick(relation: str) -> Emit:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(relation, a, b), a, b)


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    declare: Any = cgutils.get_or_insert_function
    return builder.call(declare(builder.module, kind, name), values)


def _define_operators() -> None:
    pairs = [(_LANES, _LANES), (_LANES, types.float64), (types.float64, _LANES)]
    for name, instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul")):
        for function in (getattr(operator, name), getattr(operator, "i" + name)):
            _define(function, _LANES, pairs, getattr(ir.IRBuilder, instruction))
    _define(operator.truediv, _LANES, pairs, ir.IRBuilder.fdiv)
    _define(operator.neg, _LANES, [(_LANES,)], ir.IRBuilder.fneg)
    _define(abs, _LANES, [(_LANES,)], lambda b, a: _call(b, f"llvm.fabs.v{LANES}f64", _VECTOR, a))
    for name, relation in dict(lt="<", le="<=", gt=">", ge=">=", eq="==", ne="!=").items():  # noqa: C408
        _define(getattr(operator, name), _MASK, pairs, _compare(relation))
    for name in ("and_", "or_", "xor"):
        _define(getattr(operator, name), _MASK, [(_MASK, _MASK)], getattr(ir.IRBuilder, name))
    _define(operator.invert, _MASK, [(_MASK,)], lambda b, a: b.xor(a, a.type([1] * LANES)))


_define_operators()


def _pointer(context: Any, builder: Any, array_type: Any, array: Any, start: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    vector = ir.VectorType(context.get_data_type(array_type.dtype), LANES)
    return builder.bitcast(builder.gep(data, [start]), vector.as_pointer())


def _splat(_: Any, value: Any) -> Any:
    return _LANES(types.float64), _on_lanes(lambda _, lanes: lanes)


def _load(_: Any, array: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        loaded = builder.load(_pointer(context, builder, array, *values), align=1)
        if array.dtype == types.int8:
            return builder.sitofp(loaded, _VECTOR)
        return loaded if array.dtype == types.float64 else builder.fpext(loaded, _VECTOR)

    return (_LANES(array, types.intp), generate) if array.layout == "C" else None


def _store(_: Any, array: Any, start: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        pointer, stored = _pointer(context, builder, array, *values[:2]), values[2]
        if array.dtype != types.float64:
            narrow = builder.fptosi if array.dtype == types.int8 else builder.fptrunc
            stored = narrow(stored, ir.VectorType(context.get_data_type(array.dtype), LANES))
        builder.store(stored, pointer, align=1)

    return (types.none(array, types.intp, _LANES), generate) if array.layout == "C" else None


def _or_number(kind: Any) -> Any:
    return _LANES if kind == _LANES else types.float64


def _where(_: Any, mask: Any, chosen: Any, other: Any) -> Any:
    return _LANES(_MASK, _or_number(chosen), _or_number(other)), _on_lanes(ir.IRBuilder.select)


def _pairwise(emit: Emit) -> Any:
    def pairwise(_: Any, first: Any, second: Any) -> Any:
        return _LANES(_or_number(first), _or_number(second)), _on_lanes(emit)

    return intrinsic(pairwise)


def _across(emit: Emit) -> Any:
    def generate(_c: Any, builder: Any, _s: Any, values: Any) -> Any:
        vector = values[0]
        while (half := vector.type.count // 2) > 0:
            picks = (ir.VectorType(_INDEX, half)([*range(at, at + half)]) for at in (0, half))
            vector = emit(builder, *(builder.shuffle_vector(vector, vector, p) for p in picks))
        return builder.extract_element(vector, _INDEX(0))

    def across(_: Any, lanes: Any) -> Any:
        return types.float64(_LANES), generate

    return intrinsic(across)


def _to_bits(builder: Any, mask: Any) -> Any:
    return builder.zext(builder.bitcast(mask, ir.IntType(LANES)), cgutils.intp_t)


def _bits(_: Any, mask: Any) -> Any:
    return types.intp(_MASK), _on_lanes(_to_bits)


def _lowest_bit(_: Any, bits: Any) -> Any:
    return types.intp(types.intp), lambda _c, b, _s, values: b.cttz(values[0], cgutils.true_bit)


def _count_at_most(_: Any, array: Any, start: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        loaded = builder.load(_pointer(context, builder, array, *values[:2]), align=4)
        holds = builder.fcmp_ordered("<=", loaded, _broadcast(builder, values[2]))
        return builder.ctpop(_to_bits(builder, holds))

    return (types.intp(array, types.intp, array.dtype), generate) if array.layout == "C" else None


def _matches(_: Any, array: Any, start: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        vector = ir.VectorType(values[2].type, WORD)
        pointer = _pointer(context, builder, array, *values[:2])
        loaded = builder.load(builder.bitcast(pointer, vector.as_pointer()), align=1)
        equal = builder.icmp_signed("==", loaded, _broadcast(builder, values[2], WORD))
        return builder.bitcast(equal, cgutils.intp_t)

    return (types.intp(array, types.intp, array.dtype), generate) if array.layout == "C" else None


def _differ(_: Any, first: Any, second: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        pointers = (_pointer(context, builder, first, array, values[2]) for array in values[:2])
        loaded = [builder.load(pointer, align=1) for pointer in pointers]
        return _to_bits(builder, builder.icmp_signed("!=", *loaded))

    is_alike = first == second and first.layout == "C"
    return (types.intp(first, second, types.intp), generate) if is_alike else None


def _gather(_: Any, array: Any, start: Any, offsets: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        listed = context.make_array(offsets)(context, builder, values[2]).data
        first, lanes = builder.gep(data, [values[1]]), _VECTOR(ir.Undefined)
        for lane in map(_INDEX, range(LANES)):
            offset = builder.load(builder.gep(listed, [lane]))
            lanes = builder.insert_element(lanes, builder.load(builder.gep(first, [offset])), lane)
        return lanes

    is_contiguous = array.layout == offsets.layout == "C"
    return (_LANES(array, types.intp, offsets), generate) if is_contiguous else None


def _prefetch(_: Any, array: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        address = builder.bitcast(_pointer(context, builder, array, *values), cgutils.voidptr_t)
        to_read, to_second_level, as_data = map(_INDEX, (0, 2, 1))
        _call(
            builder, "llvm.prefetch.p0", ir.VoidType(), address, to_read, to_second_level, as_data
        )

    return types.none(array, types.intp), generate


splat: Callable[[float], Lanes] = intrinsic(_splat)
# The next LANES elements of a contiguous array of doubles, singles or states, from a flat index.
load: Callable[[Any, int], Lanes] = intrinsic(_load)
store: Callable[[Any, int, Lanes], None] = intrinsic(_store)
where: Callable[[Mask, Lanes, Lanes], Lanes] = intrinsic(_where)
lesser: Callable[[Lanes, Lanes], Lanes] = _pairwise(_pick("<"))
greater: Callable[[Lanes, Lanes], Lanes] = _pairwise(_pick(">"))
least_lane: Callable[[Lanes], float] = _across(_pick("<"))
greatest_lane: Callable[[Lanes], float] = _across(_pick(">"))
sum_lanes: Callable[[Lanes], float] = _across(ir.IRBuilder.fadd)
bits: Callable[[Mask], int] = intrinsic(_bits)  # bit i is lane i
lowest_bit: Callable[[int], int] = intrinsic(_lowest_bit)  # its index; some bit must be set
count_at_most: Callable[[Any, int, Any], int] = intrinsic(_count_at_most)  # of the next LANES
# Bit i is set if the i-th of the next WORD integers equals the value.
matches: Callable[[Any, int, Any], int] = intrinsic(_matches)
# Bit i is set if two arrays differ in the i-th of their next LANES integers.
differ: Callable[[Any, Any, int], int] = intrinsic(_differ)
# The doubles at a flat index plus each of the first LANES offsets.
gather: Callable[[Any, int, Any], Lanes] = intrinsic(_gather)
prefetch: Callable[[Any, int], None] = intrinsic(_prefetch)  # any index is safe


@inlined
def add_scaled(total: Lanes, scale: float, lanes: Lanes) -> Lanes:
    return total + scale * lanes


@inlined
def extremes(values: Floats) -> tuple[float, float]:
    whole = len(values) - len(values) % LANES
    lows = highs = splat(values[0])
    for first in range(0, whole, LANES):
        lows, highs = lesser(lows, load(values, first)), greater(highs, load(values, first))
    least, most = least_lane(lows), greatest_lane(highs)
    for s in range(whole, len(values)):
        least, most = min(least, values[s]), max(most, values[s])
    return least, most


def padded(*shape: int, dtype: Any = np.float64) -> Any:
    """Zeros, with the last axis rounded up to whole lanes and aligned to the cache's lines."""
    shape = (*shape[:-1], -(-shape[-1] // LANES) * LANES)
    space = np.zeros(math.prod(shape) + 64, dtype)
    skipped = -space.__array_interface__["data"][0] % 64 // space.itemsize
    return space[skipped : skipped + math.prod(shape)].reshape(shape)


def in_lanes(values: Floats) -> Floats:
    """A copy of a vector, with zeros after its end so that it can be read by whole lanes."""
    copy: Floats = padded(len(values))[: len(values)]
    copy[:] = values
    return copy
