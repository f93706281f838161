"""The per-sample work of a `Sketch`."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.jit import inlined, inlined_finite, kernel

SAME = 1e-7  # values this close are one atom: above round-off, below anything published


class Table(NamedTuple):
    """An item has a slot once two of its values differ. Until then, all of them are `first`."""

    first: Floats  # (items,) moments are summed about it, to keep their digits
    total: Floats
    squares: Floats
    least: Floats
    most: Floats
    slot: Ints  # or -1
    size: Ints  # (slots,) edges in use, with the sentinel
    edges: Floats  # (slots, width): -inf, the rising edges, then +inf
    counts: NDArray[np.int32]  # (slots, 2 * width): 2i - 1 at edge i, 2i between it and the next


class Odds(NamedTuple):
    levels: Floats  # the first counts values below it, the others values above
    counts: Floats  # (levels, items)
    lowest: Floats  # (samples,) over the items
    highest: Floats


@kernel
def set_edges(table: Table, items: Ints, edges: Floats, earlier: int) -> None:
    """`edges` are sorted and include `first`, at which the `earlier` samples lay."""
    for place in range(len(items)):
        slot, size = table.slot[items[place]], 1
        row = table.edges[slot]
        row[0] = -np.inf
        for edge in edges[place]:
            if edge > row[size - 1] + 2 * SAME:
                row[size] = edge
                size += 1
        for unused in range(size, len(row)):
            row[unused] = np.inf
        table.size[slot] = size
        for edge in range(1, size):
            if abs(row[edge] - table.first[items[place]]) <= 2 * SAME:
                table.counts[slot, 2 * edge - 1] = earlier
                break


@kernel
def add_values(table: Table, items: Ints, values: Floats, weights: Floats, found: Ints) -> None:
    for place in range(len(items)):
        _add_item(table, items[place], values[place], weights, found)


@kernel
def add_products(
    table: Table,
    factors: Floats,
    terms: Floats,
    weights: Floats,
    odds: Odds,
    row: Floats,
    found: Ints,
) -> None:
    """As `add_values` for `factors @ terms`, one row at a time so that it stays in cache."""
    for item in range(len(factors)):
        for s in range(len(row)):
            row[s] = 0.0
        for term in range(len(terms)):
            factor, values = factors[item, term], terms[term]
            for s in range(len(row)):
                row[s] += factor * values[s]
        least, most = _add_item(table, item, row, weights, found)
        _count_odds(odds, item, row, weights, least, most)


@inlined_finite
def _count_odds(
    odds: Odds, item: int, values: Floats, weights: Floats, least: float, most: float
) -> None:
    reaches_any = False
    for place in range(len(odds.levels)):
        sign = -1.0 if place == 0 else 1.0
        level = sign * odds.levels[place] + SAME
        if max(sign * least, sign * most) > level:
            reaches_any, beyond = True, 0.0
            for s in range(len(values)):
                weight = weights[s]
                beyond += weight if sign * values[s] > level else 0.0
            odds.counts[place, item] += beyond
    if reaches_any:
        for s in range(len(values)):
            odds.lowest[s] = min(odds.lowest[s], values[s])
            odds.highest[s] = max(odds.highest[s], values[s])


@inlined_finite
def _add_item(
    table: Table, item: int, values: Floats, weights: Floats, found: Ints
) -> tuple[float, float]:
    first, total, squares, least, most = table.first[item], 0.0, 0.0, values[0], values[0]
    for s in range(len(values)):
        change = values[s] - first
        total += weights[s] * change
        squares += weights[s] * change * change
        least, most = min(least, values[s]), max(most, values[s])
    table.total[item] += total
    table.squares[item] += squares
    table.least[item], table.most[item] = min(table.least[item], least), max(table.most[item], most)
    slot = table.slot[item]
    if slot >= 0:
        _count(table.edges[slot], table.size[slot], table.counts[slot], values, weights, found)
    return least, most


@inlined
def _count(
    edges: Floats,
    size: int,
    counts: NDArray[np.int32],
    values: Floats,
    weights: Floats,
    found: Ints,
) -> None:
    """A binary search with no branches, one step for all samples at a time."""
    step = 1
    while 2 * step < size:
        step *= 2
    for s in range(len(values)):
        found[s] = step * (edges[step] <= values[s] + SAME)
    while step > 1:
        step //= 2
        for s in range(len(values)):
            found[s] += step * (edges[np.uint64(found[s] + step)] <= values[s] + SAME)
    for s in range(len(values)):
        at_edge = values[s] - SAME <= edges[np.uint64(found[s])]
        counts[np.uint64(2 * found[s] - at_edge)] += np.int32(weights[s])


@kernel
def read_quantiles(table: Table, items: Ints, ranks: Ints, quantiles: Floats) -> int:
    """Fills in each item's values at the rising ranks. Returns the worst error, in ranks."""
    worst = 0
    for place in range(len(items)):
        item = items[place]
        slot, cell, below = table.slot[item], 0, 0
        for level in range(len(ranks)):
            if slot < 0:
                quantiles[level, place] = table.first[item]
                continue
            edges, counts = table.edges[slot], table.counts[slot]
            while below + counts[cell] < ranks[level] and cell < 2 * table.size[slot] - 2:
                below += counts[cell]
                cell += 1
            if cell % 2 == 1:
                quantiles[level, place] = edges[(cell + 1) // 2]
                continue
            is_first, is_last = cell == 0, cell == 2 * table.size[slot] - 2
            low = table.least[item] if is_first else edges[cell // 2]
            high = table.most[item] if is_last else edges[cell // 2 + 1]
            up, down = ranks[level] - below, below + counts[cell] + 1 - ranks[level]
            if (is_first or counts[cell - 1] > 1) and (is_last or counts[cell + 1] > 1):
                # Between two atoms, a value that never occurred would mislead.
                quantiles[level, place] = low if up <= down else high
                worst = max(worst, min(up, down))
            else:
                quantiles[level, place] = low + (high - low) * up / (up + down)
                worst = max(worst, up, down)
    return worst
