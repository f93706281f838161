"""The exact line search: move the prices to y + t·dy for as long as the dual rises.

The dual's slope in t starts at dy·r, with r the residual, and column prices move at g = Aᵀ·dy.

- A free quadratic column follows its price, so the slope falls at the rate g²/q.
- A linear column flips to its other bound as its price passes its cost, so the slope drops by
  |g|·(high - low). If that is all the slope there is, the column becomes marginal.

A column changes state at a *breakpoint*, where its price meets its marginal cost at a bound. The
search takes them in order, until the slope is zero or a row's price reaches zero or its penalty.
"""

import math

import numpy as np

from lmpcast.engine.arrays import Floats
from lmpcast.engine.dictionary import kkt
from lmpcast.engine.dictionary import workspace as ws
from lmpcast.engine.dictionary.program import Columns, Rows
from lmpcast.engine.dictionary.vectors import add_term, add_terms, dot, position_of
from lmpcast.engine.dictionary.workspace import ActiveSet, Bounds, Point, Step, Terms, Work
from lmpcast.engine.jit import inlined
from lmpcast.engine.simd import (
    LANES,
    bits,
    least_lane,
    lesser,
    load,
    lowest_bit,
    splat,
    store,
    sum_lanes,
    where,
)

# What ends a search: nothing on a whole Newton step, the dual's peak, a column, or a row.
UNHINDERED, AT_PEAK, AT_COLUMN, AT_ROW = range(4)


@inlined
def line_search(
    columns: Columns, rows: Rows, work: Work, is_newton: bool, noise: float
) -> tuple[int, int]:
    """Moves the point along `dy`, whose column prices are in the step. Smaller rates than `noise`
    count as zero. Returns what ended it, with the column or the row's position."""
    bounds, point, active, step, terms = work.bounds, work.point, work.active, work.step, work.terms
    k, rate = active.size[ws.BINDING], step.price_change
    column_t = _find_breakpoints(columns, bounds, point.price, active, step, noise)
    row_t = _ratio_test(rows, point.y, active, step)
    end, which, t, moved = UNHINDERED, 0, 1.0, 0
    if not is_newton or min(column_t, row_t) < 1.0:
        slope, t = max(dot(step.dy, step.residual, k), 0.0), 0.0
        curvature = _curvature(columns, active, rate) if is_newton else 0.0
        while True:
            stop = max(min(column_t, row_t), t)
            if curvature > 0.0 and slope < curvature * (stop - t):
                end, t = AT_PEAK, t + slope / curvature
                break
            slope, t = slope - curvature * (stop - t), stop
            if row_t <= column_t:
                end, which = AT_ROW, position_of(step.row_breakpoints, row_t)
                break
            j = position_of(step.breakpoints, column_t)
            drop = abs(rate[j]) * (bounds.high[j] - bounds.low[j])
            if j < columns.quadratic:
                curvature += _cross_quadratic(columns, bounds, active, step, j)
            elif drop < slope:
                slope, moved = slope - drop, _flip(bounds, point, active, step, terms, moved, j)
            else:
                end, which = AT_COLUMN, j
                break
            column_t = _least(step.breakpoints)
    _advance(point, active, step, t)
    moved = _move_quadratics(columns, bounds, point, active, step, terms, moved, end == UNHINDERED)
    add_terms(work.by_column, terms, moved, point.activity, len(point.activity))
    return end, which


@inlined
def _find_breakpoints(
    columns: Columns, bounds: Bounds, price: Floats, active: ActiveSet, step: Step, noise: float
) -> float:
    """Returns the earliest."""
    earliest = splat(ws.NEVER)
    for j in range(0, len(price), LANES):
        rate, state = load(step.price_change, j), load(active.state, j)
        gap = load(columns.cost, j) - load(price, j)
        moves = ((rate > noise) & (state == ws.LOW)) | ((rate < -noise) & (state == ws.HIGH))
        if j < columns.quadratic:
            curvature, is_free = load(columns.curvature, j), state == ws.FREE
            is_high = (state == ws.HIGH) | (is_free & (rate > 0.0))
            gap += curvature * where(is_high, load(bounds.high, j), load(bounds.low, j))
            moves = moves | (is_free & (curvature > 0.0) & (abs(rate) > noise))
        t = where(moves, gap / rate, ws.NEVER)
        store(step.breakpoints, j, t)
        earliest = lesser(t, earliest)
    return least_lane(earliest)


