"""Tier 2: a dual active-set method, the same for linear and quadratic costs.

The dual function of the row prices y is concave and piecewise quadratic, and its gradient is the
rows' residual. A penalty only bounds y, so the prices of any region are a valid start for any θ.
Each round does one of two things:

- With a residual left on the working set, walk along the Newton direction, or along a ray.
- With none left, release a marginal column that is out of bounds, or bind a violated row. If there
  is neither, the active set is optimal.

The factor, the prices and the rows' activities are all updated, not computed anew. Each round
measures what the factor failed to do, and a factor that has drifted is replaced.

The dual never falls. The caller's limit on rounds guards against cycling on round-off.
"""

import numpy as np

from lmpcast.engine.arrays import Floats
from lmpcast.engine.dictionary import factor as fa
from lmpcast.engine.dictionary import kkt
from lmpcast.engine.dictionary import workspace as ws
from lmpcast.engine.dictionary.line_search import AT_COLUMN, AT_ROW, UNHINDERED, line_search
from lmpcast.engine.dictionary.program import Columns, Rows
from lmpcast.engine.dictionary.vectors import (
    add_term,
    add_terms,
    clear,
    lane_dot,
    largest_size,
    position_of,
    row_dot,
    sum_rows,
)
from lmpcast.engine.dictionary.workspace import ActiveSet, Bounds, Factor, Point, Step, Terms, Work
from lmpcast.engine.jit import inlined
from lmpcast.engine.simd import LANES, greater, greatest_lane, load, splat, store, where

SQUARE_COST = 100_000  # a round counts as one more for each so many of (binding rows)²
ALLOWED_EXCESS = ws.MW_TOLERANCE / 2  # stricter than the region's test, so that the test passes
DRIFT = ws.PIVOT_TOLERANCE / 100  # relative error of a step: far below what could pass for a pivot

# How a step of the prices ends.
ARRIVED, STOPPED, DRIFTED = range(3)


@inlined
def pivot_to_optimum(
    columns: Columns, rows: Rows, work: Work, rounds: int, is_factorised: bool
) -> bool:
    """Starts from `y`, the rows' states and the marginal columns. Leaves the optimum's factor."""
    active, factor, is_placed = work.active, work.factor, False
    while rounds > 0:
        k = active.size[ws.BINDING]
        if not is_factorised:
            start_afresh(columns, rows, work)
            k, is_factorised, is_placed = active.size[ws.BINDING], True, False
            rounds -= k**3 // SQUARE_COST
        if not is_placed:
            _place_columns(columns, rows, work)
            is_placed = True
        rounds -= 1 + k**2 // SQUARE_COST
        work.effort[ws.ROUNDS] += 1
        missed = _measure_residual(work.bounds, work.point, active, work.step)
        if k > active.size[ws.MARGINAL]:
            end = _move_prices(columns, rows, work)
            is_factorised = end != DRIFTED
            if end != ARRIVED:
                continue
            _measure_residual(work.bounds, work.point, active, work.step)
        missed += _move_marginals(work)
        left = _measure_residual(work.bounds, work.point, active, work.step)
        if not left <= ws.MW_TOLERANCE + DRIFT * missed and factor.size[ws.UPDATES]:
            is_factorised = False
        elif not _mend_worst(rows, work):
            price_marginals_at_cost(columns, work)
            kkt.price_columns(rows, work)
            if kkt.prices_fit(columns, rows, work.point, active):
                return True
            is_factorised = False
    return False


@inlined
def start_afresh(columns: Columns, rows: Rows, work: Work) -> bool:
    """Factorises the states, and mends prices that do not fit them, as another program's may not.

    Returns whether the working set could stay as it was.
    """
    y, active = work.point.y, work.active
    work.effort[ws.FACTORISATIONS] += 1
    clear(work.step.residual, 0, len(y))
    for i in range(len(rows.ids)):  # an answer's prices have had their nudges removed
        if active.row_state[i] >= ws.BELOW:
            y[i] = rows.penalty[i] if active.row_state[i] == ws.BELOW else -rows.penalty[i]
    is_whole = fa.factorise(columns, work.by_column, active, work.factor)
    price_marginals_at_cost(columns, work)
    if kkt.binding_prices_fit(rows, y, active):
        return is_whole
    for row in active.binding[: active.size[ws.BINDING]]:
        lowest, highest = kkt.price_range(rows, row, active.row_state[row])
        y[row] = min(max(y[row], lowest), highest)
    for b in range(active.size[ws.MARGINAL] - 1, -1, -1):
        j = active.marginal[b]
        if not abs(lane_dot(work.by_column, j, y, len(y)) - columns.cost[j]) <= ws.PRICE_TOLERANCE:
            active.state[j] = ws.LOW
            fa.drop_marginal(active, work.factor, b)
    return False


