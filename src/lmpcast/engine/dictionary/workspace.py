"""The states, tolerances and scratch arrays that the kernels share."""

from typing import NamedTuple

import numpy as np

from lmpcast.engine import simd
from lmpcast.engine.arrays import Floats, Ints, States
from lmpcast.engine.dictionary.program import DENSE, Columns, Parameters, Rows
from lmpcast.engine.jit import inlined, inlined_finite
from lmpcast.engine.simd import LANES, padded

# A column is at one end of its bounds, or free. A free linear column is called marginal.
LOW, HIGH, FREE = 0, 1, 2
# A row is slack (price 0), binding, or violated at its penalty. A binding equality is AT_LOWER.
SLACK, AT_LOWER, AT_UPPER, BELOW, ABOVE = 0, 1, 2, 3, 4

MW_TOLERANCE = 1e-9  # above round-off, and far enough below the bound nudges to tell them apart
PRICE_TOLERANCE = 2e-9  # $/MWh: likewise, against the cost nudges
RESIDUAL_TOLERANCE = 1e-7  # MW on a binding row, once refinement has done what it can
PIVOT_TOLERANCE = 1e-9  # a smaller relative coefficient is round-off in the shift factors
CURVATURE_TOLERANCE = 1e-13  # a smaller relative curvature is cancellation

NEVER = 1e300

BINDING, MARGINAL = 0, 1  # entries of Work.size


class Work(NamedTuple):
    """One thread's view of one sample, with n columns and r rows.

    Vectors over the columns are followed by zeros up to whole lanes, as the matrix's rows are.
    """

    window_low: Floats  # by level; the very same as the next two if no level has segments
    window_high: Floats
    low: Floats  # (n,) bounds
    high: Floats
    x: Floats
    state: States
    price: Floats  # (n,) Aᵀy
    rate: Floats  # (n,) of the price, along a direction
    spare: Floats  # (n,) for the quadratic columns; the rest stays zero
    times: Floats  # (n,) of breakpoints, padded with NEVER
    row_low: Floats  # (r,) nudged bounds
    row_high: Floats
    activity: Floats  # (r,) Ax
    y: Floats  # (r,) row prices
    row_state: States
    size: Ints  # of the working set: k binding rows and m marginal columns
    binding: Ints  # (k,) slots
    marginal: Ints  # (m,)
    slots: Ints  # (r,) all of them
    dense_start: Ints  # (r,)
    dense_weight: Floats
    residual: Floats  # (k,)
    direction: Floats  # (k,)
    small: Floats  # (k,)
    basis: Floats  # (k, k): see factor.py
    block: Floats  # (k, m)
    hessian: Floats  # (k, k)


def make_work(program: Columns, rows: int) -> Work:
    columns, levels = len(program.cost), int(program.level.max(initial=-1)) + 1
    low, high = padded(columns)[:columns], padded(columns)[:columns]
    times = padded(columns)
    times[:] = NEVER
    return Work(
        window_low=low if levels == columns else np.zeros(levels),
        window_high=high if levels == columns else np.zeros(levels),
        low=low,
        high=high,
        x=padded(columns)[:columns],
        state=np.zeros(columns, np.int8),
        price=padded(columns)[:columns],
        rate=padded(columns)[:columns],
        spare=padded(columns)[:columns],
        times=times,
        row_low=np.zeros(rows),
        row_high=np.zeros(rows),
        activity=np.zeros(rows),
        y=np.zeros(rows),
        row_state=np.zeros(rows, np.int8),
        size=np.zeros(2, np.int64),
        binding=np.zeros(rows, np.int64),
        marginal=np.zeros(columns, np.int64),
        slots=np.arange(rows, dtype=np.int64),
        dense_start=np.zeros(rows, np.int64),
        dense_weight=np.zeros(rows),
        residual=np.zeros(rows),
        direction=np.zeros(rows),
        small=np.zeros(rows),
        basis=np.zeros((rows, rows)),
        block=np.zeros((rows, rows + 1)),
        hessian=np.zeros((rows, rows)),
    )


@inlined_finite
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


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
def fill(target: Floats, value: float, count: int) -> None:
    for j in range(count):
        target[j] = value


@inlined
def load_batch(columns: Columns, theta: Parameters, work: Work) -> None:
    """The bounds that all samples share."""
    for level in range(len(theta.ramp)):
        _set_window(theta, level, theta.previous.shared[level], work)
    for j in range(len(work.low) if _has_segments(work) else 0):
        _cut_window(columns, j, work)


