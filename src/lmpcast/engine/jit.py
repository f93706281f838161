"""Decorators for compiled code.

Kernels run without the GIL and cannot allocate: numba's reference counts are atomic operations
on every array in every call, which would cost more than the arithmetic. Callers pass scratch space.
"""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from lmpcast.engine.linking import compiler_options

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise. NaN keeps its meaning, so it fails every check.
_REORDER = {"reassoc", "contract", "nsz"}


@functools.cache
def _package_digest(folder: Path) -> str:
    shared = Path(__file__).parent.glob("*.py")
    sources = [path.read_bytes() for path in sorted([*shared, *folder.glob("*.py")])]
    compiled = [source for source in sources if b"engine.jit" in source or b"numba" in source]
    return hashlib.sha256(b"".join(compiled)).hexdigest()[:12]


def _compile(function: Function, **options: Any) -> Function:
    # numba's cache misses a change in a callee's file. Kernels call only within their package,
    # so a digest of the package in the cache's name closes that gap.
    function.__qualname__ += "_" + _package_digest(Path(function.__code__.co_filename).parent)
    options = {"nogil": True, "_nrt": False, "error_model": "numpy", **options}
    options |= {"no_cfunc_wrapper": True, "fastmath": options.get("fastmath", _REORDER)}
    options |= compiler_options(is_kernel=not options.get("no_cpython_wrapper"))
    try:
        return cast(Function, numba.njit(**options)(function))
    except RuntimeError:  # no folder that the cache may write to
        options["cache"] = False
        return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """An entry point, called from Python and cached on disk."""
    return _compile(function, cache=True)


def routine(function: Function) -> Function:
    """A large step that only compiled code calls."""
    return _compile(function, no_cpython_wrapper=True)


def inlined(function: Function) -> Function:
    """A small step, copied into its compiled callers so that its arguments cost nothing."""
    return _compile(function, no_cpython_wrapper=True, forceinline=True)


def kernel_as_written(function: Function) -> Function:
    """As `kernel`, with no operation fused or reordered: every processor gives the same bits."""
    return _compile(function, cache=True, fastmath=False)


def inlined_as_written(function: Function) -> Function:
    return _compile(function, no_cpython_wrapper=True, forceinline=True, fastmath=False)


def inlined_finite(function: Function) -> Function:
    """As `inlined`, for values that are never NaN: min and max are then one instruction."""
    return _compile(
        function, no_cpython_wrapper=True, forceinline=True, fastmath=_REORDER | {"nnan"}
    )