@inlined
def price_marginals_at_cost(columns: Columns, work: Work) -> None:
    """Round-off in the steps moves the marginal columns' prices off their costs: y += Lᵀ·gap."""
    y, active, dy, size = work.point.y, work.active, work.step.dy, 0
    k = active.size[ws.BINDING]
    for b in range(active.size[ws.MARGINAL]):
        j = active.marginal[b]
        gap = columns.cost[j] - lane_dot(work.by_column, j, y, len(y))
        size = add_term(work.terms, size, b, gap)
    clear(dy, 0, k)
    add_terms(work.factor.basis, work.terms, size, dy, k)
    for a in range(k):
        y[active.binding[a]] += dy[a]


@inlined
def _place_columns(columns: Columns, rows: Rows, work: Work) -> None:
    """Gives all but the marginal columns the states and MW that their prices call for."""
    bounds, point, states = work.bounds, work.point, work.active.state
    kkt.price_columns(rows, work)
    for j in range(0, len(states), LANES):
        state, gain = load(states, j), load(point.price, j) - load(columns.cost, j)
        wanted = gain * load(columns.softness, j)
        is_kept = (state == ws.FREE) | (abs(gain) <= ws.PRICE_TOLERANCE)
        state = where(is_kept, state, where(gain > 0.0, ws.HIGH, ws.LOW))
        if j < columns.quadratic:
            not_low = where(wanted >= load(bounds.high, j), ws.HIGH, ws.FREE)
            followed = where(wanted <= load(bounds.low, j), ws.LOW, not_low)
            state = where(load(columns.softness, j) > 0.0, followed, state)
        store(states, j, state)
        store(point.x, j, kkt.placed(bounds, states, j, wanted))
    for i in range(len(rows.ids)):
        point.activity[i] = row_dot(rows, i, point.x, len(point.x))
    fa.follow_quadratics(columns, work.by_column, work.active, work.factor)


@inlined
def _measure_residual(bounds: Bounds, point: Point, active: ActiveSet, step: Step) -> float:
    """Returns the most MW by which a binding row misses its bound."""
    k, most = active.size[ws.BINDING], splat(0.0)
    for i in range(0, len(point.activity), LANES):
        state, activity = load(active.row_state, i), load(point.activity, i)
        at_upper = where(state == ws.AT_UPPER, load(bounds.row_high, i) - activity, 0.0)
        residual = where(state == ws.AT_LOWER, load(bounds.row_low, i) - activity, at_upper)
        store(step.row_residual, i, residual)
        most = greater(abs(residual), most)
    clear(step.residual, k - k % LANES, k % LANES)
    for a in range(k):
        step.residual[a] = step.row_residual[np.uint64(active.binding[a])]
    return greatest_lane(most)


@inlined
def _move_prices(columns: Columns, rows: Rows, work: Work) -> int:
    """One line search, and the change of the working set that ends it."""
    active, factor, step, rate = work.active, work.factor, work.step, work.step.price_change
    k, m = active.size[ws.BINDING], active.size[ws.MARGINAL]
    is_newton = factor.size[ws.CURVED] > 0 and fa.settle_moves(active, factor, work.terms)
    if is_newton:
        fa.solve_prices(factor, step, work.terms, m, k, k)
    else:
        _climb_ray(factor, step, m + factor.size[ws.SETTLED], k)
    sum_rows(rows, active.binding[:k], step.dy, rate, len(rate), work.terms)
    size, error = largest_size(step.dy, 0, k), 0.0
    for b in range(m):
        error = max(error, abs(rate[np.uint64(active.marginal[b])]))
    if error > DRIFT * size and factor.size[ws.UPDATES]:
        return DRIFTED
    end, which = line_search(columns, rows, work, is_newton, ws.PIVOT_TOLERANCE * size)
    if end == UNHINDERED:
        return ARRIVED
    if columns.quadratic:
        fa.follow_quadratics(columns, work.by_column, active, factor)
    if end == AT_COLUMN:
        active.state[which] = ws.FREE
        return STOPPED if fa.add_marginal(work.by_column, active, factor, which) else DRIFTED
    if end == AT_ROW:
        _release_row(rows, work.point.y, active, which, step.dy[which] > 0.0)
        return STOPPED if fa.drop_binding(active, factor, which) else DRIFTED
    return STOPPED


