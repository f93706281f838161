"""The optimality (KKT) conditions, which the pivots and the test of a region share.

With row prices y, a column's price is Aᵀy. A point is optimal when it agrees with every state:

    LOW, HIGH            x at that bound       price at most, at least its marginal cost c + qx
    FREE                 x within its bounds   price equal to its marginal cost
    SLACK                Ax within its bounds  y = 0
    AT_LOWER, AT_UPPER   Ax at that bound      y from 0 to +penalty, -penalty; either if an equality
    BELOW, ABOVE         Ax past that bound    y = +penalty, -penalty
"""

from lmpcast.engine.arrays import Floats, Ints, States
from lmpcast.engine.dictionary import workspace as ws
from lmpcast.engine.dictionary.program import Columns, Rows
from lmpcast.engine.dictionary.vectors import row_dot, sum_rows
from lmpcast.engine.dictionary.workspace import Bounds, Point, RowSum, Step
from lmpcast.engine.jit import inlined


@inlined
def price_columns(rows: Rows, point: Point, row_sum: RowSum) -> None:
    sum_rows(rows, row_sum.all_slots, point.y, point.price, len(point.price), row_sum)


@inlined
def price_range(rows: Rows, row: int, state: int) -> tuple[float, float]:
    """The prices that a binding row may have."""
    penalty = rows.penalty[row]
    if rows.equality[row]:
        return -penalty, penalty
    return (0.0, penalty) if state == ws.AT_LOWER else (-penalty, 0.0)


@inlined
def measure_residual(
    rows: Rows, bounds: Bounds, point: Point, binding: Ints, row_state: States, step: Step
) -> float:
    """Sets the binding rows' activities and residual. Returns the MW that they miss by in all."""
    error = 0.0
    for a in range(len(binding)):
        row = binding[a]
        point.activity[row] = row_dot(rows, row, point.x, len(point.x))
        target = bounds.row_low[row] if row_state[row] == ws.AT_LOWER else bounds.row_high[row]
        step.residual[a] = target - point.activity[row]
        error += abs(step.residual[a])
    return error


@inlined
def row_violation(bounds: Bounds, row: int, state: int, activity: float) -> float:
    """MW by which a row that is not binding contradicts its state."""
    under, over = bounds.row_low[row] - activity, activity - bounds.row_high[row]
    if state == ws.BELOW:
        return float(-under)
    return float(-over if state == ws.ABOVE else max(under, over))


@inlined
def worst_column(bounds: Bounds, x: Floats, listed: Ints, allowed: float) -> tuple[int, float]:
    """The position and MW of the listed column furthest out of bounds, or -1 if all are allowed."""
    position, worst = -1, allowed
    for b in range(len(listed)):
        j = listed[b]
        excess = max(bounds.low[j] - x[j], x[j] - bounds.high[j])
        if excess > worst:
            position, worst = b, excess
    return position, worst


@inlined
def is_mispriced(state: int, gain: float) -> bool:
    """Whether a linear column's state contradicts its price less its cost."""
    may_gain = (state == ws.HIGH) | (gain <= ws.PRICE_TOLERANCE)
    may_lose = (state == ws.LOW) | (gain >= -ws.PRICE_TOLERANCE)
    return not (may_gain & may_lose)


@inlined
def any_mispriced(columns: Columns, state: States, price: Floats) -> bool:
    first, wrong = columns.quadratic, 0
    state, price, cost = state[first:], price[first:], columns.cost[first:]
    for j in range(len(state)):  # counted, as a loop with no early exit vectorises
        wrong += is_mispriced(state[j], price[j] - cost[j])
    return wrong > 0


@inlined
def row_prices_fit(rows: Rows, row_state: States, y: Floats) -> bool:
    for i in range(len(rows.ids)):
        state, penalty = row_state[i], rows.penalty[i]
        least, most = price_range(rows, i, state)
        if not ws.is_binding(state):
            least = most = 0.0 if state == ws.SLACK else penalty if state == ws.BELOW else -penalty
        if not least - ws.PRICE_TOLERANCE <= y[i] <= most + ws.PRICE_TOLERANCE:
            return False
        if state == ws.AT_UPPER and rows.equality[i]:
            return False
    return True
