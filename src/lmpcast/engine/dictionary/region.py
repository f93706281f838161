"""Tier 1: a critical region's affine map, and the test of whether it holds a sample.

This is the paper's Theorem 1 in factored form. The polyhedron is never written out: the map gives
a candidate answer, and θ is in the region if that answer meets the optimality conditions.
"""

import math

import numpy as np

from lmpcast.engine.dictionary.factor import solve_marginals, solve_prices
from lmpcast.engine.dictionary.pivot import count_mispriced
from lmpcast.engine.dictionary.program import Columns, Rows
from lmpcast.engine.dictionary.record import (
    BOUND,
    COLUMNS,
    KEY,
    MARGIN,
    MARGINALS,
    PRICED,
    QUADRATIC,
    SIZE,
    SLOTS,
    USES,
    Arena,
    Region,
    open_region,
    record_size,
)
from lmpcast.engine.dictionary.workspace import (
    ABOVE,
    AT_LOWER,
    AT_UPPER,
    BELOW,
    BINDING,
    FREE,
    HIGH,
    LOW,
    MARGINAL,
    MW_TOLERANCE,
    PRICE_TOLERANCE,
    RESIDUAL_TOLERANCE,
    SLACK,
    Work,
    add_scaled,
    combine_rows,
    dot,
    fill,
    is_binding,
    is_mispriced,
    price_columns,
    price_range,
    row_dot,
    row_target,
    row_violation,
)
from lmpcast.engine.jit import inlined, routine

# The test's verdict: INSIDE, or a number for the condition that failed.
INSIDE, IMPRECISE = 0, 1
REFINEMENTS = 4
LARGEST_REFINEMENT = 1e-6  # $/MWh: the other columns were checked at the prices before it


@routine
def write_region(columns: Columns, rows: Rows, work: Work, arena: Arena) -> None:
    """Writes the active set in `work`, priced and factorised, at the start of the arena."""
    n, k, m = len(work.x), work.size[BINDING], work.size[MARGINAL]
    p, slots, key = k, 0, np.uint64(0)
    for i in range(len(rows.ids)):
        p += work.row_state[i] >= BELOW
        slots = i + 1 if work.row_state[i] != SLACK else slots
        key += rows.key[i] * np.uint64(work.row_state[i])
    for j in range(n):
        key += columns.key[j] * np.uint64(work.state[j] + 1)
    ints = arena.ints
    ints[SIZE], ints[USES], ints[SLOTS] = record_size(n, columns.quadratic, p, k, m), 0, slots
    ints[COLUMNS], ints[PRICED], ints[BOUND], ints[MARGINALS] = n, p, k, m
    ints[QUADRATIC] = columns.quadratic
    arena.keys[KEY] = key | np.uint64(1)  # zero marks an empty slot of the index

    region = open_region(arena, 0)
    _write_active_set(rows, work, region)
    for j in range(columns.quadratic):
        wanted = (work.price[j] - columns.cost[j]) * columns.softness[j]
        work.spare[j] = wanted if work.state[j] == FREE else 0.0
    for a in range(k):
        region.anchor[a] = row_dot(rows, work.binding[a], work.spare, columns.quadratic)
    _write_map(work, region)
    arena.floats[MARGIN] = _write_way_to_true_answer(columns, rows, work, region)


@inlined
def _write_active_set(rows: Rows, work: Work, region: Region) -> None:
    for j in range(len(work.state)):
        region.state[j] = work.state[j]
    for b in range(work.size[MARGINAL]):
        region.marginal[b] = work.marginal[b]
    place = work.size[BINDING]
    for a in range(place):
        region.row[a] = work.binding[a]
    for i in range(len(rows.ids)):
        if work.row_state[i] >= BELOW:
            region.row[place] = i
            place += 1
    for a in range(place):
        region.row_state[a], region.y[a] = work.row_state[region.row[a]], work.y[region.row[a]]


@inlined
def _write_map(work: Work, region: Region) -> None:
    k, m, basis = work.size[BINDING], work.size[MARGINAL], work.basis
    fill(region.map, 0.0, k * k)
    for b in range(m):
        for a in range(k):
            region.map[(k + b) * k + a] = basis[b, a]
    for move in range(m, k):
        for a in range(k):
            add_scaled(region.map[a * k :], basis[move, a], basis[move], k)
        if m > 0:
            for a in range(k):
                work.small[a] = dot(work.hessian[a], basis[move], k)
            for b in range(m):
                overlap = dot(basis[b], work.small, k)
                add_scaled(region.map[(k + b) * k :], -overlap, basis[move], k)


