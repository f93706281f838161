"""MATLAB's values, and how matrices are joined, indexed and assigned to."""

import math
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from lmpcast.engine.arrays import Ints
from lmpcast.formats.cases.matlab.scanner import MatlabError

# Ten times the largest table of an 82,000-bus case; a slip such as 1:1e12 must not take the memory.
MOST_ELEMENTS = 25_000_000

Matrix: TypeAlias = NDArray[Any]  # two-dimensional, of floats or booleans; never changed in place
Subscript: TypeAlias = Matrix | None  # None is a lone colon


@dataclass(frozen=True, eq=False)
class Cells:
    rows: "list[list[Value]]"


Struct: TypeAlias = dict[str, "Value"]
Value: TypeAlias = Matrix | str | Cells | Struct


def look_up(struct: Struct, dotted_name: str) -> Value | None:
    value: Value | None = struct
    for field in dotted_name.split("."):
        value = value.get(field) if isinstance(value, dict) else None
    return value


def scalar(number: float) -> Matrix:
    return np.array([[number]], dtype=np.float64)


def as_matrix(value: Value) -> Matrix:
    if not isinstance(value, np.ndarray):
        found = {str: "text", Cells: "a cell array", dict: "a struct"}[type(value)]
        raise MatlabError(f"expected numbers, found {found}")
    return value


def as_number(value: Value) -> float:
    matrix = as_matrix(value)
    if matrix.size != 1 or not np.isfinite(matrix).all():
        raise MatlabError("expected one finite number")
    return float(matrix[0, 0])


def check_size(*shape: float) -> None:
    if max(shape) > MOST_ELEMENTS or math.prod(shape) > MOST_ELEMENTS:
        raise MatlabError(f"the result would have more than {MOST_ELEMENTS:,} elements")


def describe(shape: tuple[int, ...]) -> str:
    return "x".join(map(str, shape))


def join(parts: list[Matrix], axis: int) -> Matrix:
    parts = [part for part in parts if part.size]
    if not parts:
        return np.empty((0, 0))
    if len({part.shape[1 - axis] for part in parts}) > 1:
        raise MatlabError("the parts of this matrix do not fit together")
    check_size(sum(part.size for part in parts))
    return np.concatenate(parts, axis=axis)


def pick(matrix: Matrix, subscripts: list[Subscript]) -> Matrix:
    """matrix(rows, columns) or matrix(positions)."""
    if len(subscripts) == 2:
        rows, columns = map(_positions, subscripts, matrix.shape)
        _check_within(rows, matrix.shape[0], "row")
        _check_within(columns, matrix.shape[1], "column")
        check_size(len(rows), len(columns))
        return matrix[np.ix_(rows, columns)]
    (subscript,) = subscripts
    positions = _positions(subscript, matrix.size)
    _check_within(positions, matrix.size, "element")
    picked = matrix.ravel(order="F")[positions]
    if subscript is None:
        return picked[:, None]
    if 1 in matrix.shape and matrix.size > 1 and 1 in subscript.shape:
        return picked[None, :] if len(matrix) == 1 else picked[:, None]
    if subscript.dtype == bool:
        return picked[None, :] if len(subscript) == 1 else picked[:, None]
    return picked.reshape(subscript.shape, order="F")


def replaced(matrix: Matrix, subscripts: list[Subscript], new: Matrix) -> Matrix:
    """The result of `matrix(subscripts) = new`. Rows and columns past the end are added."""
    if len(subscripts) == 1:
        positions = _positions(subscripts[0], matrix.size)
        _check_within(positions, matrix.size, "element")
        flat = matrix.flatten(order="F").astype(np.result_type(matrix, new))
        flat[positions] = _fitted(new.reshape(-1, 1, order="F"), (len(positions), 1)).ravel()
        return flat.reshape(matrix.shape, order="F")
    rows, columns = map(_positions, subscripts, matrix.shape)
    height = max(matrix.shape[0], int(rows.max(initial=-1)) + 1)
    width = max(matrix.shape[1], int(columns.max(initial=-1)) + 1)
    check_size(height, width)
    check_size(len(rows), len(columns))
    grown = np.zeros((height, width), dtype=np.result_type(matrix, new))
    grown[: matrix.shape[0], : matrix.shape[1]] = matrix
    grown[np.ix_(rows, columns)] = _fitted(new, (len(rows), len(columns)))
    return grown


def without(matrix: Matrix, subscripts: list[Subscript]) -> Matrix:
    """The result of `matrix(rows, :) = []` or `matrix(:, columns) = []`."""
    if len(subscripts) != 2 or all(subscript is not None for subscript in subscripts):
        raise MatlabError("only whole rows or columns can be deleted")
    axis = 0 if subscripts[1] is None else 1
    positions = _positions(subscripts[axis], matrix.shape[axis])
    _check_within(positions, matrix.shape[axis], ("row", "column")[axis])
    return np.delete(matrix, positions, axis=axis)


def _fitted(new: Matrix, shape: tuple[int, int]) -> Matrix:
    if new.size == 1 or new.shape == shape:
        return new
    if 1 in shape and new.shape == shape[::-1]:
        return new.T
    raise MatlabError(f"cannot assign {describe(new.shape)} values to {describe(shape)} places")


def _positions(subscript: Subscript, extent: int) -> Ints:
    if subscript is None:
        return np.arange(extent)
    flat = subscript.ravel(order="F")
    if flat.dtype == bool:
        return np.flatnonzero(flat)
    valid = (flat >= 1) & (flat <= MOST_ELEMENTS) & (flat == np.floor(flat))
    if not valid.all():
        raise MatlabError(f"{flat[~valid][0]:g} is not a valid index")
    return flat.astype(np.int64) - 1


def _check_within(positions: Ints, extent: int, what: str) -> None:
    if positions.max(initial=-1) >= extent:
        raise MatlabError(f"there is no {what} {positions.max() + 1}: the matrix has {extent}")
