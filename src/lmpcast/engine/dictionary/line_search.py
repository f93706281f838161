"""The exact line search: move the prices to y + t·dy for as long as the dual rises.

The dual's slope in t starts at dy·r, with r the residual, and column prices move at g = Aᵀ·dy.

- A free quadratic column follows its price, so the slope falls at the rate g²/q.
- A linear column flips to its other bound as its price passes its cost, so the slope drops by
  |g|·(high - low). If that is all the slope there is, the column becomes marginal.

A column changes state at a *breakpoint*, where its price meets its marginal cost at a bound. The
search takes them in order, until the slope is zero or a row's price reaches zero or its penalty.
"""

import math

from lmpcast.engine.arrays import Floats
from lmpcast.engine.dictionary import kkt
from lmpcast.engine.dictionary import workspace as ws
from lmpcast.engine.dictionary.program import Columns, Rows
from lmpcast.engine.dictionary.vectors import add_scaled, dot, sum_rows
from lmpcast.engine.dictionary.workspace import ActiveSet, Bounds, Point, Step, Work
from lmpcast.engine.jit import inlined
from lmpcast.engine.simd import LANES, any_outside, least_lane, lesser, load, splat


@inlined
def line_search(columns: Columns, rows: Rows, work: Work, is_newton: bool) -> bool:
    """Moves the prices along `dy`. True if a Newton step went all the way unhindered."""
    bounds, point, active, _, step, row_sum = work
    k, rate = active.size[ws.BINDING], step.price_change
    sum_rows(rows, active.binding[:k], step.dy, rate, len(rate), row_sum)
    _find_breakpoints(columns, bounds, point.price, active, step)
    row_t, position = _ratio_test(rows, point.y, active, step.dy)
    column_t, column = _earliest(step.breakpoints)
    if is_newton and min(column_t, row_t) >= 1.0:
        _advance(point, active, step, 1.0)
        return True

    slope, t, curvature = max(dot(step.dy, step.residual, k), 0.0), 0.0, 0.0
    for j in range(columns.quadratic):
        bend = rate[j] * rate[j] * columns.softness[j]
        curvature += bend if active.state[j] == ws.FREE else 0.0
    while True:
        stop = max(min(column_t, row_t), t)
        if curvature > 0.0 and slope < curvature * (stop - t):
            _advance(point, active, step, t + slope / curvature)
            return False
        slope -= curvature * (stop - t)
        t = stop
        if row_t <= column_t:
            _advance(point, active, step, t)
            _release_row(rows, point.y, active, position, step.dy[position] > 0.0)
            return False
        if column < columns.quadratic:
            curvature += _cross_quadratic(columns, bounds, active, step, column)
        else:
            drop = abs(rate[column]) * (bounds.high[column] - bounds.low[column])
            if drop >= slope:
                _advance(point, active, step, t)
                active.state[column] = ws.FREE
                active.marginal[active.size[ws.MARGINAL]] = column
                active.size[ws.MARGINAL] += 1
                return False
            slope -= drop
            active.state[column] = ws.HIGH if rate[column] > 0.0 else ws.LOW
            step.breakpoints[column] = ws.NEVER
        column_t, column = _earliest(step.breakpoints)


@inlined
def _find_breakpoints(
    columns: Columns, bounds: Bounds, price: Floats, active: ActiveSet, step: Step
) -> None:
    noise = 0.0
    for a in range(active.size[ws.BINDING]):
        noise = max(noise, ws.PIVOT_TOLERANCE * abs(step.dy[a]))
    for j in range(len(step.price_change)):
        rate, state = step.price_change[j], active.state[j]
        low, high = bounds.low[j], bounds.high[j]
        edge = high if (state == ws.HIGH) | ((state == ws.FREE) & (rate > 0.0)) else low
        t = (columns.cost[j] + columns.curvature[j] * edge - price[j]) / rate
        moves = ((rate > noise) & (state != ws.HIGH)) | ((rate < -noise) & (state != ws.LOW))
        step.breakpoints[j] = t if moves else ws.NEVER
    for b in range(active.size[ws.MARGINAL]):
        step.breakpoints[active.marginal[b]] = ws.NEVER


@inlined
def _earliest(breakpoints: Floats) -> tuple[float, int]:
    """The least t, and the first column that has it."""
    lows = splat(ws.NEVER)
    for first in range(0, len(breakpoints), LANES):
        lows = lesser(load(breakpoints, first), lows)
    least, column = least_lane(lows), 0
    if least == ws.NEVER:
        return least, column
    while not any_outside(load(breakpoints, column), least, math.inf):
        column += LANES
    while breakpoints[column] > least:
        column += 1
    return least, column


@inlined
def _ratio_test(rows: Rows, y: Floats, active: ActiveSet, dy: Floats) -> tuple[float, int]:
    """The t at which the first binding row's price leaves its range, and that row's position."""
    least, position = ws.NEVER, 0
    for a in range(active.size[ws.BINDING]):
        row, rate = active.binding[a], dy[a]
        if rate != 0.0:
            lowest, highest = kkt.price_range(rows, row, active.row_state[row])
            t = ((highest if rate > 0.0 else lowest) - y[row]) / rate
            if t < least:
                least, position = t, a
    return least, position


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
        point.y[active.binding[a]] += t * step.dy[a]
    add_scaled(point.price, t, step.price_change, len(point.price))


@inlined
def _release_row(rows: Rows, y: Floats, active: ActiveSet, position: int, is_rising: bool) -> None:
    """The row's price is at an end of its range, so the row turns slack or violated."""
    row = active.binding[position]
    lowest, highest = kkt.price_range(rows, row, active.row_state[row])
    y[row] = price = highest if is_rising else lowest
    active.row_state[row] = ws.SLACK if price == 0.0 else ws.BELOW if price > 0.0 else ws.ABOVE
    active.size[ws.BINDING] -= 1
    active.binding[position] = active.binding[active.size[ws.BINDING]]