@inlined
def _write_way_to_true_answer(columns: Columns, rows: Rows, work: Work, region: Region) -> float:
    """Solves for the effect of taking the nudges away. Returns how far that moves x in all."""
    k, m, dy, dx = work.size[BINDING], work.size[MARGINAL], region.y_to_true, work.spare
    fill(dy, 0.0, k)
    for a in range(k, len(dy)):
        nudge = rows.penalty_nudge[region.row[a]]
        dy[a] = nudge if region.row_state[a] == ABOVE else -nudge
    for b in range(m):
        j = region.marginal[b]
        change = -columns.cost_nudge[j]
        for a in range(k, len(dy)):
            change -= dy[a] * rows.matrix[region.row[a], j]
        add_scaled(dy, change, work.basis[b], k)
    _move_quadratics(columns, rows, region, work)
    for a in range(k):
        row = region.row[a]
        nudge = rows.lower_nudge[row] if region.row_state[a] == AT_LOWER else rows.upper_nudge[row]
        work.residual[a] = -nudge - row_dot(rows, row, dx, columns.quadratic)
    solve_prices(work)
    solve_marginals(work)
    add_scaled(dy, 1.0, work.direction, k)
    _move_quadratics(columns, rows, region, work)
    distance = 0.0
    for j in range(columns.quadratic):
        region.quadratic_to_true[j] = dx[j]
        distance += abs(dx[j])
    for b in range(m):
        region.marginal_to_true[b] = work.small[b]
        distance += abs(work.small[b])
    return distance


@inlined
def _move_quadratics(columns: Columns, rows: Rows, region: Region, work: Work) -> None:
    combine_rows(rows, work, region.row, region.y_to_true, work.rate, columns.quadratic)
    for j in range(columns.quadratic):
        change = work.rate[j] * columns.softness[j]
        work.spare[j] = change if region.state[j] == FREE else 0.0


@inlined
def read_active_set(region: Region, work: Work) -> None:
    """The region's states and founding prices, as a start for the pivots."""
    for i in range(len(work.y)):
        work.y[i], work.row_state[i] = 0.0, SLACK
    for a in range(len(region.row)):
        work.y[region.row[a]], work.row_state[region.row[a]] = region.y[a], region.row_state[a]
    for j in range(len(work.state)):
        work.state[j] = region.state[j]


@inlined
def prices_are_consistent(columns: Columns, rows: Rows, work: Work) -> bool:
    """The conditions on `y` that do not depend on θ, for an active set from outside."""
    for i in range(len(rows.ids)):
        state, penalty = work.row_state[i], rows.penalty[i]
        lowest, highest = price_range(rows, i, state)
        if not is_binding(state):
            lowest = highest = 0.0 if state == SLACK else penalty if state == BELOW else -penalty
        if not lowest - PRICE_TOLERANCE <= work.y[i] <= highest + PRICE_TOLERANCE:
            return False
        if state == AT_UPPER and rows.equality[i]:
            return False
    price_columns(rows, work)
    return count_mispriced(columns, work) == 0


@inlined
def test_region(columns: Columns, rows: Rows, region: Region, work: Work) -> int:
    """Evaluates the map into `x`, `y` and `activity`, and returns the verdict.

    Where the prices cannot move, the linear columns' prices were checked when it was written.
    """
    x, n, k, m = work.x, len(work.x), len(region.anchor), len(region.marginal)
    for j in range(n):
        low, high = work.low[j], work.high[j]
        x[j] = high if region.state[j] == HIGH else low
    for j in range(columns.quadratic):
        x[j] = 0.0 if region.state[j] == FREE else x[j]
    for b in range(m):
        x[region.marginal[b]] = 0.0
    fill(work.y, 0.0, len(work.y))
    for a in range(len(region.row)):
        work.y[region.row[a]] = region.y[a]
    _measure_binding_rows(rows, region, work)
    add_scaled(work.residual, -1.0, region.anchor, k)

    error = 0.0
    for attempt in range(REFINEMENTS):
        for b in range(m):
            x[region.marginal[b]] += dot(region.map[(k + b) * k :], work.residual, k)
        verdict = _check_marginals(region, work)
        if verdict == INSIDE and k > m:
            verdict = _move_prices(rows, region, work)
        if verdict == INSIDE and columns.quadratic > 0 and attempt == 0:
            verdict = _check_priced_columns(columns, rows, region, work, k > m)
        elif verdict == INSIDE and k > m:
            verdict = _refine_quadratics(columns, rows, region, work)
        if verdict != INSIDE:
            return verdict
        error = _measure_binding_rows(rows, region, work)
        if error <= MW_TOLERANCE:
            break
    return _check_other_rows(rows, region, work) if error <= RESIDUAL_TOLERANCE else IMPRECISE


