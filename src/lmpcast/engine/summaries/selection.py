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
from lmpcast.engine.simd import WORD, extremes, lowest_bit, matches
from lmpcast.engine.summaries.sketch import Readings, quantile_ranks
from lmpcast.engine.summaries.sketch_kernels import NO_ODDS, SAME, Odds, count_odds

# A bin is the leading bits of a single's size: 32 to an octave, from 2^-18 to 2^14 on each side.
DROPPED_BITS, SMALLEST, SIDE = 18, (127 - 18) * 32, 32 * 32
STRETCH = 32  # bins that are summed together on the way to a rank
BLOCK, FEWEST_ITEMS = 48_000, 24  # values at a time, unless so few items would slow their product


class _Space(NamedTuple):
    """For values of which each stands for some samples."""

    weights: Floats  # (values,)
    counts: NDArray[np.uint32]  # the same
    bin: NDArray[np.uint16]  # (values,) and then no bin, up to a whole WORD
    bin_counts: NDArray[np.uint32]  # (2 * SIDE,)
    kept: Floats  # the values that may still be the quantile
    kept_weights: Floats


def read_exactly(
    items: int,
    values_of: Callable[[slice], Floats],
    weights: Floats,
    quantile_levels: tuple[float, ...],
    odds: Odds,
) -> Readings:
    """`values_of` gives some items' (items, values). Each stands for `weights` samples."""
    count, samples = len(weights), round(weights.sum())
    bins = np.full(count + WORD, 2 * SIDE, np.uint16), np.empty(2 * SIDE, np.uint32)
    space = _Space(weights, weights.astype(np.uint32), *bins, *np.empty((2, count)))
    ranks = quantile_ranks(quantile_levels, samples)
    found, step = np.zeros((len(ranks) + 2, items + 1)), max(BLOCK // count, FEWEST_ITEMS)
    for first in range(0, items, step):
        _read(values_of(slice(first, first + step)), first, samples, ranks, space, odds, found)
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
    block: Floats, first: int, samples: int, ranks: Ints, space: _Space, odds: Odds, found: Floats
) -> None:
    """Fills in the columns of `found` from `first` on, for a block of (items, values)."""
    for place in range(len(block)):
        values, item = block[place], first + place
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
        space.bin[s] = SIDE + (size ^ (word >> 31))  # below the centre, the order is reversed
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
    kept = np.uint64(0)
    for start in range(0, len(values), WORD):
        members = matches(space.bin, start, np.uint16(at))
        while members:
            s, members = np.uint64(start + lowest_bit(members)), members & (members - 1)
            space.kept[kept], space.kept_weights[kept] = values[s], space.weights[s]
            kept += np.uint64(1)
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
