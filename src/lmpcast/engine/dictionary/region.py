"""Tier 1: a critical region's affine map, and the test of whether it holds a sample.

This is the paper's Theorem 1 in factored form. Fix an active set, and the prices y₀ of the sample
that founded it. For another θ, put the columns that are not free at their bounds, the marginal ones
at zero, and the free quadratic ones where y₀ puts them. That leaves a residual r on the binding
rows, which is affine in θ. In the terms of factor.py, the answer is then

    y = y₀ + Zᵀ·Z·r,    x[M] = L·(I - H·Zᵀ·Z)·r,    x[F] = Q⁻¹·(Aᵀy - c)[F].

The region stores these two matrices. Its polyhedron is never written out: θ is in the region if
this answer meets the optimality conditions.
"""

import math

import numpy as np

from lmpcast.engine.arrays import Floats
from lmpcast.engine.dictionary import kkt, record
from lmpcast.engine.dictionary import workspace as ws
from lmpcast.engine.dictionary.factor import detach_marginals
from lmpcast.engine.dictionary.held import held_activity, hold_afresh, hold_instead
from lmpcast.engine.dictionary.nudges import write_correction
from lmpcast.engine.dictionary.program import Columns, Rows
from lmpcast.engine.dictionary.record import Arena, Region
from lmpcast.engine.dictionary.vectors import (
    add_term,
    add_terms,
    clear,
    dot,
    position_of,
    row_dot,
    sum_rows,
)
from lmpcast.engine.dictionary.workspace import (
    ActiveSet,
    Bounds,
    Factor,
    Held,
    Point,
    Step,
    Terms,
    Work,
)
from lmpcast.engine.jit import inlined
from lmpcast.engine.simd import (
    LANES,
    bits,
    greater,
    greatest_lane,
    lesser,
    load,
    splat,
    store,
    where,
)

# The test's verdict: INSIDE, IMPRECISE, or a number for the column or row that failed, and how.
INSIDE, IMPRECISE, COLUMN, ROW = 0, 1, 4, 6
REFINEMENTS = 4  # times that the map is applied to what is left of the residual, at most
RESIDUAL_TOLERANCE = 1e-7  # MW on the binding rows, once refinement has done what it can
LARGEST_REFINEMENT = 1e-6  # $/MWh: the other columns were checked at the prices before it


@inlined
def write_region(columns: Columns, rows: Rows, work: Work, arena: Arena) -> None:
    """Writes the active set in `work`, priced and factorised, at the start of the arena."""
    point, active, factor = work.point, work.active, work.factor
    detach_marginals(active, factor, work.terms)
    _write_header(columns, rows, active, arena)
    region = record.open_region(arena, int(np.int64(0)))
    _write_active_set(point, active, region)
    _write_free_activity(columns, rows, point, region)
    _write_price_map(factor, region, work.step, work.terms)
    _write_marginal_map(factor, region)
    correction_mw = write_correction(columns, rows, region, factor, work.step, work.terms)
    arena.floats[record.CORRECTION] = correction_mw


@inlined
def _write_header(columns: Columns, rows: Rows, active: ActiveSet, arena: Arena) -> None:
    n, q = len(active.state), columns.quadratic
    k, m = active.size[ws.BINDING], active.size[ws.MARGINAL]
    p, slots, key, ints = k, 0, np.uint64(0), arena.ints
    for i in range(len(rows.ids)):
        p += active.row_state[i] >= ws.BELOW
        slots = i + 1 if active.row_state[i] != ws.SLACK else slots
        key += rows.key[i] * np.uint64(active.row_state[i])
    for j in range(n):
        key += columns.key[j] * np.uint64(active.state[j] + 1)
    ints[record.SIZE], ints[record.USES] = record.record_size(n, q, p, k, m), 0
    ints[record.COLUMNS], ints[record.QUADRATIC], ints[record.MARGINAL] = n, q, m
    ints[record.SLOTS], ints[record.PRICED], ints[record.BINDING] = slots, p, k
    arena.keys[record.KEY_SUM] = key
    arena.keys[record.KEY] = key | np.uint64(1)  # zero marks an empty bucket of the index


@inlined
def _write_active_set(point: Point, active: ActiveSet, region: Region) -> None:
    for j in range(0, len(region.state), LANES):
        store(region.state, j, load(active.state, j))
    for b in range(len(region.marginal)):
        region.marginal[b] = active.marginal[b]
    priced = len(region.binding)
    for a in range(priced):
        region.row[a] = active.binding[a]
    for i in range(len(active.row_state)):
        if active.row_state[i] >= ws.BELOW:
            region.row[priced] = i
            priced += 1
    for a in range(priced):
        region.row_state[a], region.y[a] = active.row_state[region.row[a]], point.y[region.row[a]]


