"""Products of vectors and of the matrix's rows, over their first `count` entries.

A flow limit's row is dense, and is walked by whole lanes. A sparse row is walked by its entries.
"""

from lmpcast.engine import simd
from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.dictionary.program import DENSE, Rows
from lmpcast.engine.dictionary.workspace import RowSum
from lmpcast.engine.jit import inlined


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
def row_dot(rows: Rows, row: int, vector: Floats, count: int) -> float:
    """The row times a vector that is zero from `count` on."""
    if rows.entries[row] != DENSE:
        short = 0.0
        for entry in range(rows.entries[row]):
            j = rows.entry_column[row, entry]
            short += rows.matrix[row, j] * vector[j]
        return short
    total, start = simd.splat(0.0), row * rows.matrix.shape[1]
    for j in range(0, count, simd.LANES):
        total = simd.multiply_add(total, simd.load(rows.matrix, start + j), simd.load(vector, j))
    return simd.sum_lanes(total)


@inlined
def sum_rows(
    rows: Rows, slots: Ints, weights: Floats, out: Floats, count: int, row_sum: RowSum
) -> None:
    """The weighted sum of the rows in `slots`. It may write more than `count` entries."""
    dense, start, weight = 0, row_sum.dense_start, row_sum.dense_weight
    for a in range(len(slots)):
        start[dense], weight[dense] = slots[a] * rows.matrix.shape[1], weights[a]
        dense += (rows.entries[slots[a]] == DENSE) & (weights[a] != 0.0)
    for j in range(0, count, simd.LANES):
        total = simd.splat(0.0)
        for a in range(dense):
            total = simd.add_scaled(total, weight[a], simd.load(rows.matrix, start[a] + j))
        simd.store(out, j, total)
    if dense < len(slots):
        for a in range(len(slots)):
            for entry in range(rows.entries[slots[a]]):
                j = rows.entry_column[slots[a], entry]
                out[j] += weights[a] * rows.matrix[slots[a], j]
