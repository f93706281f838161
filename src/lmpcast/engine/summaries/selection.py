"""Exact moments and quantiles of many items whose samples are all at hand.

One pass counts an item's values into bins. They widen with the distance from a central value, as
floating-point numbers do, so neither a spike nor a narrow spread crowds one bin. The counts say
which bin holds each quantile, and only the few values in that bin are then compared.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.jit import inlined, inlined_finite, kernel
from lmpcast.engine.simd import LANES, WORD, add_scaled, extremes, load, lowest_bit, matches, store
from lmpcast.engine.summaries.sketch import Readings, quantile_ranks
from lmpcast.engine.summaries.sketch_kernels import NO_ODDS, SAME, Odds, count_odds

# A bin is the leading bits of a single's size: 32 to an octave, from 2^-18 to 2^14 on each side.
DROPPED_BITS, SMALLEST, SIDE = 18, (127 - 18) * 32, 32 * 32
STRETCH = 64  # bins that are summed together on the way to a rank
LAST_MEMBER = -(2**63)  # of a word of bins
BLOCK, FEWEST_ITEMS = 48_000, 24  # values at a time, unless so few items would slow their product
FEW_TERMS = 12  # in each value: up to so many, a product is quickest made item by item, in cache


class Product(NamedTuple):
    """The values `factors @ table`. With no factors, they are the table itself."""

    factors: Floats  # (items, terms)
    table: Floats  # (terms, values)


_NO_FACTORS = np.zeros((0, 0))


class _Space(NamedTuple):
    """For values of which each stands for some samples."""

    weights: Floats  # (values,)
    counts: NDArray[np.uint32]  # the same
    bin: NDArray[np.uint16]  # (values,) and then no bin, up to a whole WORD
    bin_counts: NDArray[np.uint32]  # (2 * SIDE,)
    places: NDArray[np.uint32]  # (values + 1,) of one bin's values
    kept: Floats  # the values that may still be the quantile
    kept_weights: Floats
    values: Floats  # of one item of a product


def read_exactly(
    items: int,
    values_of: Callable[[slice], Floats] | Product,
    weights: Floats,
    quantile_levels: tuple[float, ...],
    odds: Odds,
) -> Readings:
    """`values_of` gives some items' (items, values). Each stands for `weights` samples."""
    count, samples = len(weights), round(weights.sum())
    bins = np.full(count + WORD, 2 * SIDE, np.uint16), np.empty(2 * SIDE, np.uint32)
    places = np.empty(count + 1, np.uint32)
    space = _Space(weights, weights.astype(np.uint32), *bins, places, *np.empty((3, count)))
    ranks = quantile_ranks(quantile_levels, samples)
    found, step = np.zeros((len(ranks) + 2, items + 1)), max(BLOCK // count, FEWEST_ITEMS)
    if isinstance(values_of, Product):
        _read(values_of, 0, samples, ranks, space, odds, found)
    else:
        for first in range(0, items, step):
            block = Product(_NO_FACTORS, values_of(slice(first, first + step)))
            _read(block, first, samples, ranks, space, odds, found)
    return Readings(samples, found, np.zeros(items + 1))


def time_one_value() -> float:
    """The seconds that `read_exactly` takes for each value, here and now."""
    values, seconds = np.sin(np.arange(BLOCK)).reshape(FEWEST_ITEMS, -1), []
    weights, levels = np.ones(values.shape[1]), tuple(np.linspace(0.01, 0.99, 7))
    for _ in range(3):
        started = time.perf_counter()
        read_exactly(len(values), values.__getitem__, weights, levels, NO_ODDS)
        seconds.append(time.perf_counter() - started)
    return sorted(seconds)[1] / values.size


@kernel
def _read(
    block: Product, first: int, samples: int, ranks: Ints, space: _Space, odds: Odds, found: Floats
) -> None:
    """Fills in the columns of `found` from `first` on, for a block of (items, values)."""
    for place in range(len(block.factors) or len(block.table)):
        if len(block.factors):
            _multiply(block.factors[place], block.table, space.values)
        values, item = space.values if len(block.factors) else block.table[place], first + place
        centre, (least, most) = _central(values), extremes(values)
        count_odds(odds, item, values, space.weights, least, most)
        total, squares = _bin_values(values, centre, space)
        variance = max(squares - total * total / samples, 0.0) / max(samples - 1, 1)
        varies = most - least > SAME
        found[-2, item], found[-1, item] = centre + total / samples, np.sqrt(variance) * varies
        at = below = 0
        for quantile in range(len(ranks)):
            if below >= ranks[quantile]:  # the quantiles are out of order
                at = below = 0
            at, below = _find_bin(space.bin_counts, at, below, ranks[quantile])
            kept = _keep_bin(values, at, space)
            found[quantile, item] = _select(space, kept, ranks[quantile] - below)


@inlined
def _multiply(factors: Floats, table: Floats, values: Floats) -> None:
    """For one term or more."""
    count = len(values)
    for first in range(0, count - LANES + 1, LANES):
        total = factors[0] * load(table, first)
        for term in range(1, len(factors)):
            total = add_scaled(total, factors[term], load(table, term * count + first))
        store(values, first, total)
    for s in range(count - count % LANES, count):
        values[s] = factors[0] * table[0, s]
        for term in range(1, len(factors)):
            values[s] += factors[term] * table[term, s]


@inlined_finite
def _middle(values: Floats, start: int, step: int) -> float:
    a, b, c = values[start], values[start + step], values[start + 2 * step]
    return float(max(min(a, b), min(max(a, b), c)))


@inlined_finite
def _central(values: Floats) -> float:
    """One of the values, and seldom an outlying one: the median of three medians of three."""
    step = (len(values) - 1) // 8
    a, b = _middle(values, 0, step), _middle(values, 3 * step, step)
    return max(min(a, b), min(max(a, b), _middle(values, 6 * step, step)))


@inlined
def _bin_values(values: Floats, centre: float, space: _Space) -> tuple[float, float]:
    """Returns the weighted sums of their distances from the centre, and of the squares."""
    total = squares = 0.0
    for s in range(len(values)):
        change = values[s] - centre
        total += space.weights[s] * change
        squares += space.weights[s] * change * change
    for s in range(len(values)):
        word = np.float32(values[s] - centre).view(np.int32)
        size = np.int32(np.int32((word & 0x7FFFFFFF) >> DROPPED_BITS) - SMALLEST)
        size = min(max(size, np.int32(0)), np.int32(SIDE - 1))
        order = np.int32(size ^ np.int32(word >> 31))  # below the centre, it is reversed
        space.bin[s] = np.int32(order + np.int32(SIDE))
    for at in range(2 * SIDE):
        space.bin_counts[at] = 0
    for s in range(len(values)):
        space.bin_counts[space.bin[s]] += space.counts[s]
    return total, squares


@inlined
def _find_bin(counts: NDArray[np.uint32], at: int, below: int, rank: int) -> tuple[int, int]:
    """The bin that holds the rank, and the samples below that bin. It goes on from an earlier."""
    while at + STRETCH < len(counts):
        within = np.uint32(0)
        for offset in range(STRETCH):
            within = np.uint32(within + counts[np.uint64(at + offset)])
        if below + within >= rank:
            break
        at, below = at + STRETCH, below + np.int64(within).item()
    while below + counts[np.uint64(at)] < rank:
        at, below = at + 1, below + counts[np.uint64(at)]
    return at, below


@inlined
def _keep_bin(values: Floats, at: int, space: _Space) -> int:
    """Lists its values. A word of bins has one or two of them, so that many take no branch."""
    places, kept = space.places, np.uint64(0)
    for start in range(0, len(values), WORD):
        members = matches(space.bin, start, np.uint16(at))
        for _ in range(2):
            places[kept] = start + lowest_bit(members | LAST_MEMBER)
            kept, members = kept + np.uint64(members != 0), members & (members - 1)
        while members:
            places[kept] = start + lowest_bit(members)
            kept, members = kept + np.uint64(1), members & (members - 1)
    for place in range(kept):
        s = places[place]
        space.kept[place], space.kept_weights[place] = values[s], space.weights[s]
    return np.int64(kept).item()


@inlined_finite
def _select(space: _Space, count: int, rank: float) -> float:
    """Quickselect among the kept values, with no branch that depends on one of them."""
    values, weights = space.kept, space.kept_weights
    while count > 1:
        pivot, under, up_to = _middle(values, 0, (count - 1) // 2), 0.0, 0.0
        for s in range(count):
            weight = weights[s]
            under += weight if values[s] < pivot else 0.0
            up_to += weight if values[s] <= pivot + SAME else 0.0
        if under < rank <= up_to:
            return pivot
        is_under, kept = rank <= under, np.uint64(0)
        sign, bound = (-1.0, -pivot) if is_under else (1.0, pivot + SAME)
        for s in range(count):
            value = values[s]
            values[kept], weights[kept] = value, weights[s]
            kept += np.uint64(sign * value > bound)
        count, rank = np.int64(kept).item(), rank if is_under else rank - up_to
    return float(values[0])
