"""The series' readings over the last few intervals, and their forecasts beside them."""

from bisect import bisect_left
from math import ceil

import numpy as np

from lmpcast.core.settings.setup import Setup
from lmpcast.core.state.model import Expected, MarketState, Megawatts
from lmpcast.engine.arrays import Floats
from lmpcast.engine.scenarios.scans import Scans
from lmpcast.formats.times import next_boundary

LATE_SECONDS = 900
SLOTS = 20  # in an interval. Each keeps its newest reading, so a fast feed takes no more room
_NO_FORECAST = (np.nan,) * 4
_MOST_EXTRAPOLATED = 3  # intervals


def measured_interval(time: float, step: int) -> int:
    """Its start. A reading on a boundary belongs to the interval that has just ended."""
    return next_boundary(time, step) - step


def last_settled(as_of: float, step: int) -> int:
    """The start of the last interval for which no late reading is awaited."""
    return measured_interval(as_of, step) - next_boundary(LATE_SECONDS, step)


def keep_reading(state: MarketState, step: int, name: str, reading: Megawatts) -> None:
    def slot(one: Megawatts) -> int:
        return ceil(one[0] * SLOTS / step)

    kept = state.scans.setdefault(measured_interval(reading[0], step), {}).setdefault(name, [])
    place = bisect_left(kept, slot(reading), key=slot)
    if place == len(kept) or slot(kept[place]) != slot(reading):
        kept.insert(place, reading)
    elif kept[place][0] <= reading[0]:
        kept[place] = reading


def forget_readings(state: MarketState, name: str, after: float) -> None:
    for by_series in state.scans.values():
        if name in by_series:
            by_series[name] = [one for one in by_series[name] if one[0] <= after]


def scans_of(state: MarketState, setup: Setup, start: int) -> Scans:
    """An interval's average is its value, just as if it had been read at its end."""
    settings, by_series = setup.settings, state.scans.get(start, {})
    columns = [by_series.get(name, []) for name in settings.series_names]
    if settings.telemetry.readings == "average":
        end = start + settings.interval_seconds
        columns = [[(end, mw) for _, mw in column[-1:]] for column in columns]
    table = np.full((max(map(len, columns)), len(columns), 2), np.nan)
    for place, column in enumerate(columns):
        if column:
            table[: len(column), place] = column
    return Scans((table[..., 0] - start) / settings.interval_seconds, table[..., 1])


def forecasts_of(state: MarketState, setup: Setup, start: int) -> Floats:
    """(series, 4): the mean, the std and the smooth mean, or NaN; and the last one's revision."""
    stated = [forecast_of(state, setup, name, start)[1:] for name in setup.series_ids.ids]
    return np.column_stack([stated, revisions_of(state, setup, start)])


def revisions_of(state: MarketState, setup: Setup, start: int) -> list[float]:
    found = (state.revisions.get(name, {}).get(start) for name in setup.series_ids.ids)
    return [one[2] if one else 0.0 for one in found]


def take_issue(state: MarketState, step: int, name: str, issue: dict[int, Expected]) -> list[int]:
    """Gives the intervals in which it is now the newest. Issues may come in any order."""
    known, revisions = state.expected.setdefault(name, {}), state.revisions.setdefault(name, {})
    newer = {at: one for at, one in issue.items() if at not in known or known[at][0] <= one[0]}
    for start in {*issue, *(start + step for start in issue)}:
        before, now = (newer.get(at) or known.get(at) for at in (start - step, start))
        if not (before and now):
            continue
        changes = [revisions.pop(start)[:2]] if start in revisions else []
        for table in (known, issue):
            if (one := table.get(start - step)) and (two := table.get(start)) and one[0] == two[0]:
                changes.append((two[0], two[3] - one[3]))
        if changes and before[0] != now[0]:
            issued_at, change = max(reversed(changes), key=lambda one: one[0])
            revisions[start] = (issued_at, change, now[3] - before[3] - change)
    known.update(newer)
    if not revisions:
        del state.revisions[name]
    return list(newer)


def forecast_of(state: MarketState, setup: Setup, name: str, start: int) -> Expected:
    """The first forecast may start just after the first reading, so it is extended backwards."""
    known, step = state.expected.get(name, {}), setup.settings.interval_seconds
    if found := known.get(start):
        return found
    for ahead in range(1, _MOST_EXTRAPOLATED + 1):
        if first := known.get(start + ahead * step):
            issued_at, mean, std, smooth = first
            change = ahead * (known.get(start + (ahead + 1) * step, first)[3] - smooth)
            change = min(change, abs(smooth))  # not through zero, as before dawn
            return issued_at, mean - change, std, smooth - change
    return _NO_FORECAST


def forecast_at(state: MarketState, setup: Setup, name: str, time: float) -> tuple[float, float]:
    """The mean and the std at an instant; NaN if there is no forecast."""
    step = setup.settings.interval_seconds
    start = measured_interval(time, step)
    before, now = (forecast_of(state, setup, name, one) for one in (start - step, start))
    return before[3] + (time - start) / step * (now[3] - before[3]), now[2]
