"""The states, tolerances and scratch arrays that the kernels share.

Shapes are given for n columns, of which m are marginal and f are free and quadratic, and r rows, of
which k bind. Columns and rows are in MW, and prices in $/MWh. Every vector is followed by zeros up
to whole lanes, as the matrix's rows are.
"""

from typing import Any, NamedTuple

import numpy as np

from lmpcast.engine.arrays import Floats, Ints, States
from lmpcast.engine.dictionary.program import Columns, Rows
from lmpcast.engine.jit import inlined
from lmpcast.engine.simd import LANES, padded

# A column is at one end of its bounds, or free. A free linear column is called marginal.
LOW, HIGH, FREE = 0, 1, 2
# A row is slack (price 0), binding, or violated at its penalty. A binding equality is AT_LOWER.
SLACK, AT_LOWER, AT_UPPER, BELOW, ABOVE = 0, 1, 2, 3, 4

MW_TOLERANCE = 1e-9  # above round-off, and far enough below the bound nudges to tell them apart
PRICE_TOLERANCE = 2e-9  # $/MWh: likewise, against the cost nudges
PIVOT_TOLERANCE = 1e-9  # a smaller relative coefficient is round-off in the shift factors

NEVER = 1e300  # the step length to a breakpoint that is not reached
TERMS_AT_ONCE = 4
BINDING, MARGINAL = 0, 1  # entries of ActiveSet.size
CURVED, SETTLED, UPDATES = range(3)  # of Factor.size
ROUNDS, FACTORISATIONS, SIFTED = range(3)  # of Work.effort


class Bounds(NamedTuple):
    """What θ gives for one sample."""

    window_low: Floats  # (variables,) the very same as the next two if no variable has segments
    window_high: Floats
    low: Floats  # (n,)
    high: Floats
    row_low: Floats  # (r,) nudged
    row_high: Floats


class Point(NamedTuple):
    """A candidate answer: the dispatch, the prices, and what follows from them."""

    x: Floats  # (n,)
    activity: Floats  # (r,) Ax
    y: Floats  # (r,) row prices
    price: Floats  # (n,) Aᵀy
    free_x: Floats  # (n,) x for the free quadratic columns, and zero for the others
    excess: Floats  # (n,) MW by which a quadratic column contradicts its state
    row_steepness: Floats  # (r,) how steeply the dual would rise if a row were to bind


class Held(NamedTuple):
    """The columns that the region last tested holds at a bound, and what they give the rows."""

    state: States  # (n,)
    x: Floats  # (n,) zero for the free columns
    activity: Floats  # (r,)
    is_known: States  # (r,) whether the row's activity has been summed


class ActiveSet(NamedTuple):
    """Every state, and the *working set*: a list of the binding rows and the marginal columns."""

    state: States  # (n,)
    row_state: States  # (r,)
    size: Ints  # k and m
    binding: Ints  # (k,) slots
    marginal: Ints  # (m,)


class Factor(NamedTuple):
    """The working set's KKT system, in the terms of factor.py."""

    basis: Floats  # (k, k) T, with a spare row
    reach: Floats  # (k, f) G, likewise
    size: Ints  # f, the settled moves, and the updates since it was factorised
    curved: Ints  # (f,) the column of the program for each of G's
    root_softness: Floats  # (f,)
    is_curved: States  # (n,) whether G has the column
    entering: Floats  # (k,) a column of A[W]
    effect: Floats  # (k,) of each of T's rows on one column or one row's price
    move_length: Floats  # (r,) the squared length that a row's move had when the row last bound


class Step(NamedTuple):
    """What a point lacks, and the change that makes up for it."""

    residual: Floats  # (k,) a binding row's bound less its activity
    row_residual: Floats  # (r,) the same by slot, and zero for the other rows
    dy: Floats  # (k,)
    row_breakpoints: Floats  # (k,) the multiple of dy at which a row's price leaves its range
    marginal_dx: Floats  # (m,)
    price_change: Floats  # (n,) Aᵀ·dy
    quadratic_dx: Floats  # (n,) zero but for the free quadratic columns
    activity_change: Floats  # (r,) A·dx
    breakpoints: Floats  # (n,) the multiple of dy at which a column changes state, or NEVER
    priced_y: Floats  # (r,) y, in the order of a region's priced rows


class Terms(NamedTuple):
    """Of a weighted sum of some matrix's rows."""

    row: Ints
    weight: Floats


class Work(NamedTuple):
    """One thread's scratch. Only a kernel that directs other steps takes the whole of it."""

    bounds: Bounds
    point: Point
    held: Held
    active: ActiveSet
    factor: Factor
    step: Step
    terms: Terms
    by_column: Floats  # (n, r) Aᵀ
    all_slots: Ints  # (r,)
    anchor: Floats  # as anchor.py lays it out
    effort: Ints  # rounds of pivoting, factorisations and samples answered by the sieve, so far


def make_work(columns: Columns, rows: Rows) -> Work:
    n, r, q = len(columns.cost), len(rows.ids), columns.quadratic
    variables = int(columns.variable.max(initial=-1)) + 1

    def vectors(count: int, size: int, dtype: Any = np.float64) -> Any:
        return padded(count, size, dtype=dtype)[:, :size]

    def integers(size: int) -> Ints:
        return np.zeros(size, np.int64)

    low, high, x, price, free_x, excess, price_change, quadratic_dx, root_softness = vectors(9, n)
    row_low, row_high, activity, y, row_steepness, entering, effect = vectors(7, r)
    residual, row_residual, dy, row_breakpoints, dx = vectors(5, r)
    activity_change, priced_y, held_activity, move_length = vectors(4, r)
    state, held_state, is_curved = vectors(3, n, np.int8)
    row_state, is_known = vectors(2, r, np.int8)
    window_low, window_high = (low, high) if variables == n else vectors(2, variables)
    tables, by_column = (padded(r + 1, r), padded(r + 1, q)), padded(n, r)
    by_column[:, :r] = rows.matrix[:, :n].T
    return Work(
        Bounds(window_low, window_high, low, high, row_low, row_high),
        Point(x, activity, y, price, free_x, excess, row_steepness),
        Held(held_state, vectors(1, n)[0], held_activity, is_known),
        ActiveSet(state, row_state, integers(2), integers(r), integers(n)),
        Factor(
            *tables,
            integers(3),
            integers(q),
            root_softness,
            is_curved,
            entering,
            effect,
            move_length,
        ),
        Step(
            residual,
            row_residual,
            dy,
            row_breakpoints,
            dx,
            price_change,
            quadratic_dx,
            activity_change,
            padded(n),
            priced_y,
        ),
        Terms(integers(n + r + 1), np.zeros(n + r + 1)),
        by_column,
        np.arange(r, dtype=np.int64),
        padded(tables[0].size + tables[1].size + 5 * (n + r + 2 * LANES)),
        integers(3),
    )


@inlined
def is_binding(row_state: int) -> bool:
    return (row_state == AT_LOWER) | (row_state == AT_UPPER)
