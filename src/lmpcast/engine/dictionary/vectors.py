"""Products of vectors and of the matrix's rows, over their first `count` entries.

A flow limit's row is dense, and is walked by whole lanes. A sparse row is walked by its entries.
"""

import numpy as np

from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.dictionary.program import DENSE, Rows
from lmpcast.engine.dictionary.workspace import TERMS_AT_ONCE, Terms
from lmpcast.engine.jit import inlined
from lmpcast.engine.simd import (
    LANES,
    bits,
    greater,
    greatest_lane,
    load,
    lowest_bit,
    splat,
    store,
    sum_lanes,
)


@inlined
def dot(first: Floats, second: Floats, count: int) -> float:
    total = 0.0
    for j in range(count):
        total += first[j] * second[j]
    return total


@inlined
def add_scaled(target: Floats, scale: float, source: Floats, count: int) -> None:
    for j in range(count):
        target[j] += scale * source[j]


@inlined
def clear(array: Floats, start: int, count: int) -> None:
    """Zeros by whole lanes, from a flat index."""
    for j in range(0, count, LANES):
        store(array, start + j, splat(0.0))


@inlined
def lane_dot(matrix: Floats, row: int, vector: Floats, count: int) -> float:
    """By whole lanes, so one of the two must be zero from `count` on."""
    total, start = splat(0.0), row * matrix.shape[1]
    for j in range(0, count, LANES):
        total += load(matrix, start + j) * load(vector, j)
    return sum_lanes(total)


@inlined
def largest_size(array: Floats, start: int, count: int) -> float:
    """The greatest absolute value, by whole lanes from a flat index."""
    most = splat(0.0)
    for j in range(0, count, LANES):
        most = greater(abs(load(array, start + j)), most)
    return greatest_lane(most)


@inlined
def position_of(vector: Floats, value: float) -> int:
    """The first entry with this value, which must be there."""
    j = 0
    while bits(load(vector, j) == value) == 0:
        j += LANES
    return j + lowest_bit(bits(load(vector, j) == value))


@inlined
def row_dot(rows: Rows, row: int, vector: Floats, count: int) -> float:
    """The row times a vector that is zero from `count` on."""
    if rows.entries[row] == DENSE:
        return lane_dot(rows.matrix, row, vector, count)
    total = 0.0
    for entry in range(rows.entries[row]):
        j = rows.entry_column[row, entry]
        total += rows.matrix[row, j] * vector[j]
    return total


@inlined
def two_row_dots(rows: Rows, one: int, other: int, vector: Floats) -> tuple[float, float]:
    """Dense rows share each load of the vector, and their sums do not wait for each other."""
    if one == other or rows.entries[one] != DENSE or rows.entries[other] != DENSE:
        first = row_dot(rows, one, vector, len(vector))
        return first, first if one == other else row_dot(rows, other, vector, len(vector))
    ones, others, width = splat(0.0), splat(0.0), rows.matrix.shape[1]
    for j in range(0, len(vector), LANES):
        ones += load(rows.matrix, one * width + j) * load(vector, j)
        others += load(rows.matrix, other * width + j) * load(vector, j)
    return sum_lanes(ones), sum_lanes(others)


@inlined
def add_term(terms: Terms, size: int, row: int, weight: float) -> int:
    """Appends a term unless its weight is zero, and returns how many there are then."""
    terms.row[np.uint64(size)], terms.weight[np.uint64(size)] = row, weight
    return size + (weight != 0.0)


@inlined
def add_terms(matrix: Floats, terms: Terms, size: int, out: Floats, count: int) -> None:
    """out += Σ weight·matrix[row], by whole lanes. A few rows share each pass over `out`."""
    width, row, weight = matrix.shape[1], terms.row, terms.weight
    whole = size - size % TERMS_AT_ONCE
    for first in range(0, whole, TERMS_AT_ONCE):
        a, b, c, d = row[first], row[first + 1], row[first + 2], row[first + 3]
        wa, wb, wc, wd = weight[first], weight[first + 1], weight[first + 2], weight[first + 3]
        for j in range(0, count, LANES):
            one = wa * load(matrix, a * width + j) + wb * load(matrix, b * width + j)
            other = wc * load(matrix, c * width + j) + wd * load(matrix, d * width + j)
            store(out, j, load(out, j) + one + other)
    for last in range(whole, size):
        a, wa = row[last], weight[last]
        for j in range(0, count, LANES):
            store(out, j, load(out, j) + wa * load(matrix, a * width + j))


@inlined
def sum_rows(
    rows: Rows, slots: Ints, weights: Floats, out: Floats, count: int, terms: Terms
) -> None:
    """The weighted sum of the rows in `slots`. It may write more than `count` entries."""
    clear(out, 0, count)
    dense, sparse = 0, len(terms.row) - 1
    for a in range(len(slots)):  # with no branch, dense terms go first and sparse ones last
        slot, weight = slots[a], weights[a]
        is_dense = rows.entries[np.uint64(slot)] == DENSE
        add_term(terms, dense, slot, weight)
        add_term(terms, sparse, slot, weight)
        dense += (weight != 0.0) & is_dense
        sparse -= (weight != 0.0) & (not is_dense)
    add_terms(rows.matrix, terms, dense, out, count)
    for term in range(sparse + 1, len(terms.row)):
        row, weight = np.uint64(terms.row[np.uint64(term)]), terms.weight[np.uint64(term)]
        for entry in range(rows.entries[row]):
            j = np.uint64(rows.entry_column[row, entry])
            out[j] += weight * rows.matrix[row, j]
