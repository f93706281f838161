"""The exact line search: walk along a price direction for as long as the dual rises.

The dual's slope falls smoothly while quadratic columns are free, and by a jump when a linear
column flips to its other bound. The walk ends where the slope reaches zero, or where a row's
price reaches zero or its penalty.
"""

import math

from lmpcast.engine.arrays import Floats
from lmpcast.engine.dictionary.program import Columns, Rows
from lmpcast.engine.dictionary.workspace import (
    ABOVE,
    BELOW,
    BINDING,
    FREE,
    HIGH,
    LOW,
    MARGINAL,
    NEVER,
    PIVOT_TOLERANCE,
    SLACK,
    Work,
    add_scaled,
    combine_rows,
    dot,
    price_range,
)
from lmpcast.engine.jit import inlined
from lmpcast.engine.simd import LANES, any_outside, least_lane, lesser, load, splat


@inlined
def line_search(columns: Columns, rows: Rows, work: Work, is_newton: bool) -> bool:
    """Moves the prices along `direction`. True if a Newton step went all the way unhindered."""
    k, times = work.size[BINDING], work.times
    combine_rows(rows, work, work.binding[:k], work.direction, work.rate, len(work.rate))
    _time_breakpoints(columns, work)
    row_time, place = _ratio_test(rows, work)
    time, column = _earliest(times)
    if is_newton and min(time, row_time) >= 1.0:
        _advance(work, 1.0)
        return True

    slope, step = max(dot(work.direction, work.residual, k), 0.0), 0.0
    curvature = 0.0
    for j in range(columns.quadratic):
        bend = work.rate[j] * work.rate[j] * columns.softness[j]
        curvature += bend if work.state[j] == FREE else 0.0
    while True:
        stop = max(min(time, row_time), step)
        if curvature > 0.0 and slope < curvature * (stop - step):
            _advance(work, step + slope / curvature)
            return False
        slope -= curvature * (stop - step)
        step = stop
        if row_time <= time:
            _advance(work, step)
            _release_row(rows, work, place)
            return False
        if column < columns.quadratic:
            curvature += _cross_quadratic(columns, work, column)
        else:
            drop = abs(work.rate[column]) * (work.high[column] - work.low[column])
            if drop >= slope:
                _advance(work, step)
                work.state[column] = FREE
                work.marginal[work.size[MARGINAL]] = column
                work.size[MARGINAL] += 1
                return False
            slope -= drop
            work.state[column] = HIGH if work.rate[column] > 0.0 else LOW
            times[column] = NEVER
        time, column = _earliest(times)


@inlined
def _time_breakpoints(columns: Columns, work: Work) -> None:
    """The step at which each column next changes state."""
    noise = 0.0
    for a in range(work.size[BINDING]):
        noise = max(noise, PIVOT_TOLERANCE * abs(work.direction[a]))
    for j in range(len(work.rate)):
        rate, state, low, high = work.rate[j], work.state[j], work.low[j], work.high[j]
        edge = high if (state == HIGH) | ((state == FREE) & (rate > 0.0)) else low
        time = (columns.cost[j] + columns.curvature[j] * edge - work.price[j]) / rate
        moves = ((rate > noise) & (state != HIGH)) | ((rate < -noise) & (state != LOW))
        work.times[j] = time if moves else NEVER
    for b in range(work.size[MARGINAL]):
        work.times[work.marginal[b]] = NEVER


@inlined
def _earliest(times: Floats) -> tuple[float, int]:
    lows = splat(NEVER)
    for first in range(0, len(times), LANES):
        lows = lesser(load(times, first), lows)
    least, column = least_lane(lows), 0
    if least == NEVER:
        return least, column
    while not any_outside(load(times, column), least, math.inf):
        column += LANES
    while times[column] > least:
        column += 1
    return least, column


@inlined
def _ratio_test(rows: Rows, work: Work) -> tuple[float, int]:
    """The step at which the first binding row's price leaves its range, and the row's place."""
    least, place = NEVER, 0
    for a in range(work.size[BINDING]):
        row, rate = work.binding[a], work.direction[a]
        if rate != 0.0:
            lowest, highest = price_range(rows, row, work.row_state[row])
            time = ((highest if rate > 0.0 else lowest) - work.y[row]) / rate
            if time < least:
                least, place = time, a
    return least, place


@inlined
def _cross_quadratic(columns: Columns, work: Work, j: int) -> float:
    """Frees the column or pins it to its far bound, and returns the change of curvature."""
    rate = work.rate[j]
    bend = float(rate * rate * columns.softness[j])
    if work.state[j] == FREE:
        work.state[j] = HIGH if rate > 0.0 else LOW
        work.times[j] = NEVER
        return -bend
    work.state[j] = FREE
    work.times[j] += columns.curvature[j] * (work.high[j] - work.low[j]) / abs(rate)
    return bend


@inlined
def _advance(work: Work, step: float) -> None:
    for a in range(work.size[BINDING]):
        work.y[work.binding[a]] += step * work.direction[a]
    add_scaled(work.price, step, work.rate, len(work.price))


@inlined
def _release_row(rows: Rows, work: Work, place: int) -> None:
    row = work.binding[place]
    lowest, highest = price_range(rows, row, work.row_state[row])
    price = highest if work.direction[place] > 0.0 else lowest
    work.y[row] = price
    work.row_state[row] = SLACK if price == 0.0 else BELOW if price > 0.0 else ABOVE
    work.size[BINDING] -= 1
    work.binding[place] = work.binding[work.size[BINDING]]
