"""Find a file's misdated scans. Sorted into place, they would pass for true ones."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from lmpcast.core.messages.problems import Check, Problem, Reason
from lmpcast.core.messages.telemetry import Points
from lmpcast.core.settings.setup import Setup
from lmpcast.core.state.assembler import GAP_SECONDS
from lmpcast.core.state.clock import SURE_SECONDS, least_leap, price_lead
from lmpcast.core.state.readings import LATE_SECONDS, PRICE_FIELDS, Point
from lmpcast.formats.times import format_time

Sifted = tuple[list[Points], list[Problem]]  # what is left, and a problem for each scan that is not
History = dict[Point, list[tuple[int, float, float]]]  # each reading's sweep, time and value


@dataclass
class Sweep:
    """One round of the feed's points, in the file's order. Each may have a time of its own."""

    time: float  # of its first reading, or else of its first price
    points: list[Points] = field(default_factory=list)
    has_readings: bool = False


def without_strays(points: Sequence[Points], setup: Setup) -> Sifted:
    """Leave out the scans that leap ahead for a while, until the feed goes on from where it was."""
    sweeps = _sweeps(points)
    places = set(_strays(sweeps, setup)) if setup.settings.telemetry.checks.enabled else set()
    return _without(sweeps, places, Reason.FUTURE_TIME, "is far ahead of those around it")


def without_fallen_back(points: Sequence[Points], setup: Setup) -> Sifted:
    """Leave out the scans that go a second time over a stretch of the feed, with other values."""
    sweeps = _sweeps(points)
    places = set(_fallen_back(sweeps, setup)) if setup.settings.telemetry.checks.enabled else set()
    return _without(sweeps, places, Reason.DOUBTFUL, "comes after the feed's clock fell back")


def _strays(sweeps: Sequence[Sweep], setup: Setup) -> Iterator[int]:
    settings, places = setup.settings, list(_clock_tellers(sweeps, setup))
    times = np.array([sweeps[place].time for place in places])
    if not ((gaps := np.diff(times)) > 0).any():
        return
    usual = float(np.median(gaps[gaps > 0]))
    least = min(settings.telemetry.checks.leap_seconds, least_leap(usual))
    for back in np.flatnonzero(gaps < 0) + 1:
        first = back - 1
        while first and times[back] < times[first - 1] < times[first]:
            first -= 1
        # A clock that was wrong for a while leaves a hole about that long in the true times.
        hole, span = times[back] - times[first - 1], times[back - 1] - times[first]
        goes_on = first and hole >= 0 and abs(hole - span) <= 2 * settings.interval_seconds
        if goes_on and times[first] - times[back] > least:
            yield from places[first:back]


def _clock_tellers(sweeps: Sequence[Sweep], setup: Setup) -> Iterator[int]:
    """Pass over the prices that are published a little ahead of the readings."""
    read_at, lead = -np.inf, price_lead(setup.settings)
    for place, sweep in enumerate(sweeps):
        if sweep.has_readings:
            read_at = sweep.time
        if not read_at < sweep.time <= read_at + lead:
            yield place


def _fallen_back(sweeps: Sequence[Sweep], setup: Setup) -> Iterator[int]:
    """Prices may be corrected hours later, so only the readings around them can show this."""
    places = [place for place, sweep in enumerate(sweeps) if sweep.has_readings]
    times = np.array([sweeps[place].time for place in places])
    late, end = max(LATE_SECONDS, setup.settings.interval_seconds), 0
    whole = cache(lambda: _history(sweeps, places))
    for back in (np.flatnonzero(np.diff(times) < -late) + 1).tolist():
        if back < end:
            continue
        end = back + 1
        reached = max(one.time for one in sweeps[places[back - 1]].points) + GAP_SECONDS
        while end < len(times) and times[end - 1] - SURE_SECONDS < times[end] < reached:
            end += 1
        if end - back < 2 or not _is_overlap(whole(), _history(sweeps, places[back:end])):
            continue
        latest = min(reached, times[end - 1] + late)
        for place in range(places[back], places[end] if end < len(places) else len(sweeps)):
            if place > places[end - 1] and not times[end - 1] - late <= sweeps[place].time < latest:
                break
            if sweeps[place].time < reached:
                yield place


def _is_overlap(whole: History, stretch: History) -> bool:
    """A file may list its days or its points in any order, so only a true overlap counts."""
    for point, again in stretch.items():
        places, times, values = zip(*again, strict=True)
        start, end = min(times), max(times)
        first = [one for at, time, one in whole[point] if at < places[0] and start <= time <= end]
        if start < end and 2 * len(first) >= len(set(times)) and not set(values) <= set(first):
            return True
    return False


def _history(sweeps: Sequence[Sweep], places: Iterable[int]) -> History:
    found: History = defaultdict(list)
    for place in places:
        for one in sweeps[place].points:
            for name, by_row in one.values.items():
                for row, value in by_row.items():
                    if name not in PRICE_FIELDS and value == value:
                        found[name, row].append((place, one.time, value))
    return found


def _sweeps(points: Sequence[Points]) -> list[Sweep]:
    """A sweep ends when one of its points comes again with another time, or after a minute."""
    sweeps: list[Sweep] = []
    seen: defaultdict[str, set[int]] = defaultdict(set)
    for one in points:
        if not sweeps or (
            one.time != sweeps[-1].points[-1].time
            and (
                abs(one.time - sweeps[-1].time) >= SURE_SECONDS
                or any(not seen[name].isdisjoint(rows) for name, rows in one.values.items())
            )
        ):
            sweeps.append(Sweep(one.time))
            seen.clear()
        sweep = sweeps[-1]
        sweep.points.append(one)
        if not sweep.has_readings and one.values.keys() - PRICE_FIELDS:
            sweep.time, sweep.has_readings = one.time, True
        for name, rows in one.values.items():
            seen[name].update(rows)
    return sweeps


def _without(sweeps: Sequence[Sweep], places: set[int], reason: Reason, why: str) -> Sifted:
    kept = [one for at, sweep in enumerate(sweeps) if at not in places for one in sweep.points]
    times = (format_time(sweeps[place].time) for place in sorted(places))
    return kept, [
        Problem(reason, f"the scan at {at} {why}; set aside", Check.STAMP) for at in times
    ]