@inlined
def _write_free_activity(columns: Columns, rows: Rows, point: Point, region: Region) -> None:
    for j in range(0, columns.quadratic, LANES):
        wanted = (load(point.price, j) - load(columns.cost, j)) * load(columns.softness, j)
        store(point.free_x, j, where(load(region.state, j) == ws.FREE, wanted, 0.0))
    for a in range(len(region.binding)):
        region.free_activity[a] = row_dot(rows, region.binding[a], point.free_x, columns.quadratic)


@inlined
def _write_price_map(factor: Factor, region: Region, step: Step, terms: Terms) -> None:
    """Zᵀ·Z, each of whose rows is a weighted sum of the price moves."""
    k, m = len(region.binding), len(region.marginal)
    for a in range(k if k > m else 0):
        size, target = 0, region.price_map[a * k :]
        for move in range(m, k):
            size = add_term(terms, size, move, factor.basis[np.uint64(move), a])
        clear(step.dy, 0, k)
        add_terms(factor.basis, terms, size, step.dy, k)
        for other in range(k):
            target[other] = step.dy[other]


@inlined
def _write_marginal_map(factor: Factor, region: Region) -> None:
    k = len(region.binding)
    for b in range(len(region.marginal)):
        target, source = region.marginal_map[b * k :], factor.basis[b]
        for a in range(k):
            target[a] = source[a]


@inlined
def test_region(
    columns: Columns, rows: Rows, region: Region, work: Work, is_first: np.bool_
) -> int:
    """Evaluates the map into the point, and returns the verdict.

    Unless it `is_first`, the last test was of the same sample. That gives only the first residual:
    a point passes on sums that are taken anew.

    Where the prices cannot move, the linear columns' prices were checked when it was written.
    """
    bounds, point, active, step, terms = work.bounds, work.point, work.active, work.step, work.terms
    prices_move = len(region.binding) > len(region.marginal)
    if is_first:
        hold_afresh(region.state, bounds, work.held)
    else:
        hold_instead(region.state, bounds, work.by_column, work.held)
    _measure_first_residual(rows, region, bounds, work.held, step)
    error = 0.0
    for attempt in range(REFINEMENTS):
        verdict = _check_marginals(region, bounds, point.x if attempt else work.held.x, step)
        if verdict != INSIDE:
            return verdict
        if attempt == 0:
            _start_point(region, work.held, point, active)
        for b in range(len(region.marginal)):
            point.x[region.marginal[b]] += step.marginal_dx[b]
        if prices_move:
            verdict = _move_prices(rows, region, point, step)
        if verdict == INSIDE and columns.quadratic > 0 and attempt == 0:
            verdict = _check_column_prices(columns, rows, region, bounds, point, step, terms)
        elif verdict == INSIDE and prices_move:
            sum_rows(rows, region.binding, step.dy, step.price_change, columns.quadratic, terms)
            verdict = _refine_quadratics(columns, region, bounds, point, step)
        if verdict != INSIDE:
            return verdict
        error = kkt.measure_residual(rows, bounds, point, region.binding, active.row_state, step)
        if error <= ws.MW_TOLERANCE:
            break
    return _check_rows(rows, bounds, point, active) if error <= RESIDUAL_TOLERANCE else IMPRECISE


@inlined
def _verdict(kind: int, index: int, is_above: bool) -> int:
    return kind + 4 * index + is_above


@inlined
def read_verdict(verdict: int) -> tuple[int, int, bool]:
    """Of one that names a column or a row: which kind, its index, and whether it was too high."""
    place = (verdict & 2**32 - 1) - COLUMN
    return COLUMN + (place & 2), place >> 2, place & 1 == 1


@inlined
def read_rows(region: Region, point: Point, active: ActiveSet) -> None:
    """The rows' states and founding prices."""
    for i in range(0, len(point.y), LANES):
        store(point.y, i, splat(0.0))
        store(active.row_state, i, splat(ws.SLACK))
    for a in range(len(region.row)):
        point.y[region.row[a]], active.row_state[region.row[a]] = region.y[a], region.row_state[a]


@inlined
def _measure_first_residual(
    rows: Rows, region: Region, bounds: Bounds, held: Held, step: Step
) -> None:
    for a in range(len(region.binding)):
        row = region.binding[a]
        low, high = bounds.row_low[np.uint64(row)], bounds.row_high[np.uint64(row)]
        target = (low if region.row_state[a] == ws.AT_LOWER else high) - region.free_activity[a]
        step.residual[a] = target - held_activity(rows, row, held)


@inlined
def _start_point(region: Region, held: Held, point: Point, active: ActiveSet) -> None:
    """The free columns at zero, the others at their bounds, and the founding prices."""
    read_rows(region, point, active)
    for j in range(0, len(point.x), LANES):
        store(point.x, j, load(held.x, j))


