"""Gather points into scans by their own times, so that it does not matter how they were packed.

A scan is closed only by the times of later points, and never by the clock. A replay therefore gives
the same scans as the live feed did.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lmpcast.core.messages.problems import Source
from lmpcast.core.messages.telemetry import Points
from lmpcast.core.settings.setup import Setup
from lmpcast.core.state.readings import PRICE_FIELDS, Point, Reading, Readings, Scan

GAP_SECONDS = 1.0  # a point this long after a scan's newest begins the next scan
SPAN_SECONDS = 5.0  # no scan lasts this long, so that a feed with no gaps is cut into scans too
_MOST_OPEN = 2  # a source that lags, or late prices, can then mingle with the newest scan

Sent = tuple[float, float, Source | None]  # a point's time, value and source


class Arrival(NamedTuple):
    """Where a message was, and when it came."""

    source: Source | None
    sent_at: float | None  # Kafka's timestamp
    received_at: float  # by our own clock


@dataclass
class OpenScan:
    """The points of a scan so far, by field and row."""

    number: int
    first: float
    time: float  # of its newest point
    arrival: Arrival  # of the first message to have that time
    points: dict[str, dict[int, Sent]] = field(default_factory=dict)
    reported: set[tuple[str, int, str]] = field(default_factory=set)  # each point and check
    flagged_at: dict[Point, float] = field(default_factory=dict)  # as in a `Scan`

    @property
    def size(self) -> int:
        return sum(map(len, self.points.values()))

    def fits(self, time: float) -> bool:
        if time > self.time:
            return time < self.time + GAP_SECONDS and time < self.first + SPAN_SECONDS
        return time > self.time - SPAN_SECONDS

    def add(self, points: Points, arrival: Arrival) -> None:
        time, source = points.time, arrival.source
        if time > self.time:
            self.time, self.arrival = time, arrival
        elif time < self.first:
            self.first = time
        for name, values in points.values.items():
            known = self.points.setdefault(name, {})
            for row, value in values.items():
                last = known.get(row)
                if last is not None and (value == value) != (last[1] == last[1]):
                    self._keep_both((name, row), last, (time, value, source))
                elif last is None or last[0] < time or (last[0] == time and value == value):
                    known[row] = (time, value, source)

    def _keep_both(self, point: Point, one: Sent, other: Sent) -> None:
        """A flag does not erase a good reading, and a historian may keep both for one time."""
        good, flagged = (one, other) if one[1] == one[1] else (other, one)
        self.points[point[0]][point[1]] = good
        if point[0] != "shadow_price":
            self.flagged_at[point] = max(flagged[0], self.flagged_at.get(point, 0.0))

    def source_of(self, point: Point) -> Source | None:
        found = self.points.get(point[0], {}).get(point[1])
        return found[2] if found else self.arrival.source

    def as_scan(self, setup: Setup) -> Scan:
        """A point that its source flagged has its time, and the value NaN."""
        scan = Scan.empty(setup, self.first, self.time, self.number)
        scan.flagged_at.update(self.flagged_at)
        for name, known in self.points.items():
            if name == "shadow_price":
                scan.shadow_price = {row: Reading(*sent[:2]) for row, sent in known.items()}
            elif known:
                column, rows = scan.column(name), np.fromiter(known, np.int64, len(known))
                column.time[rows], column.value[rows], _ = zip(*known.values(), strict=True)
        return scan


@dataclass
class Assembler:
    open: list[OpenScan] = field(default_factory=list)  # in the order in which they began
    count: int = 0  # of all the scans that have begun

    @property
    def seems_whole(self) -> bool:
        """Whether the last scan has as many points as the one before it."""
        return len(self.open) < 2 or self.open[-1].size >= self.open[-2].size

    def add(self, points: Points, arrival: Arrival, known: Readings | None) -> OpenScan | None:
        """Return the scan that these points close, if any."""
        for scan in self.open:
            if scan.fits(points.time):
                scan.add(points, arrival)
                return None
        # Some bridges send a point that has not changed again and again, with its old time.
        if known is not None and _are_repeats(points, known):
            return None
        self.open.append(OpenScan(self.next_number(), points.time, points.time, arrival))
        self.open[-1].add(points, arrival)
        return self.open.pop(0) if len(self.open) > _MOST_OPEN else None

    def next_number(self) -> int:
        self.count += 1
        return self.count

    def close(self) -> list[OpenScan]:
        closed, self.open = self.open, []
        return closed


def assemble(points: Iterable[Points]) -> list[OpenScan]:
    """Gather a file's points into scans, in order of time."""
    assembler, arrival = Assembler(), Arrival(None, None, 0.0)
    closed = (assembler.add(one, arrival, None) for one in sorted(points, key=lambda one: one.time))
    return [scan for scan in closed if scan is not None] + assembler.close()


def _are_repeats(points: Points, known: Readings) -> bool:
    return points.time <= known.as_of and all(
        name not in PRICE_FIELDS and known.at((name, row)) == (points.time, value)
        for name, values in points.values.items()
        for row, value in values.items()
    )
