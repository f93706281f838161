"""Tier 2: a dual active-set method, the same for linear and quadratic costs.

The dual function of the row prices y is concave and piecewise quadratic, and its gradient is the
rows' residual. A penalty only bounds y, so the prices of any region are a valid start for any θ.
Each round does one of two things:

- With a residual left on the working set, walk along the Newton direction, or along a ray.
- With none left, release the marginal column furthest out of bounds, or else bind the worst
  violated row. If there is neither, the active set is optimal.

The dual never falls. The caller's limit on rounds guards against cycling on round-off.
"""

from lmpcast.engine.dictionary.factor import (
    DEPENDENT,
    REGULAR,
    drop_marginal,
    factorise,
    solve_marginals,
    solve_prices,
)
from lmpcast.engine.dictionary.line_search import line_search
from lmpcast.engine.dictionary.program import Columns, Rows
from lmpcast.engine.dictionary.workspace import (
    ABOVE,
    AT_LOWER,
    AT_UPPER,
    BINDING,
    FREE,
    HIGH,
    LOW,
    MARGINAL,
    MW_TOLERANCE,
    SLACK,
    Work,
    dot,
    is_binding,
    is_mispriced,
    price_columns,
    row_dot,
    row_target,
    row_violation,
)
from lmpcast.engine.jit import inlined, routine

CUBIC_COST = 100_000  # a round counts as one more for each so many of (binding rows)³
PIVOT_THRESHOLD = MW_TOLERANCE / 2  # stricter than the check that follows, so that it passes


@routine
def pivot_to_optimum(columns: Columns, rows: Rows, work: Work, rounds: int) -> bool:
    """Starts from `y`, `row_state` and the marginal columns in `state`. Leaves the factor."""
    list_working_set(columns, rows, work)
    _follow_prices(columns, rows, work)
    while rounds > 0:
        rounds -= 1 + work.size[BINDING] ** 3 // CUBIC_COST
        shape = factorise(columns, rows, work)
        if shape == DEPENDENT:
            _follow_prices(columns, rows, work)
            continue
        _measure_residual(columns, rows, work)
        if shape == REGULAR:
            solve_prices(work)
        else:
            _point_uphill(work, shape)
        is_vertex = work.size[BINDING] == work.size[MARGINAL]
        if not is_vertex and not line_search(columns, rows, work, shape == REGULAR):
            continue
        _settle(columns, work, not is_vertex)
        if _release_bound(work) or _bind_row(rows, work):
            continue
        if not _repair_drift(columns, rows, work):
            return True
    return False


@inlined
def list_working_set(columns: Columns, rows: Rows, work: Work) -> None:
    k = m = 0
    for i in range(len(rows.ids)):
        if is_binding(work.row_state[i]):
            work.binding[k] = i
            k += 1
    for j in range(columns.quadratic, len(work.state)):
        if work.state[j] == FREE:
            work.marginal[m] = j
            m += 1
    work.size[BINDING], work.size[MARGINAL] = k, m


@routine
def _follow_prices(columns: Columns, rows: Rows, work: Work) -> None:
    """Gives every column but the marginal ones the state that its price calls for."""
    price_columns(rows, work)
    for j in range(len(work.price)):
        gain, curvature = work.price[j] - columns.cost[j], columns.curvature[j]
        is_low, is_high = gain <= curvature * work.low[j], gain >= curvature * work.high[j]
        work.state[j] = LOW if is_low else HIGH if is_high else FREE
    for b in range(work.size[MARGINAL]):
        work.state[work.marginal[b]] = FREE


@inlined
def _measure_residual(columns: Columns, rows: Rows, work: Work) -> None:
    """Sets x from the states and prices, with the marginal columns at zero."""
    x = work.x
    for j in range(len(x)):
        state, low, high = work.state[j], work.low[j], work.high[j]
        wanted = (work.price[j] - columns.cost[j]) * columns.softness[j]
        x[j] = wanted if state == FREE else high if state == HIGH else low
    for a in range(work.size[BINDING]):
        row = work.binding[a]
        target = row_target(work, row, work.row_state[row])
        work.residual[a] = target - row_dot(rows, row, x, len(x))


@inlined
def _point_uphill(work: Work, ray: int) -> None:
    k = work.size[BINDING]
    sign = 1.0 if dot(work.basis[ray], work.residual, k) >= 0.0 else -1.0
    for a in range(k):
        work.direction[a] = sign * work.basis[ray, a]


@inlined
def _settle(columns: Columns, work: Work, prices_moved: bool) -> None:
    """Completes x at the working set's optimum.

    It adds the step: taken from the prices anew, a flat cost curve would magnify their round-off.
    """
    for j in range(columns.quadratic if prices_moved else 0):
        change = work.rate[j] * columns.softness[j]
        work.x[j] += change if work.state[j] == FREE else 0.0
    solve_marginals(work)
    for b in range(work.size[MARGINAL]):
        work.x[work.marginal[b]] = work.small[b]


@inlined
def _release_bound(work: Work) -> bool:
    worst, place = PIVOT_THRESHOLD, -1
    for b in range(work.size[MARGINAL]):
        j = work.marginal[b]
        excess = max(work.low[j] - work.x[j], work.x[j] - work.high[j])
        if excess > worst:
            worst, place = excess, b
    if place >= 0:
        j = work.marginal[place]
        drop_marginal(work, place, HIGH if work.x[j] > work.high[j] else LOW)
    return place >= 0


@inlined
def _bind_row(rows: Rows, work: Work) -> bool:
    worst, row = PIVOT_THRESHOLD, -1
    for i in range(len(rows.ids)):
        state = work.row_state[i]
        if not is_binding(state):
            work.activity[i] = row_dot(rows, i, work.x, len(work.x))
            excess = row_violation(work, i, state, work.activity[i])
            if excess > worst:
                worst, row = excess, i
    if row >= 0:
        state = work.row_state[row]
        is_upper = state == ABOVE or (state == SLACK and work.activity[row] > work.row_high[row])
        work.row_state[row] = AT_UPPER if is_upper and not rows.equality[row] else AT_LOWER
        work.binding[work.size[BINDING]] = row
        work.size[BINDING] += 1
    return row >= 0


@inlined
def _repair_drift(columns: Columns, rows: Rows, work: Work) -> bool:
    """Prices the marginal columns at cost again. True if a column then had to change sides."""
    k = work.size[BINDING]
    for b in range(work.size[MARGINAL]):
        j = work.marginal[b]
        work.small[b] = columns.cost[j]
        for i in range(len(rows.ids)):
            if work.y[i] != 0.0:
                work.small[b] -= work.y[i] * rows.matrix[i, j]
    for b in range(work.size[MARGINAL]):
        for a in range(k):
            work.y[work.binding[a]] += work.small[b] * work.basis[b, a]
    price_columns(rows, work)
    if count_mispriced(columns, work) == 0:
        return False
    _follow_prices(columns, rows, work)
    return True


@inlined
def count_mispriced(columns: Columns, work: Work) -> int:
    first = columns.quadratic
    state, price, cost = work.state[first:], work.price[first:], columns.cost[first:]
    wrong = 0
    for j in range(len(state)):
        wrong += is_mispriced(state[j], price[j] - cost[j])
    return wrong