@inlined
def _climb_ray(factor: Factor, step: Step, ray: int, k: int) -> None:
    sign = 1.0 if lane_dot(factor.basis, ray, step.residual, k) >= 0.0 else -1.0
    for a in range(0, k, LANES):
        store(step.dy, a, sign * load(factor.basis, ray * factor.basis.shape[1] + a))


@inlined
def _release_row(rows: Rows, y: Floats, active: ActiveSet, position: int, is_rising: bool) -> None:
    """The row's price is at an end of its range, so the row turns slack or violated."""
    row = active.binding[position]
    lowest, highest = kkt.price_range(rows, row, active.row_state[row])
    y[row] = price = highest if is_rising else lowest
    active.row_state[row] = ws.SLACK if price == 0.0 else ws.BELOW if price > 0.0 else ws.ABOVE


@inlined
def _move_marginals(work: Work) -> float:
    """Closes the residual by dx = L·r, and returns the MW that they move in all."""
    point, active, moved, distance = work.point, work.active, 0, 0.0
    for b in range(active.size[ws.MARGINAL]):
        dx = lane_dot(work.factor.basis, b, work.step.residual, active.size[ws.BINDING])
        point.x[np.uint64(active.marginal[b])] += dx
        moved, distance = add_term(work.terms, moved, active.marginal[b], dx), distance + abs(dx)
    add_terms(work.by_column, work.terms, moved, point.activity, len(point.activity))
    return distance


@inlined
def _mend_worst(rows: Rows, work: Work) -> bool:
    """Releases a marginal column or binds a row, whichever makes the dual rise more steeply."""
    bounds, point, active = work.bounds, work.point, work.active
    position, steepness = _steepest_marginal(bounds, point.x, active, work.factor, work.terms)
    row_steepness = _steepest_row(bounds, point, active, work.factor)
    if row_steepness > steepness:
        row = position_of(point.row_steepness, row_steepness)
        state, is_over = active.row_state[row], point.activity[row] > bounds.row_high[row]
        is_upper = state == ws.ABOVE or (state == ws.SLACK and is_over)
        active.row_state[row] = ws.AT_UPPER if is_upper and not rows.equality[row] else ws.AT_LOWER
        fa.add_binding(rows, active, work.factor, work.terms, row)
        return True
    if position >= 0:
        j = active.marginal[position]
        before, is_high = point.x[j], point.x[j] > bounds.high[j]
        active.state[j] = ws.HIGH if is_high else ws.LOW
        point.x[j] = bounds.high[j] if is_high else bounds.low[j]
        moved = add_term(work.terms, 0, j, point.x[j] - before)
        add_terms(work.by_column, work.terms, moved, point.activity, len(point.activity))
        fa.drop_marginal(active, work.factor, position)
    return position >= 0


@inlined
def _steepest_marginal(
    bounds: Bounds, x: Floats, active: ActiveSet, factor: Factor, terms: Terms
) -> tuple[int, float]:
    """Dual steepest edge: the greatest (MW out of bounds)² over |its row of L|², or -1 if none."""
    outside, position, steepest = 0, -1, 0.0
    for b in range(active.size[ws.MARGINAL]):
        j = np.uint64(active.marginal[b])
        excess = max(bounds.low[j] - x[j], x[j] - bounds.high[j])
        outside = add_term(terms, outside, b, excess * (excess > ALLOWED_EXCESS))
    for term in range(outside):
        b = terms.row[term]
        length = lane_dot(factor.basis, b, factor.basis[np.uint64(b)], active.size[ws.BINDING])
        steepness = terms.weight[term] ** 2 / length
        if steepness > steepest:
            position, steepest = b, steepness
    return position, steepest


@inlined
def _steepest_row(bounds: Bounds, point: Point, active: ActiveSet, factor: Factor) -> float:
    """Likewise for the rows that contradict their states. Returns the steepness, or 0 if none.

    A move's length would take k² to find. It changes little, so the row's last one stands in.
    """
    most = splat(0.0)
    for i in range(0, len(point.activity), LANES):
        state, activity = load(active.row_state, i), load(point.activity, i)
        under, over = load(bounds.row_low, i) - activity, activity - load(bounds.row_high, i)
        violated = where(state == ws.BELOW, -under, where(state == ws.ABOVE, -over, 0.0))
        excess = where(state == ws.SLACK, greater(under, over), violated)
        length = greater(load(factor.move_length, i), 1.0)
        steepness = where(excess > ALLOWED_EXCESS, excess * excess / length, 0.0)
        store(point.row_steepness, i, steepness)
        most = greater(steepness, most)
    return greatest_lane(most)