@inlined
def _set_window(theta: Parameters, level: int, previous: float, work: Work) -> None:
    """Where ramp and capacity disagree, the ramp wins."""
    j = np.uint64(level)
    down, up = previous - theta.ramp[j], previous + theta.ramp[j]
    work.window_low[j] = clip(theta.minimum[j], down, up)
    work.window_high[j] = clip(theta.maximum[j], down, up)


@inlined
def _has_segments(work: Work) -> bool:
    return len(work.low) > len(work.window_low)


@inlined
def _cut_window(columns: Columns, column: int, work: Work) -> None:
    """A column's bounds are its own stretch of its level's window."""
    j = np.uint64(column)
    level, start = np.uint64(columns.level[j]), columns.start[j]
    work.low[j] = clip(work.window_low[level] - start, columns.floor[j], columns.cap[j])
    work.high[j] = clip(work.window_high[level] - start, columns.floor[j], columns.cap[j])


@inlined
def load_sample(columns: Columns, rows: Rows, theta: Parameters, sample: int, work: Work) -> None:
    """After `load_batch`: the bounds that are this sample's own."""
    shared, varying, values = theta.previous
    for level in theta.capped:
        _set_window(theta, level, shared[level], work)
    for place in range(len(varying)):
        _set_window(theta, varying[place], values[place, np.uint64(sample)], work)
    for place in range(len(theta.capped)):
        level, ceiling = theta.capped[place], theta.ceiling[sample, place]
        work.window_low[level] = clip(work.window_low[level], -ceiling, ceiling)
        work.window_high[level] = clip(work.window_high[level], -ceiling, ceiling)
    if _has_segments(work):  # each level's first column has the level's own index
        for level in varying:
            _cut_window(columns, level, work)
        for level in theta.capped:
            _cut_window(columns, level, work)
        for j in range(len(work.window_low), len(work.low)):
            _cut_window(columns, j, work)
    for i in range(len(rows.ids)):
        work.row_low[i] = theta.lower[i] + theta.shift[i, sample] + rows.lower_nudge[i]
        work.row_high[i] = theta.upper[i] + theta.shift[i, sample] + rows.upper_nudge[i]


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
    for j in range(0, count, LANES):
        total = simd.multiply_add(total, simd.load(rows.matrix, start + j), simd.load(vector, j))
    return simd.sum_lanes(total)


@inlined
def combine_rows(
    rows: Rows, work: Work, slots: Ints, weights: Floats, out: Floats, count: int
) -> None:
    """The weighted sum of the rows in `slots`, over at least the first `count` columns."""
    dense = 0
    for a in range(len(slots)):
        work.dense_start[dense], work.dense_weight[dense] = (
            slots[a] * rows.matrix.shape[1],
            weights[a],
        )
        dense += (rows.entries[slots[a]] == DENSE) & (weights[a] != 0.0)
    for j in range(0, count, LANES):
        total = simd.splat(0.0)
        for a in range(dense):
            part = simd.load(rows.matrix, work.dense_start[a] + j)
            total = simd.add_scaled(total, work.dense_weight[a], part)
        simd.store(out, j, total)
    if dense < len(slots):
        for a in range(len(slots)):
            for entry in range(rows.entries[slots[a]]):
                j = rows.entry_column[slots[a], entry]
                out[j] += weights[a] * rows.matrix[slots[a], j]


@inlined
def price_columns(rows: Rows, work: Work) -> None:
    """price = Aᵀy."""
    combine_rows(rows, work, work.slots, work.y, work.price, len(work.price))


@inlined
def is_binding(row_state: int) -> bool:
    return (row_state == AT_LOWER) | (row_state == AT_UPPER)


@inlined
def price_range(rows: Rows, row: int, state: int) -> tuple[float, float]:
    """The prices that a binding row may have."""
    penalty = rows.penalty[row]
    if rows.equality[row]:
        return -penalty, penalty
    return (0.0, penalty) if state == AT_LOWER else (-penalty, 0.0)


@inlined
def row_target(work: Work, row: int, state: int) -> float:
    return float(work.row_low[row] if state == AT_LOWER else work.row_high[row])


@inlined
def row_violation(work: Work, row: int, state: int, activity: float) -> float:
    """MW by which a row that is not binding contradicts its state."""
    under, over = work.row_low[row] - activity, activity - work.row_high[row]
    if state == BELOW:
        return float(-under)
    return float(-over if state == ABOVE else max(under, over))


@inlined
def is_mispriced(state: int, gain: float) -> bool:
    """Whether a linear column's state contradicts its price less its cost."""
    may_gain = (state == HIGH) | (gain <= PRICE_TOLERANCE)
    may_lose = (state == LOW) | (gain >= -PRICE_TOLERANCE)
    return not (may_gain & may_lose)
