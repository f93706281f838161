"""The operators and functions that a case file may use."""

import math
from collections.abc import Callable

import numpy as np

from lmpcast.formats.cases.matlab.scanner import MatlabError
from lmpcast.formats.cases.matlab.values import (
    Matrix,
    Value,
    as_matrix,
    as_number,
    check_size,
    describe,
    scalar,
)

_BINARY: dict[str, np.ufunc] = {
    "||": np.logical_or,
    "&&": np.logical_and,
    "|": np.logical_or,
    "&": np.logical_and,
    "==": np.equal,
    "~=": np.not_equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    ".*": np.multiply,
    "/": np.divide,
    "./": np.divide,
    "^": np.power,
    ".^": np.power,
}
_ELEMENTWISE: dict[str, np.ufunc] = {
    "abs": np.abs,
    "acos": np.arccos,
    "asin": np.arcsin,
    "atan": np.arctan,
    "cos": np.cos,
    "exp": np.exp,
    "isinf": np.isinf,
    "isnan": np.isnan,
    "log": np.log,
    "sin": np.sin,
    "sqrt": np.sqrt,
    "tan": np.tan,
}
CONSTANTS: dict[str, Matrix] = {
    "Inf": scalar(math.inf),
    "inf": scalar(math.inf),
    "NaN": scalar(math.nan),
    "nan": scalar(math.nan),
    "pi": scalar(math.pi),
    "true": np.array([[True]]),
    "false": np.array([[False]]),
}

# Keeps the last element of 0:0.1:0.3, which rounding would drop.
_RANGE_SLACK = 1e-10


def as_floats(value: Value) -> Matrix:
    return as_matrix(value).astype(np.float64, copy=False)


def binary(operator: str, left_value: Value, right_value: Value) -> Matrix:
    left, right = as_floats(left_value), as_floats(right_value)
    elementwise = {
        "*": left.size == 1 or right.size == 1,
        "/": right.size == 1,
        "^": left.size == 1 and right.size == 1,
    }
    if not elementwise.get(operator, True):
        raise MatlabError(f"matrix {operator!r} is not supported, only '.{operator}'")
    try:
        shape = np.broadcast_shapes(left.shape, right.shape)
    except ValueError:
        sizes = f"{describe(left.shape)} and {describe(right.shape)}"
        raise MatlabError(f"cannot apply {operator!r} to sizes {sizes}") from None
    check_size(*shape)
    return np.asarray(_BINARY[operator](left, right))


def sequence(first: float, step: float, last: float) -> Matrix:
    steps = (last - first) / step + _RANGE_SLACK if step else -1.0
    check_size(max(steps, 0))
    return first + step * np.arange(math.floor(max(steps, -1)) + 1, dtype=np.float64)[None, :]


def _find(mask: Matrix) -> Matrix:
    positions = np.flatnonzero(mask.ravel(order="F")) + 1.0
    return positions[None, :] if len(mask) == 1 else positions[:, None]


def _size(matrix: Matrix, dimension: Matrix) -> Matrix:
    if as_number(dimension) not in (1, 2):
        raise MatlabError("size's dimension must be 1 or 2")
    return scalar(matrix.shape[int(as_number(dimension)) - 1])


def _filled(number: float, rows: Matrix, columns: Matrix) -> Matrix:
    shape = max(int(as_number(rows)), 0), max(int(as_number(columns)), 0)
    check_size(*shape)
    return np.full(shape, number)


# By name and number of arguments.
_FUNCTIONS: dict[tuple[str, int], Callable[..., Matrix]] = {
    **{(name, 1): function for name, function in _ELEMENTWISE.items()},
    ("find", 1): _find,
    ("length", 1): lambda matrix: scalar(max(matrix.shape) if matrix.size else 0),
    ("size", 2): _size,
    ("ones", 2): lambda rows, columns: _filled(1.0, rows, columns),
    ("zeros", 2): lambda rows, columns: _filled(0.0, rows, columns),
}
FUNCTION_NAMES = frozenset(name for name, _ in _FUNCTIONS)


def call(name: str, arguments: list[Value]) -> Matrix:
    function = _FUNCTIONS.get((name, len(arguments)))
    if function is None:
        raise MatlabError(f"{name} with {len(arguments)} argument(s) is not supported")
    return function(*map(as_floats, arguments))
