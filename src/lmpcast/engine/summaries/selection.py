"""Exact moments and quantiles of many items whose samples are all at hand.

One pass counts an item's values into bins. They widen with the distance from a central value, as
floating-point numbers do, so neither a spike nor a narrow spread crowds one bin. The counts say
which bin holds each quantile, and only the few values in that bin are then compared.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.jit import inlined, inlined_finite, kernel
from lmpcast.engine.simd import (
    LANES,
    WORD,
    add_scaled,
    extremes,
    load,
    lowest_bit,
    matches,
    splat,
    store,
)
from lmpcast.engine.summaries.readings import Readings, quantile_ranks
from lmpcast.engine.summaries.sketch_kernels import SAME, Odds, count_odds
from lmpcast.engine.threads import ONE_THREAD, Threads

# A bin is the leading bits of a single's size: 32 to an octave, from 2^-18 to 2^14 on each side.
DROPPED_BITS, SMALLEST, SIDE = 18, (127 - 18) * 32, 32 * 32
STRETCH = 64  # bins that are summed together on the way to a rank
LAST_MEMBER = -(2**63)  # of a word of bins
BLOCK, FEWEST_ITEMS = 48_000, 24  # values at a time, unless so few items would slow their product
JOB = 400_000  # values that are worth handing to another thread
FEW_TERMS = 16  # in each value: with more, BLAS makes a product faster than the kernel does
TOGETHER = 4  # items of a product that share a pass over its table
NO_LIMITS = -np.inf, np.inf


class Product(NamedTuple):
    """The values `factors @ table`, clipped to the limits."""

    factors: Floats  # (items, terms)
    table: Floats  # (terms, values)
    limits: tuple[float, float] = NO_LIMITS

    def values(self, items: slice) -> Floats:
        values = self.unclipped(items)
        return values if self.limits == NO_LIMITS else values.clip(*self.limits, out=values)

    def unclipped(self, items: slice) -> Floats:
        # Unlike `@`, `dot` is quick with a single term too.
        return np.asarray(np.dot(self.factors[items], self.table))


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
    values: Floats  # (TOGETHER, values) of a product


def read_exactly(
    items: int,
    values_of: Callable[[slice], Floats] | Product,
    weights: Floats,
    quantile_levels: tuple[float, ...],
    odds: Odds,
    threads: Threads = ONE_THREAD,
) -> Readings:
    """`values_of` gives some items' (items, values). Each stands for `weights` samples."""
    count, samples = len(weights), round(weights.sum())
    ranks = quantile_ranks(quantile_levels, samples)
    found, step = np.zeros((len(ranks) + 2, items + 1)), max(BLOCK // count, FEWEST_ITEMS)
    limits = np.array(values_of.limits if isinstance(values_of, Product) else NO_LIMITS, float)
    unclipped = values_of.unclipped if isinstance(values_of, Product) else values_of

    def read(start: int, stop: int, own: Odds) -> None:
        space = _make_space(weights)
        if isinstance(values_of, Product) and 0 < len(values_of.table) <= FEW_TERMS:
            block = values_of.factors[start:stop], values_of.table, limits
            _read(*block, start, samples, ranks, found, *space, *own)
            return
        for first in range(start, stop, step):
            block = _NO_FACTORS, unclipped(slice(first, min(first + step, stop))), limits
            _read(*block, first, samples, ranks, found, *space, *own)

    jobs = min(items * count // JOB, 4 * threads.count, items) if threads.count > 1 else 1
    if jobs > 1:
        # Each job finds the extremes of its own items in each sample.
        ranges = np.full((jobs, 2, len(odds.highest)), -np.inf)
        edges = [items * job // jobs for job in range(jobs + 1)]
        each = [Odds(odds.thresholds, odds.counts, *own) for own in ranges]
        threads.run([partial(read, *job) for job in zip(edges, edges[1:], each, strict=False)])
        odds.most_negative[:], odds.highest[:] = ranges.max(axis=0)
    elif items:
        read(0, items, odds)
    return Readings(samples, found, None)


def _make_space(weights: Floats) -> _Space:
    count = len(weights)
    bins = np.full(count + WORD, 2 * SIDE, np.uint16), np.empty(2 * SIDE, np.uint32)
    floats = np.empty(count), np.empty(count), np.empty((TOGETHER, count))
    return _Space(
        weights, weights.astype(np.uint32), *bins, np.empty(count + 1, np.uint32), *floats
    )


@kernel
def _read(
    factors: Floats,
    table: Floats,
    limits: Floats,
    first: int,
    samples: int,
    ranks: Ints,
    found: Floats,
    *rest: Any,
) -> None:
    """Fill in the columns of `found` from `first` on. `rest` is a `_Space` and then `Odds`.

    They come field by field, because numba is slow to take a named tuple from Python. With no
    factors, the values are the table itself, which is clipped in place.
    """
    space, odds = _Space(*rest[:8]), Odds(*rest[8:])
    for place in range(len(factors) or len(table)):
        if len(factors) and place % TOGETHER == 0:
            _multiply(factors[place:], table, space.values)
        values = space.values[place % TOGETHER] if len(factors) else table[place]
        least, most = _clip(values, limits[0], limits[1])
        item, centre = first + place, _central(values)
        count_odds(odds, item, values, space.weights, least, most)
        total, squares, under, up_to = _sum_about(values, centre, space.weights)
        variance = max(squares - total * total / samples, 0.0) / max(samples - 1, 1)
        varies = most - least > SAME
        found[-2, item], found[-1, item] = centre + total / samples, np.sqrt(variance) * varies
        # An atom often holds several quantiles, and its many values are slow to select from.
        value, last_rank, atom_end = centre, 0, 0.0
        at = below = 0
        for quantile in range(len(ranks)):
            rank = ranks[quantile]
            if under < rank <= up_to:
                found[quantile, item] = centre
                continue
            if not last_rank:
                _bin_values(values, centre, space)
            if not last_rank <= rank <= atom_end:
                if below >= rank:  # the quantiles are out of order
                    at = below = 0
                at, below = _find_bin(space.bin_counts, at, below, rank)
                value, tied = _select(space, _keep_bin(values, at, space), rank - below)
                last_rank, atom_end = rank, rank + tied
            found[quantile, item] = value


@inlined
def _multiply(factors: Floats, table: Floats, values: Floats) -> None:
    """Make the values of the first four items. If there are fewer, the last is repeated."""
    (terms, count), last = table.shape, len(factors) - 1
    fa, fb, fc, fd = factors[0], factors[min(1, last)], factors[min(2, last)], factors[min(3, last)]
    for first in range(0, count - LANES + 1, LANES):
        a = b = c = d = splat(0.0)
        for term in range(terms):
            lanes = load(table, term * count + first)
            a, b = add_scaled(a, fa[term], lanes), add_scaled(b, fb[term], lanes)
            c, d = add_scaled(c, fc[term], lanes), add_scaled(d, fd[term], lanes)
        store(values, first, a)
        store(values, count + first, b)
        store(values, 2 * count + first, c)
        store(values, 3 * count + first, d)
    for item in range(min(TOGETHER, len(factors))):
        for s in range(count - count % LANES, count):
            values[item, s] = 0.0
            for term in range(terms):
                values[item, s] += factors[item, term] * table[term, s]


@inlined
def _clip(values: Floats, floor: float, cap: float) -> tuple[float, float]:
    """Clip the values in place, and return the least and the greatest."""
    least, most = extremes(values)
    for s in range(len(values) if least < floor or most > cap else 0):
        values[s] = min(max(values[s], floor), cap)
    return min(max(least, floor), cap), min(max(most, floor), cap)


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


@inlined_finite
def _sum_about(values: Floats, centre: float, weights: Floats) -> tuple[float, float, float, float]:
    """Sum the distances from the centre, their squares, the samples under it and those up to it."""
    total = squares = under = up_to = 0.0
    for s in range(len(values)):
        change, weight = values[s] - centre, weights[s]
        total += weight * change
        squares += weight * change * change
        under += weight if change < -SAME else 0.0
        up_to += weight if change <= SAME else 0.0
    return total, squares, under, up_to


@inlined
def _bin_values(values: Floats, centre: float, space: _Space) -> None:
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
def _select(space: _Space, count: int, rank: float) -> tuple[float, float]:
    """Return the kept value at the rank, and how many later ranks are known to have it too.

    This is quickselect, with no branch that depends on one of the values.
    """
    values, weights = space.kept, space.kept_weights
    while count > 1:
        pivot, under, up_to = _middle(values, 0, (count - 1) // 2), 0.0, 0.0
        for s in range(count):
            weight = weights[s]
            under += weight if values[s] < pivot else 0.0
            up_to += weight if values[s] <= pivot + SAME else 0.0
        if under < rank <= up_to:
            return pivot, up_to - rank
        is_under, kept = rank <= under, np.uint64(0)
        sign, bound = (-1.0, -pivot) if is_under else (1.0, pivot + SAME)
        for s in range(count):
            value = values[s]
            values[kept], weights[kept] = value, weights[s]
            kept += np.uint64(sign * value > bound)
        count, rank = np.int64(kept).item(), rank if is_under else rank - up_to
    return float(values[0]), weights[0] - rank
