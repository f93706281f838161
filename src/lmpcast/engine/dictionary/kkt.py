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
from lmpcast.engine.dictionary.vectors import sum_rows, two_row_dots
from lmpcast.engine.dictionary.workspace import ActiveSet, Bounds, Point, Step, Work
from lmpcast.engine.jit import inlined
from lmpcast.engine.simd import LANES, Lanes, bits, load, lowest_bit, where


@inlined
def price_columns(rows: Rows, work: Work) -> None:
    point = work.point
    sum_rows(rows, work.all_slots, point.y, point.price, len(point.price), work.terms)


@inlined
def price_range(rows: Rows, row: int, state: int) -> tuple[float, float]:
    """The prices that a binding row may have."""
    penalty, is_equality = rows.penalty[row], rows.equality[row]
    lowest = -penalty if is_equality | (state != ws.AT_LOWER) else 0.0
    return lowest, penalty if is_equality | (state == ws.AT_LOWER) else 0.0


@inlined
def measure_residual(
    rows: Rows, bounds: Bounds, point: Point, binding: Ints, row_state: States, step: Step
) -> float:
    """Sets the binding rows' activities and residual. Returns the MW that they miss by in all."""
    error = 0.0
    for a in range(0, len(binding), 2):
        one, other = binding[a], binding[min(a + 1, len(binding) - 1)]
        point.activity[one], point.activity[other] = two_row_dots(rows, one, other, point.x)
    for a in range(len(binding)):
        row = binding[a]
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
def placed(bounds: Bounds, states: States, first: int, free: Lanes) -> Lanes:
    """The MW of a stretch of columns: `free` for the free ones, and a bound for the others."""
    state = load(states, first)
    bound = where(state == ws.HIGH, load(bounds.high, first), load(bounds.low, first))
    return where(state == ws.FREE, free, bound)


@inlined
def first_mispriced(columns: Columns, states: States, price: Floats) -> int:
    """The first linear column whose state contradicts its price less its cost, or -1."""
    for j in range(columns.quadratic // LANES * LANES, len(price), LANES):
        state, gain = load(states, j), load(price, j) - load(columns.cost, j)
        may_gain = (state == ws.HIGH) | (gain <= ws.PRICE_TOLERANCE)
        may_lose = (state == ws.LOW) | (gain >= -ws.PRICE_TOLERANCE)
        wrong = bits(~(may_gain & may_lose) & (load(columns.softness, j) == 0.0))
        if wrong:
            return j + lowest_bit(wrong)
    return -1


@inlined
def binding_prices_fit(rows: Rows, y: Floats, active: ActiveSet) -> bool:
    wrong = 0
    for row in active.binding[: active.size[ws.BINDING]]:
        least, most = price_range(rows, row, active.row_state[row])
        wrong += not least - ws.PRICE_TOLERANCE <= y[row] <= most + ws.PRICE_TOLERANCE
    return wrong == 0


@inlined
def prices_fit(columns: Columns, rows: Rows, point: Point, active: ActiveSet) -> bool:
    """The conditions that are the same for every θ: on the linear columns and the binding rows."""
    are_columns_right = first_mispriced(columns, active.state, point.price) < 0
    return are_columns_right and binding_prices_fit(rows, point.y, active)
