"""How a region lies in memory: one run of 8-byte words, so that it copies and caches as a piece."""

from typing import Any, NamedTuple, cast

import numpy as np

from lmpcast.engine.arrays import Floats, Ints, Keys, Singles, States
from lmpcast.engine.jit import inlined
from lmpcast.engine.simd import LANES

# The header's words. SLOTS is how many of the program's rows a thread must know to use the region.
# KEY_SUM adds up a random number for each column's and row's state, and KEY is that made odd.
SIZE, KEY, KEY_SUM, PROGRAM, USES, SLOTS = range(6)
COLUMNS, QUADRATIC, PRICED, BINDING, MARGINAL, CORRECTION, HEADER = range(6, 13)


class Arena(NamedTuple):
    """One buffer under several types. A region is known by the word at which it starts."""

    floats: Floats
    ints: Ints
    keys: Keys
    singles: Singles
    states: States


class Region(NamedTuple):
    """Views of a record, with n columns (q quadratic, m marginal) and p priced rows (k binding)."""

    state: States  # (n,), and then LOW up to whole lanes
    row: Ints  # (p,) slots, the binding ones and then the violated ones
    binding: Ints  # (k,) the start of `row`
    row_state: Ints  # (p,)
    marginal: Ints  # (m,)
    y: Floats  # (p,) at the sample that founded the region
    free_activity: Floats  # (k,) MW that the free quadratic columns give the rows at those prices
    price_map: Floats  # (k, k), flat: the change of y for each MW of residual; empty if k = m
    marginal_map: Floats  # (m, k), flat: likewise, the marginal columns' MW
    y_to_true: Floats  # (p,) added to the nudged program's answer, these give the true one's
    marginal_to_true: Floats  # (m,)
    quadratic_to_true: Singles  # (q,) in whole lanes; so small that single precision loses nothing
    correction_mw: float  # the sizes of the last two, summed


def as_arena(floats: Floats) -> Arena:
    kinds = np.float64, np.int64, np.uint64, np.float32, np.int8
    return Arena._make(floats.view(kind) for kind in kinds)


def make_scratch(columns: int, rows: int) -> Arena:
    """Room for the largest region of a program."""
    size = cast(Any, record_size).py_func(columns, columns, rows, rows, rows)
    return as_arena(np.zeros(size + rows * rows))  # with one marginal column fewer, prices move


@inlined
def record_size(n: int, q: int, p: int, k: int, m: int) -> int:
    n, q = -(-n // LANES) * LANES, -(-q // LANES) * LANES
    return HEADER + n // 8 + 4 * p + 2 * m + k + (k * (k > m) + m) * k + q // 2


@inlined
def open_region(arena: Arena, at: int) -> Region:
    # The masks change nothing, but show the compiler that no slice below has a negative end.
    ints, floats, state, mask = arena.ints, arena.floats, (at & 2**48 - 1) + HEADER, 2**28 - 1
    n, q, p = ints[at + COLUMNS] & mask, ints[at + QUADRATIC] & mask, ints[at + PRICED] & mask
    k, m = ints[at + BINDING] & mask, ints[at + MARGINAL] & mask
    row = state + (n + LANES - 1) // LANES * (LANES // 8)
    marginal = row + 2 * p
    y = marginal + m
    maps = y + p + k
    marginal_map = maps + k * k * (k > m)
    to_true = marginal_map + m * k
    singles = to_true + p + m
    return Region(
        arena.states[8 * state : 8 * state + n],
        ints[row : row + p],
        ints[row : row + k],
        ints[row + p : marginal],
        ints[marginal:y],
        floats[y : y + p],
        floats[y + p : maps],
        floats[maps:marginal_map],
        floats[marginal_map:to_true],
        floats[to_true : to_true + p],
        floats[to_true + p : singles],
        arena.singles[2 * singles : 2 * singles + (q + LANES - 1) // LANES * LANES],
        floats[at + CORRECTION],
    )
