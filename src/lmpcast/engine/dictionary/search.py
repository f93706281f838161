"""The compiled path of a sample: search the stored regions, else pivot from the last one tried."""

from typing import NamedTuple

import numpy as np

from lmpcast.engine.arrays import Floats, Ints, Keys, States
from lmpcast.engine.dictionary.factor import REGULAR, factorise
from lmpcast.engine.dictionary.pivot import list_working_set, pivot_to_optimum
from lmpcast.engine.dictionary.program import Columns, Parameters, Rows
from lmpcast.engine.dictionary.record import KEY, MARGIN, SLOTS, Arena, Region, open_region
from lmpcast.engine.dictionary.region import (
    INSIDE,
    prices_are_consistent,
    read_active_set,
    test_region,
    write_region,
)
from lmpcast.engine.dictionary.spread import Collector, collect
from lmpcast.engine.dictionary.store import (
    ABSENT,
    Store,
    admit,
    extend_trail,
    find,
    lay_trail,
    next_of_few,
)
from lmpcast.engine.dictionary.workspace import (
    AT_LOWER,
    LOW,
    MW_TOLERANCE,
    SLACK,
    Work,
    clip,
    is_binding,
    load_batch,
    load_sample,
    row_violation,
)
from lmpcast.engine.jit import inlined, kernel

HIT, DERIVED, SOLVER, UNSOLVED = range(4)
SEARCH_DEPTH = 24  # by then the pivots are cheaper than more tests


class Answers(NamedTuple):
    levels: Collector
    prices: Floats  # (rows, samples): positive at the lower bound, negative at the upper
    values: Floats  # (rows, samples): Ax less the shift, to compare with the fixed range
    tier: States
    key: Keys  # of the region
    place: Ints  # in the store, or ABSENT


class Search(NamedTuple):
    book: int
    root: int  # the place at which each search starts; with ABSENT, pivots start from nothing
    from_work: bool  # with no root: start instead from the active set that the caller put in work
    learns: bool
    rounds: int  # of pivoting, at most


@kernel
def answer_samples(
    columns: Columns,
    rows: Rows,
    theta: Parameters,
    samples: Ints,
    search: Search,
    store: Store,
    work: Work,
    scratch: Arena,
    answers: Answers,
) -> None:
    """Answers the listed samples, or marks them UNSOLVED."""
    load_batch(columns, theta, work)
    for sample in samples:
        load_sample(columns, rows, theta, sample, work)
        arena, at, trail, tier = store.arena, search.root, np.uint64(0), HIT
        nearest, depth, off_trail = ABSENT, 0, False
        answers.tier[sample] = UNSOLVED
        while True:
            # Another thread may have stored a region with a row that this one has yet to see.
            if at == ABSENT or depth == SEARCH_DEPTH or arena.ints[at + SLOTS] > len(rows.ids):
                _choose_start(arena, nearest, search, work)
                if not pivot_to_optimum(columns, rows, work, search.rounds):
                    break
                write_region(columns, rows, work, scratch)
                arena, at, tier = scratch, 0, DERIVED
            region = open_region(arena, at)
            verdict = test_region(columns, rows, region, work)
            if verdict == INSIDE:
                _remove_nudges(rows, region, arena.floats[at + MARGIN], work)
                _report(columns, rows, theta, sample, work, answers)
                answers.tier[sample], answers.key[sample] = tier, arena.keys[at + KEY]
                if tier == DERIVED:
                    at = admit(store, scratch, search.book, trail) if search.learns else ABSENT
                elif off_trail and search.learns:
                    lay_trail(store, trail, at)
                answers.place[sample] = at
            if verdict == INSIDE or tier == DERIVED:
                break
            if not off_trail:
                trail = extend_trail(trail, arena.keys[at + KEY], verdict)
                nearest, at, depth = at, find(store, trail, search.book), depth + 1
                off_trail = at == ABSENT
            if off_trail:
                at = next_of_few(store, at, search.book)


@kernel
def rebuild_region(columns: Columns, rows: Rows, work: Work, scratch: Arena) -> bool:
    """Writes the region of the active set in `work`, unless it is not one of this program's."""
    list_working_set(columns, rows, work)
    if not prices_are_consistent(columns, rows, work) or factorise(columns, rows, work) != REGULAR:
        return False
    write_region(columns, rows, work, scratch)
    return True


@kernel
def read_sample(columns: Columns, rows: Rows, theta: Parameters, sample: int, work: Work) -> None:
    load_batch(columns, theta, work)
    load_sample(columns, rows, theta, sample, work)


@inlined
def _choose_start(arena: Arena, nearest: int, search: Search, work: Work) -> None:
    if nearest != ABSENT:
        read_active_set(open_region(arena, nearest), work)
    elif not search.from_work:
        for i in range(len(work.y)):
            work.y[i], work.row_state[i] = 0.0, SLACK
        for j in range(len(work.state)):
            work.state[j] = LOW


@inlined
def _remove_nudges(rows: Rows, region: Region, margin: float, work: Work) -> None:
    """Turns the nudged answer into the true one.

    Within a nudge of the region's edge the true x may cross a limit. There x stays as it is,
    which is feasible and optimal to within the nudges.
    """
    x, quadratic, marginal = work.x, region.quadratic_to_true, region.marginal_to_true
    for a in range(len(region.row)):
        work.y[region.row[a]] += region.y_to_true[a]
    crossings = 0
    for j in range(len(quadratic)):
        crossings += _leaves_bounds(work, j, quadratic[j])
    for b in range(len(marginal)):
        crossings += _leaves_bounds(work, region.marginal[b], marginal[b])
    for i in range(len(rows.ids)):
        state, row, change = work.row_state[i], rows.matrix[i], 0.0
        if is_binding(state):
            change = -(rows.lower_nudge[i] if state == AT_LOWER else rows.upper_nudge[i])
        # Coefficients are shift factors, which pass 1 only a little, beside series capacitors.
        elif state != SLACK or row_violation(work, i, state, work.activity[i]) > -10 * margin:
            for j in range(len(quadratic)):
                change += row[j] * quadratic[j]
            for b in range(len(marginal)):
                change += row[region.marginal[b]] * marginal[b]
            crossings += row_violation(work, i, state, work.activity[i] + change) > 0.0
        work.small[i] = change
    share = 0.0 if crossings else 1.0
    for j in range(len(quadratic)):
        x[j] = clip(x[j] + share * quadratic[j], work.low[j], work.high[j])
    for b in range(len(marginal)):
        j = region.marginal[b]
        x[j] = clip(x[j] + share * marginal[b], work.low[j], work.high[j])
    for i in range(len(rows.ids)):
        work.activity[i] += share * work.small[i]


@inlined
def _leaves_bounds(work: Work, j: int, change: float) -> bool:
    moved = work.x[j] + change
    return bool((moved < work.low[j] - MW_TOLERANCE) | (moved > work.high[j] + MW_TOLERANCE))


@inlined
def _report(
    columns: Columns, rows: Rows, theta: Parameters, sample: int, work: Work, answers: Answers
) -> None:
    for j in range(len(theta.ramp), len(work.x)):
        work.x[columns.level[j]] += work.x[j]
    collect(answers.levels, sample, work.x)
    for i in range(len(rows.ids)):
        answers.prices[i, sample] = work.y[i]
        answers.values[i, sample] = work.activity[i] - theta.shift[i, sample]