@inlined
def _mapped(matrix: Floats, row: int, k: int, residual: Floats) -> float:
    """A row of a map times the residual. A short row is quicker with no set-up for vectors."""
    if k >= LANES:
        return dot(matrix[row * k :], residual, k)
    total = 0.0
    for a in range(LANES):
        if a == k:
            break
        total += matrix[np.uint64(row * k + a)] * residual[a]
    return total


@inlined
def _check_marginals(region: Region, bounds: Bounds, x: Floats, step: Step) -> int:
    """Sets their step from `x`. The verdict names the one that ends furthest out of bounds."""
    k, worst, most, is_above = len(region.binding), -1, ws.MW_TOLERANCE, False
    for b in range(len(region.marginal)):
        j = np.uint64(region.marginal[b])
        step.marginal_dx[b] = dx = _mapped(region.marginal_map, b, k, step.residual)
        under, over = bounds.low[j] - x[j] - dx, x[j] + dx - bounds.high[j]
        if max(under, over) > most:
            worst, most, is_above = region.marginal[b], max(under, over), over > 0.0
    if worst < 0:
        return INSIDE
    verdict = _verdict(COLUMN, worst, is_above)
    # With one row, the excess says how far along the merit order to look next.
    return verdict + (int(2 * math.sqrt(most)) << 32) if k == 1 else verdict


@inlined
def _move_prices(rows: Rows, region: Region, point: Point, step: Step) -> int:
    k = len(region.binding)
    for a in range(k):
        row = region.binding[a]
        step.dy[a] = _mapped(region.price_map, a, k, step.residual)
        point.y[row] += step.dy[a]
        lowest, highest = kkt.price_range(rows, row, region.row_state[a])
        if not lowest - ws.PRICE_TOLERANCE <= point.y[row] <= highest + ws.PRICE_TOLERANCE:
            return _verdict(ROW, row, point.y[row] > highest)
    return INSIDE


@inlined
def _check_column_prices(
    columns: Columns,
    rows: Rows,
    region: Region,
    bounds: Bounds,
    point: Point,
    step: Step,
    terms: Terms,
) -> int:
    """Sets the free quadratic columns, and checks each column's state against its price."""
    x, price, prices_move = point.x, point.price, len(region.binding) > len(region.marginal)
    for a in range(len(region.row)):
        step.priced_y[a] = point.y[region.row[a]]
    count = len(x) if prices_move else columns.quadratic
    sum_rows(rows, region.row, step.priced_y, price, count, terms)
    most = splat(0.0)
    for j in range(0, columns.quadratic, LANES):
        softness, held = load(columns.softness, j), load(x, j)
        wanted = (load(price, j) - load(columns.cost, j)) * softness
        # A free quadratic column is still at zero. A sum is quicker than a masked store.
        mw = held + where(load(region.state, j) == ws.FREE, wanted, 0.0)
        store(x, j, mw)
        best = lesser(greater(wanted, load(bounds.low, j)), load(bounds.high, j))
        excess = where(softness > 0.0, abs(best - mw), 0.0)
        store(point.excess, j, excess)
        most = greater(excess, most)
    if bits(most > ws.MW_TOLERANCE):
        j = position_of(point.excess, greatest_lane(most))
        return _verdict(COLUMN, j, x[j] > bounds.high[j])
    j = kkt.first_mispriced(columns, region.state, price) if prices_move else -1
    return INSIDE if j < 0 else _verdict(COLUMN, j, False)


@inlined
def _refine_quadratics(
    columns: Columns, region: Region, bounds: Bounds, point: Point, step: Step
) -> int:
    """Moves them by the prices' last change, which is too small for the prices to hold."""
    x = point.x
    for j in range(columns.quadratic):
        if abs(step.price_change[j]) > LARGEST_REFINEMENT:
            return IMPRECISE
        if region.state[j] == ws.FREE:
            x[j] += step.price_change[j] * columns.softness[j]
            if not bounds.low[j] - ws.MW_TOLERANCE <= x[j] <= bounds.high[j] + ws.MW_TOLERANCE:
                return _verdict(COLUMN, j, x[j] > bounds.high[j])
    return INSIDE


@inlined
def _check_rows(rows: Rows, bounds: Bounds, point: Point, active: ActiveSet) -> int:
    """The first row to fail decides, so that rows added later leave old verdicts as they were."""
    for i in range(len(rows.ids)):
        state = active.row_state[i]
        if not ws.is_binding(state):
            point.activity[i] = row_dot(rows, i, point.x, len(point.x))
            if not kkt.row_violation(bounds, i, state, point.activity[i]) <= ws.MW_TOLERANCE:
                return _verdict(ROW, i, point.activity[i] > bounds.row_high[i])
    return INSIDE
