"""Tier 2: a dual active-set method, the same for linear and quadratic costs.

The dual function of the row prices y is concave and piecewise quadratic, and its gradient is the
rows' residual. A penalty only bounds y, so the prices of any region are a valid start for any θ.
Each round does one of two things:

- With a residual left on the working set, walk along the Newton direction, or along a ray.
- With none left, release the marginal column furthest out of bounds, or else bind the worst
  violated row. If there is neither, the active set is optimal.

The dual never falls. The caller's limit on rounds guards against cycling on round-off.
"""

from lmpcast.engine.arrays import Floats
from lmpcast.engine.dictionary import kkt
from lmpcast.engine.dictionary import workspace as ws
from lmpcast.engine.dictionary.factor import factorise, solve_marginals, solve_prices
from lmpcast.engine.dictionary.line_search import line_search
from lmpcast.engine.dictionary.program import Columns, Rows
from lmpcast.engine.dictionary.vectors import dot, row_dot
from lmpcast.engine.dictionary.workspace import ActiveSet, Bounds, Factor, Point, Step, Work
from lmpcast.engine.jit import inlined, routine

CUBIC_COST = 100_000  # a round counts as one more for each so many of (binding rows)³
ALLOWED_EXCESS = ws.MW_TOLERANCE / 2  # stricter than the region's test, so that the test passes


@routine
def pivot_to_optimum(columns: Columns, rows: Rows, work: Work, rounds: int) -> bool:
    """Starts from `y`, the rows' states and the marginal columns. Leaves the optimum's factor."""
    bounds, point, active, factor, step, row_sum = work
    ws.list_working_set(columns.quadratic, active)
    states_are_stale = True
    while rounds > 0:
        if states_are_stale:
            kkt.price_columns(rows, point, row_sum)
            _follow_prices(columns, bounds, point, active)
        k, m = active.size[ws.BINDING], active.size[ws.MARGINAL]
        rounds -= 1 + k**3 // CUBIC_COST
        shape = factorise(columns, rows, active, factor)
        states_are_stale = shape == ws.DEPENDENT
        if states_are_stale:
            continue
        _place_columns(columns, bounds, point, active)
        kkt.measure_residual(rows, bounds, point, active.binding[:k], active.row_state, step)
        if shape == ws.REGULAR:
            solve_prices(factor, step, k, m)
        else:
            _climb_ray(factor, step, shape, k)
        if k > m and not line_search(columns, rows, work, shape == ws.REGULAR):
            continue
        solve_marginals(factor, step, k, m)
        _complete_step(columns, point, active, step)
        if _release_marginal(bounds, point, active) or _bind_row(rows, bounds, point, active):
            continue
        _remove_drift(columns.cost, rows, point.y, active, factor, step)
        kkt.price_columns(rows, point, row_sum)
        states_are_stale = kkt.any_mispriced(columns, active.state, point.price)
        if not states_are_stale:
            return True
    return False


@inlined
def _follow_prices(columns: Columns, bounds: Bounds, point: Point, active: ActiveSet) -> None:
    """Gives every column but the marginal ones the state that its price calls for."""
    for j in range(len(point.price)):
        gain, curvature = point.price[j] - columns.cost[j], columns.curvature[j]
        is_low, is_high = gain <= curvature * bounds.low[j], gain >= curvature * bounds.high[j]
        active.state[j] = ws.LOW if is_low else ws.HIGH if is_high else ws.FREE
    for b in range(active.size[ws.MARGINAL]):
        active.state[active.marginal[b]] = ws.FREE


@inlined
def _place_columns(columns: Columns, bounds: Bounds, point: Point, active: ActiveSet) -> None:
    """Sets x from the states and prices, with the marginal columns at zero."""
    for j in range(len(point.x)):
        state, low, high = active.state[j], bounds.low[j], bounds.high[j]
        wanted = (point.price[j] - columns.cost[j]) * columns.softness[j]
        point.x[j] = wanted if state == ws.FREE else high if state == ws.HIGH else low


@inlined
def _climb_ray(factor: Factor, step: Step, ray: int, k: int) -> None:
    sign = 1.0 if dot(factor.basis[ray], step.residual, k) >= 0.0 else -1.0
    for a in range(k):
        step.dy[a] = sign * factor.basis[ray, a]


@inlined
def _complete_step(columns: Columns, point: Point, active: ActiveSet, step: Step) -> None:
    """Moves x to the working set's optimum.

    It adds the step: taken from the prices anew, a flat cost curve would magnify their round-off.
    """
    prices_moved = active.size[ws.BINDING] > active.size[ws.MARGINAL]
    for j in range(columns.quadratic if prices_moved else 0):
        change = step.price_change[j] * columns.softness[j]
        point.x[j] += change if active.state[j] == ws.FREE else 0.0
    for b in range(active.size[ws.MARGINAL]):
        point.x[active.marginal[b]] = step.marginal_dx[b]


@inlined
def _release_marginal(bounds: Bounds, point: Point, active: ActiveSet) -> bool:
    marginal = active.marginal[: active.size[ws.MARGINAL]]
    position, _ = kkt.worst_column(bounds, point.x, marginal, ALLOWED_EXCESS)
    if position >= 0:
        j = marginal[position]
        ws.drop_marginal(active, position, point.x[j] > bounds.high[j])
    return position >= 0


@inlined
def _bind_row(rows: Rows, bounds: Bounds, point: Point, active: ActiveSet) -> bool:
    worst, row = ALLOWED_EXCESS, -1
    for i in range(len(rows.ids)):
        state = active.row_state[i]
        if not ws.is_binding(state):
            point.activity[i] = row_dot(rows, i, point.x, len(point.x))
            excess = kkt.row_violation(bounds, i, state, point.activity[i])
            if excess > worst:
                worst, row = excess, i
    if row >= 0:
        state, is_over = active.row_state[row], point.activity[row] > bounds.row_high[row]
        is_upper = state == ws.ABOVE or (state == ws.SLACK and is_over)
        active.row_state[row] = ws.AT_UPPER if is_upper and not rows.equality[row] else ws.AT_LOWER
        active.binding[active.size[ws.BINDING]] = row
        active.size[ws.BINDING] += 1
    return row >= 0


@inlined
def _remove_drift(
    cost: Floats, rows: Rows, y: Floats, active: ActiveSet, factor: Factor, step: Step
) -> None:
    """Round-off in the steps moves the marginal columns' prices off their costs: y += Lᵀ·drift."""
    for b in range(active.size[ws.MARGINAL]):
        j = active.marginal[b]
        step.drift[b] = cost[j]
        for i in range(len(rows.ids)):
            if y[i] != 0.0:
                step.drift[b] -= y[i] * rows.matrix[i, j]
    for b in range(active.size[ws.MARGINAL]):
        for a in range(active.size[ws.BINDING]):
            y[active.binding[a]] += step.drift[b] * factor.basis[b, a]
