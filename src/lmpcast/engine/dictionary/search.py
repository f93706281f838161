"""The compiled path of a sample: search the stored regions, else pivot from the last one tried.

A search starts at a given region, and each failed test's verdict chooses the next. The *search key*
is a hash of the regions and verdicts so far. The store links it to the region that held the first
sample to get that far. Links thus grow a tree in which likely regions sit near the root: the
paper's Huffman search, learned as the samples come. Where the tree ends, a small store is scanned.
"""

from typing import NamedTuple

import numpy as np

from lmpcast.engine.arrays import Floats, Ints, Keys, States
from lmpcast.engine.dictionary import kkt
from lmpcast.engine.dictionary import workspace as ws
from lmpcast.engine.dictionary.batch_values import BatchValuesBuilder, collect
from lmpcast.engine.dictionary.bounds import load_batch, load_sample
from lmpcast.engine.dictionary.factor import factorise
from lmpcast.engine.dictionary.nudges import remove_nudges
from lmpcast.engine.dictionary.pivot import pivot_to_optimum
from lmpcast.engine.dictionary.program import Columns, Parameters, Rows
from lmpcast.engine.dictionary.record import KEY, SLOTS, Arena, open_region
from lmpcast.engine.dictionary.region import INSIDE, read_rows, test_region, write_region
from lmpcast.engine.dictionary.store import ABSENT, Store, find, next_of_few, offer
from lmpcast.engine.dictionary.workspace import Point, Work
from lmpcast.engine.jit import inlined, kernel

HIT, DERIVED, SOLVER, UNSOLVED = range(4)
SEARCH_DEPTH = 24  # by then the pivots are cheaper than more tests


class Answers(NamedTuple):
    variables: BatchValuesBuilder
    prices: Floats  # (rows, samples): positive at the lower bound, negative at the upper
    values: Floats  # (rows, samples): Ax less the shift, to compare with the fixed range
    tier: States
    key: Keys  # of the region
    place: Ints  # in the store, or ABSENT


class Search(NamedTuple):
    program: int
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
    """Answers the listed samples, or marks them UNSOLVED. It leaves the last one's bounds."""
    bounds, point, active, _, step, _ = work
    load_batch(columns, theta, bounds)
    for sample in samples:
        load_sample(columns, rows, theta, sample, bounds)
        arena, at, search_key, tier = store.arena, search.root, np.uint64(0), HIT
        last_in_tree, depth, is_scanning = ABSENT, 0, False
        answers.tier[sample] = UNSOLVED
        while True:
            # Another thread may have stored a region with a row that this one has yet to see.
            if at == ABSENT or depth == SEARCH_DEPTH or arena.ints[at + SLOTS] > len(rows.ids):
                if last_in_tree != ABSENT:
                    start = open_region(arena, last_in_tree)
                    read_rows(start, point, active)
                    for j in range(len(active.state)):
                        active.state[j] = start.state[j]
                elif not search.from_work:
                    point.y[:], active.row_state[:], active.state[:] = 0.0, ws.SLACK, ws.LOW
                if not pivot_to_optimum(columns, rows, work, search.rounds):
                    break
                write_region(columns, rows, work, scratch)
                arena, at, tier = scratch, 0, DERIVED
            region = open_region(arena, at)
            verdict = test_region(columns, rows, region, work)
            if verdict == INSIDE:
                remove_nudges(rows, region, bounds, point, active, step)
                _report(columns, theta, sample, point, answers)
                answers.tier[sample], answers.key[sample] = tier, arena.keys[at + KEY]
                offered = ABSENT
                if search.learns and (tier == DERIVED or is_scanning):
                    offered = offer(store, arena, at, search.program, search_key)
                answers.place[sample] = offered if tier == DERIVED else at
            if verdict == INSIDE or tier == DERIVED:
                break
            if not is_scanning:
                search_key = _extend_key(search_key, arena.keys[at + KEY], verdict)
                last_in_tree, at, depth = at, find(store, search_key, search.program), depth + 1
                is_scanning = at == ABSENT
            if is_scanning:
                at = next_of_few(store, at, search.program)


@kernel
def rebuild_region(columns: Columns, rows: Rows, work: Work, scratch: Arena) -> bool:
    """Writes the region of the active set in `work`, unless it is not one of this program's."""
    _, point, active, factor, _, row_sum = work
    ws.list_working_set(columns.quadratic, active)
    kkt.price_columns(rows, point, row_sum)
    is_wrong = kkt.any_mispriced(columns, active.state, point.price)
    is_wrong |= not kkt.row_prices_fit(rows, active.row_state, point.y)
    if is_wrong or factorise(columns, rows, active, factor) != ws.REGULAR:
        return False
    write_region(columns, rows, work, scratch)
    return True


@inlined
def _extend_key(search_key: np.uint64, region_key: np.uint64, verdict: int) -> np.uint64:
    folded = search_key ^ (search_key >> np.uint64(29))
    mixed = folded * np.uint64(0xBF58476D1CE4E5B9) + region_key
    return (mixed + np.uint64(verdict) * np.uint64(0x9E3779B97F4A7C16)) | np.uint64(1)


@inlined
def _report(
    columns: Columns, theta: Parameters, sample: int, point: Point, answers: Answers
) -> None:
    for j in range(len(theta.ramp), len(point.x)):
        point.x[columns.variable[j]] += point.x[j]
    collect(answers.variables, sample, point.x)
    for i in range(len(point.y)):
        answers.prices[i, sample] = point.y[i]
        answers.values[i, sample] = point.activity[i] - theta.shift[i, sample]
