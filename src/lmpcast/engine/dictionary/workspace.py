"""The states, tolerances and scratch arrays that the kernels share.

Shapes are given for n columns, of which m are marginal, and r rows, of which k bind. Columns and
rows are in MW, and prices in $/MWh. A vector over the columns is followed by zeros up to whole
lanes, as the matrix's rows are.
"""

from typing import NamedTuple

import numpy as np

from lmpcast.engine.arrays import Floats, Ints, States
from lmpcast.engine.dictionary.program import Columns
from lmpcast.engine.jit import inlined
from lmpcast.engine.simd import padded

# A column is at one end of its bounds, or free. A free linear column is called marginal.
LOW, HIGH, FREE = 0, 1, 2
# A row is slack (price 0), binding, or violated at its penalty. A binding equality is AT_LOWER.
SLACK, AT_LOWER, AT_UPPER, BELOW, ABOVE = 0, 1, 2, 3, 4
# A working set can be solved, or has dependent marginal columns, or else has a ray: see factor.py.
REGULAR, DEPENDENT = -1, -2

MW_TOLERANCE = 1e-9  # above round-off, and far enough below the bound nudges to tell them apart
PRICE_TOLERANCE = 2e-9  # $/MWh: likewise, against the cost nudges
PIVOT_TOLERANCE = 1e-9  # a smaller relative coefficient is round-off in the shift factors

NEVER = 1e300  # the step length to a breakpoint that is not reached
BINDING, MARGINAL = 0, 1  # entries of ActiveSet.size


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


class ActiveSet(NamedTuple):
    """Every state, and the *working set*: a list of the binding rows and the marginal columns."""

    state: States  # (n,)
    row_state: States  # (r,)
    size: Ints  # k and m
    binding: Ints  # (k,) slots
    marginal: Ints  # (m,)


class Factor(NamedTuple):
    """The working set's KKT system, in the terms of factor.py."""

    basis: Floats  # (k, k) the rows of L, then the columns of Z
    block: Floats  # (k, m) B, until elimination uses it up
    hessian: Floats  # (k, k) H
    scaled_row: Floats  # (n,) a row of A[W, F]·Q⁻¹
    image: Floats  # (k,) H times one price move


class Step(NamedTuple):
    """What a point lacks, and the change that makes up for it."""

    residual: Floats  # (k,) a binding row's bound less its activity
    drift: Floats  # (m,) a marginal column's cost less its price
    dy: Floats  # (k,)
    price_change: Floats  # (n,) Aᵀ·dy
    marginal_dx: Floats  # (m,)
    quadratic_dx: Floats  # (n,) zero but for the free quadratic columns
    activity_change: Floats  # (r,) A·dx
    breakpoints: Floats  # (n,) the multiple of dy at which a column changes state, or NEVER


class RowSum(NamedTuple):
    """The terms of a weighted sum of the matrix's rows."""

    all_slots: Ints  # (r,)
    priced_y: Floats  # (r,) y, in the order of a region's priced rows
    dense_start: Ints  # (r,) of each dense term, in the flattened matrix
    dense_weight: Floats


class Work(NamedTuple):
    """One thread's scratch. Only a kernel that directs other steps takes the whole of it."""

    bounds: Bounds
    point: Point
    active: ActiveSet
    factor: Factor
    step: Step
    row_sum: RowSum


def make_work(columns: Columns, rows: int) -> Work:
    n, variables = len(columns.cost), int(columns.variable.max(initial=-1)) + 1

    def by_column() -> Floats:
        return padded(n)[:n]

    def by_row(*more: int) -> Floats:
        return np.zeros((rows, *more))

    low, high, breakpoints = by_column(), by_column(), padded(n)
    breakpoints[:] = NEVER
    windows = (low, high) if variables == n else (np.zeros(variables), np.zeros(variables))
    states, slots = (np.zeros(n, np.int8), np.zeros(rows, np.int8)), np.arange(rows, dtype=np.int64)
    changes = (by_column(), by_row(), by_column(), by_row())
    return Work(
        Bounds(*windows, low, high, by_row(), by_row()),
        Point(by_column(), by_row(), by_row(), by_column(), by_column(), by_column()),
        ActiveSet(*states, np.zeros(2, np.int64), slots.copy(), np.zeros(n, np.int64)),
        Factor(by_row(rows), by_row(rows + 1), by_row(rows), by_column(), by_row()),
        Step(by_row(), by_row(), by_row(), *changes, breakpoints),
        RowSum(slots, by_row(), slots.copy(), by_row()),
    )


@inlined
def is_binding(row_state: int) -> bool:
    return (row_state == AT_LOWER) | (row_state == AT_UPPER)


@inlined
def list_working_set(quadratic: int, active: ActiveSet) -> None:
    k = m = 0
    for i in range(len(active.row_state)):
        if is_binding(active.row_state[i]):
            active.binding[k] = i
            k += 1
    for j in range(quadratic, len(active.state)):
        if active.state[j] == FREE:
            active.marginal[m] = j
            m += 1
    active.size[BINDING], active.size[MARGINAL] = k, m


@inlined
def drop_marginal(active: ActiveSet, position: int, is_high: bool) -> None:
    active.state[active.marginal[position]] = HIGH if is_high else LOW
    active.size[MARGINAL] -= 1
    active.marginal[position] = active.marginal[active.size[MARGINAL]]
