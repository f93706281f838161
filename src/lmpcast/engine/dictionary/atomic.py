"""Atomic access to a contiguous array of keys from compiled code, which numba lacks on the CPU."""

from typing import Any

from numba.core import types
from numba.extending import intrinsic


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(array.data, [arguments[1]])


def _load(_: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_address(context, builder, signature, arguments), "acquire", 8)

    return types.uint64(array, types.intp), generate


def _exchange(_: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        return builder.atomic_rmw("xchg", address, arguments[2], "acq_rel")

    return types.uint64(array, types.intp, types.uint64), generate


atomic_load: Any = intrinsic(_load)
atomic_exchange: Any = intrinsic(_exchange)
