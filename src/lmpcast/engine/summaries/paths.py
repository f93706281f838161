"""What is taken along each path, and so cannot be had from the intervals' own distributions."""

from collections.abc import Sequence

import numpy as np

from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.summaries.results import AnyTime, IntervalSummary, Paths, Statistics
from lmpcast.engine.summaries.scores import sample_quantiles


def any_time(intervals: Sequence[IntervalSummary], samples: int) -> AnyTime:
    ever = np.bitwise_or.reduce([one.incidents for one in intervals if one.incidents is not None])
    odds = (np.unpackbits(ever, axis=1).sum(axis=1) / samples).tolist()
    shortage, surplus, congestion, deficit, negative, *above = odds
    return AnyTime(shortage, surplus, congestion, deficit, negative, tuple(above))


def aligned(by_interval: Sequence[Paths]) -> tuple[Ints, Floats]:
    """Every item, and the (intervals, items, samples) prices, NaN where there is none."""
    items = np.unique(np.concatenate([one.items for one in by_interval]))
    prices = np.full((len(by_interval), len(items), by_interval[0].lmp.shape[1]), np.nan)
    for own, one in zip(prices, by_interval, strict=True):
        own[items.searchsorted(one.items)] = one.lmp
    return items, prices


def exact_statistics(items: Ints, values: Floats, quantiles: Sequence[float]) -> Statistics:
    """Of (items, samples) values."""
    samples = values.shape[1]
    std = values.std(axis=1, ddof=min(samples - 1, 1))
    levels = sample_quantiles(np.sort(values), quantiles).T
    return Statistics(items, values.mean(axis=1), std, std / np.sqrt(samples), levels, 0.0)
