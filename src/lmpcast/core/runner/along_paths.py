"""The run message's averages and any-time odds, which are taken along each path."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import groupby

import numpy as np

from lmpcast.core.messages.codec import Message
from lmpcast.core.messages.interval import Statistics
from lmpcast.core.messages.writer import Labels, write
from lmpcast.core.settings.setup import Setup
from lmpcast.engine.arrays import Bools, Floats, Ints
from lmpcast.engine.summaries.paths import aligned, exact_statistics
from lmpcast.engine.summaries.results import Forecast
from lmpcast.engine.summaries.sketch_kernels import SAME
from lmpcast.formats.numbers import number, numbers
from lmpcast.formats.times import format_time

# By the table of their labels: the items, and their (intervals, items, samples) prices.
Kept = dict[str, tuple[Ints, Floats]]


def along_paths(setup: Setup, starts: Sequence[int], result: Forecast) -> Message:
    kept: Kept = {}
    for table, field in (("buses", "paths"), ("hubs", "hub_paths")):
        if setup.report.keeps_paths and (table == "buses" or setup.hub_names):
            kept[table] = aligned([getattr(one, field) for one in result.intervals])
    found: Message = {"any_time": _any_time(setup, result, kept)}
    if setup.settings.output.averages_minutes:
        found["averages"] = list(_averages(setup, starts, kept))
    return found


def _any_time(setup: Setup, result: Forecast, kept: Kept) -> Message:
    odds, names = result.any_time, {"buses": setup.ids.buses.ids, "hubs": setup.hub_names}
    assert odds is not None

    def beyond(anywhere: float, threshold: float, sign: int) -> Message:
        found: Message = {"probability": number(anywhere)}
        for table, (items, prices) in kept.items():
            ever: Bools = np.asarray((sign * (prices - threshold) > SAME).any(axis=0))
            ids = (names[table][item] for item in items)
            found[table] = dict(zip(ids, numbers(ever.mean(axis=1)), strict=True))
        return found

    events = ["shortage", "surplus", "congestion"] + ["deficit"] * bool(len(setup.ids.requirements))
    above = zip(setup.report.price_thresholds, odds.price_above, strict=True)
    return {event: number(getattr(odds, event)) for event in events} | {
        "negative_price": beyond(odds.negative_price, 0.0, -1),
        "price_above": [{"threshold": at, **beyond(share, at, 1)} for at, share in above],
    }


def _averages(setup: Setup, starts: Sequence[int], kept: Kept) -> Iterator[Message]:
    settings, labels = setup.settings, Labels(setup)
    for minutes in sorted(set(settings.output.averages_minutes)):
        periods = [_period_start(setup, start, 60 * minutes) for start in starts]
        for start, within in groupby(range(len(starts)), periods.__getitem__):
            indices = list(within)
            average: Message = {
                "minutes": minutes,
                "start": format_time(start),
                "end": format_time(start + 60 * minutes),
                "intervals": len(indices),
                "is_whole": len(indices) * settings.interval_minutes == minutes,
            }
            for table, (items, prices) in kept.items():
                found = exact_statistics(
                    items, prices[indices].mean(axis=0), setup.report.quantiles
                )
                key = "lmp" if table == "buses" else table
                average[key] = write(Statistics, found, labels, getattr(labels, table))
            yield average


def _period_start(setup: Setup, time: int, seconds: int) -> int:
    """By the market's own clock, whose hours need not begin with UTC's."""
    offset = (zone := setup.settings.zone) and datetime.fromtimestamp(time, zone).utcoffset()
    return time - (time + (int(offset.total_seconds()) if offset else 0)) % seconds
