"""How a region lies in memory: one run of 8-byte words, so that it copies and caches as a piece."""

from typing import Any, NamedTuple, cast

import numpy as np

from lmpcast.engine.arrays import Floats, Ints, Keys, Singles, States
from lmpcast.engine.jit import inlined, kernel

# The header's words.
SIZE, KEY, BOOK, USES, COLUMNS, QUADRATIC, PRICED, BOUND, MARGINALS, SLOTS, MARGIN = range(11)
HEADER = 11


class Arena(NamedTuple):
    """One buffer under several types. A region is known by the word at which it starts."""

    floats: Floats
    ints: Ints
    keys: Keys
    singles: Singles
    states: States


class Region(NamedTuple):
    """Views of one record, with n columns (q quadratic, m marginal) and p priced rows (k binding).

    With x₀ the columns at their bounds and r = (row bounds - A·x₀ - anchor) on the binding rows,
    the region's prices are y + map[:k]·r and its marginal columns are map[k:]·r.
    """

    state: States  # (n,)
    row: Ints  # (p,) slots, the binding ones first
    row_state: Ints  # (p,)
    marginal: Ints  # (m,)
    y: Floats  # (p,) at the sample that founded the region
    anchor: Floats  # (k,) what the free quadratic columns supply at those prices
    map: Floats  # (k + m, k), flat
    y_to_true: Floats  # (p,) added to the nudged program's answer, these give the true one's
    marginal_to_true: Floats  # (m,)
    quadratic_to_true: Singles  # (q,) so small that single precision loses nothing


def make_arena(words: int) -> Arena:
    floats = np.zeros(words)
    return Arena(
        floats,
        floats.view(np.int64),
        floats.view(np.uint64),
        floats.view(np.float32),
        floats.view(np.int8),
    )


def make_scratch(columns: int, rows: int) -> Arena:
    """Room for the largest region of a program."""
    return make_arena(record_size(columns, columns, rows, rows, rows))


@kernel
def record_size(n: int, q: int, p: int, k: int, m: int) -> int:
    return HEADER + (n + 7) // 8 + 4 * p + 2 * m + k + (k + m) * k + (q + 1) // 2


@inlined
def open_region(arena: Arena, at: int) -> Region:
    ints, floats = arena.ints, arena.floats
    n, p, k, m = ints[at + COLUMNS], ints[at + PRICED], ints[at + BOUND], ints[at + MARGINALS]
    state = at + HEADER
    row = state + (n + 7) // 8
    marginal = row + 2 * p
    y = marginal + m
    affine = y + p + k
    to_true = affine + (k + m) * k
    singles = to_true + p + m
    return Region(
        arena.states[8 * state : 8 * state + n],
        ints[row : row + p],
        ints[row + p : marginal],
        ints[marginal:y],
        floats[y : y + p],
        floats[y + p : affine],
        floats[affine:to_true],
        floats[to_true : to_true + p],
        floats[to_true + p : singles],
        arena.singles[2 * singles : 2 * singles + ints[at + QUADRATIC]],
    )


def view_region(arena: Arena, at: int) -> Region:
    """`open_region`, for Python callers."""
    return cast(Region, cast(Any, open_region).py_func(arena, at))