@inlined
def _least(breakpoints: Floats) -> float:
    earliest = splat(ws.NEVER)
    for j in range(0, len(breakpoints), LANES):
        earliest = lesser(load(breakpoints, j), earliest)
    return least_lane(earliest)


@inlined
def _curvature(columns: Columns, active: ActiveSet, rate: Floats) -> float:
    total = splat(0.0)
    for j in range(0, columns.quadratic, LANES):
        bend = load(rate, j) * load(rate, j) * load(columns.softness, j)
        total += where(load(active.state, j) == ws.FREE, bend, 0.0)
    return sum_lanes(total)


@inlined
def _ratio_test(rows: Rows, y: Floats, active: ActiveSet, step: Step) -> float:
    """Returns the t at which the first binding row's price leaves its range."""
    k, ends, earliest = active.size[ws.BINDING], step.row_breakpoints, splat(ws.NEVER)
    for a in range(k):  # the signs of dy follow no pattern, so a branch on them would be slow
        row, rate = np.uint64(active.binding[a]), step.dy[a]
        grows = rows.equality[row] | ((rate > 0.0) == (active.row_state[row] == ws.AT_LOWER))
        ends[a] = math.copysign(rows.penalty[row], rate) * grows - y[row]
    for a in range(0, k, LANES):
        rate = load(step.dy, a)
        t = lesser(where(rate != 0.0, load(ends, a) / rate, ws.NEVER), ws.NEVER)
        store(ends, a, t)
        earliest = lesser(t, earliest)
    return least_lane(earliest)


@inlined
def _flip(
    bounds: Bounds, point: Point, active: ActiveSet, step: Step, terms: Terms, moved: int, j: int
) -> int:
    """Takes a linear column to its other bound, and adds that to the `moved` terms."""
    is_rising = step.price_change[j] > 0.0
    before, point.x[j] = point.x[j], bounds.high[j] if is_rising else bounds.low[j]
    active.state[j], step.breakpoints[j] = ws.HIGH if is_rising else ws.LOW, ws.NEVER
    return add_term(terms, moved, j, point.x[j] - before)


@inlined
def _cross_quadratic(
    columns: Columns, bounds: Bounds, active: ActiveSet, step: Step, j: int
) -> float:
    """Frees the column or pins it to its far bound, and returns the change of curvature."""
    rate = step.price_change[j]
    bend = float(rate * rate * columns.softness[j])
    if active.state[j] == ws.FREE:
        active.state[j] = ws.HIGH if rate > 0.0 else ws.LOW
        step.breakpoints[j] = ws.NEVER
        return -bend
    active.state[j] = ws.FREE
    step.breakpoints[j] += columns.curvature[j] * (bounds.high[j] - bounds.low[j]) / abs(rate)
    return bend


@inlined
def _advance(point: Point, active: ActiveSet, step: Step, t: float) -> None:
    for a in range(active.size[ws.BINDING]):
        point.y[np.uint64(active.binding[a])] += t * step.dy[a]
    for j in range(0, len(point.price), LANES):
        store(point.price, j, load(point.price, j) + t * load(step.price_change, j))


@inlined
def _move_quadratics(
    columns: Columns,
    bounds: Bounds,
    point: Point,
    active: ActiveSet,
    step: Step,
    terms: Terms,
    moved: int,
    is_whole_step: bool,
) -> int:
    """Lets them follow their prices, and adds that to the `moved` terms.

    A whole step is added: taken from the prices anew, a flat cost would magnify their round-off.
    """
    for first in range(0, columns.quadratic, LANES):
        before, softness = load(point.x, first), load(columns.softness, first)
        wanted = (load(point.price, first) - load(columns.cost, first)) * softness
        if is_whole_step:
            wanted = before + load(step.price_change, first) * softness
        x = where(softness > 0.0, kkt.placed(bounds, active.state, first, wanted), before)
        store(point.x, first, x)
        store(step.quadratic_dx, first, x - before)
        changed = bits(x != before)
        while changed:
            j, changed = first + lowest_bit(changed), changed & (changed - 1)
            moved = add_term(terms, moved, j, step.quadratic_dx[j])
    return moved