@inlined
def _column_verdict(column: int, is_above: bool) -> int:
    return 4 + 4 * column + is_above


@inlined
def _row_verdict(row: int, is_above: bool) -> int:
    return 6 + 4 * row + is_above


@inlined
def _measure_binding_rows(rows: Rows, region: Region, work: Work) -> float:
    error = 0.0
    for a in range(len(region.anchor)):
        row = region.row[a]
        work.activity[row] = row_dot(rows, row, work.x, len(work.x))
        work.residual[a] = row_target(work, row, region.row_state[a]) - work.activity[row]
        error += abs(work.residual[a])
    return error


@inlined
def _check_marginals(region: Region, work: Work) -> int:
    worst, verdict = MW_TOLERANCE, INSIDE
    for b in range(len(region.marginal)):
        j = region.marginal[b]
        excess = max(work.low[j] - work.x[j], work.x[j] - work.high[j])
        if excess > worst:
            worst, verdict = excess, _column_verdict(j, work.x[j] > work.high[j])
    if verdict != INSIDE and len(region.anchor) == 1:
        # With one row, the excess says how far along the merit order to look next.
        verdict += int(2 * math.sqrt(worst)) << 32
    return verdict


@inlined
def _move_prices(rows: Rows, region: Region, work: Work) -> int:
    k = len(region.anchor)
    for a in range(k):
        row = region.row[a]
        work.direction[a] = dot(region.map[a * k :], work.residual, k)
        work.y[row] += work.direction[a]
        lowest, highest = price_range(rows, row, region.row_state[a])
        if not lowest - PRICE_TOLERANCE <= work.y[row] <= highest + PRICE_TOLERANCE:
            return _row_verdict(row, work.y[row] > highest)
    return INSIDE


@inlined
def _check_priced_columns(
    columns: Columns, rows: Rows, region: Region, work: Work, prices_moved: bool
) -> int:
    """Sets the free quadratic columns, and checks each column's state against its price."""
    count, excess = len(work.x) if prices_moved else columns.quadratic, work.spare
    for a in range(len(region.row)):
        work.small[a] = work.y[region.row[a]]
    combine_rows(rows, work, region.row, work.small, work.price, count)
    wrong = 0
    for j in range(columns.quadratic):
        wanted = (work.price[j] - columns.cost[j]) * columns.softness[j]
        state, over_low, over_high = region.state[j], wanted - work.low[j], wanted - work.high[j]
        work.x[j] = wanted if state == FREE else work.x[j]
        outside = max(-over_low, over_high)
        excess[j] = over_low if state == LOW else -over_high if state == HIGH else outside
        wrong += excess[j] > MW_TOLERANCE
    if wrong:
        worst, most = 0, 0.0
        for j in range(columns.quadratic):
            if excess[j] > most:
                worst, most = j, excess[j]
        return _column_verdict(worst, work.x[worst] > work.high[worst])
    for j in range(columns.quadratic, count):
        if is_mispriced(region.state[j], work.price[j] - columns.cost[j]):
            return _column_verdict(j, False)
    return INSIDE


@inlined
def _refine_quadratics(columns: Columns, rows: Rows, region: Region, work: Work) -> int:
    """Moves them by the prices' last change, which is too small for the prices to hold."""
    binding = region.row[: len(region.anchor)]
    combine_rows(rows, work, binding, work.direction, work.rate, columns.quadratic)
    for j in range(columns.quadratic):
        if abs(work.rate[j]) > LARGEST_REFINEMENT:
            return IMPRECISE
        if region.state[j] == FREE:
            work.x[j] += work.rate[j] * columns.softness[j]
            if not work.low[j] - MW_TOLERANCE <= work.x[j] <= work.high[j] + MW_TOLERANCE:
                return _column_verdict(j, work.x[j] > work.high[j])
    return INSIDE


@inlined
def _check_other_rows(rows: Rows, region: Region, work: Work) -> int:
    """The first row to fail decides, so that rows added later leave old verdicts as they were."""
    for i in range(len(rows.ids)):
        work.row_state[i] = SLACK
    for a in range(len(region.row)):
        work.row_state[region.row[a]] = region.row_state[a]
    for i in range(len(rows.ids)):
        state = work.row_state[i]
        if not is_binding(state):
            work.activity[i] = row_dot(rows, i, work.x, len(work.x))
            if not row_violation(work, i, state, work.activity[i]) <= MW_TOLERANCE:
                return _row_verdict(i, work.activity[i] > work.row_high[i])
    return INSIDE
