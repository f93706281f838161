"""Readings as arrays: those of one scan, and the newest that are believed of every point."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from lmpcast.core.settings.setup import Setup
from lmpcast.engine.arrays import Bools, Floats, Ints
from lmpcast.formats.times import next_boundary

LATE_SECONDS = 900  # for which a late reading is awaited

Point = tuple[str, int]  # the field, and the item's row


class Reading(NamedTuple):
    time: float
    value: float


@dataclass(eq=False)
class Column:
    """One field's readings, by row. A row that has none has the time -inf and the value NaN.

    A status is 1 or 0, and a rating that was cancelled is infinite.
    """

    time: Floats
    value: Floats

    @classmethod
    def empty(cls, size: int) -> "Column":
        return cls(np.full(size, -np.inf), np.full(size, np.nan))

    @property
    def is_read(self) -> Bools:
        return self.time > -np.inf

    @property
    def rows(self) -> list[int]:
        return rows_where(self.is_read)

    def __bool__(self) -> bool:
        return bool(self.is_read.any())

    def at(self, row: int) -> Reading | None:
        time = float(self.time[row])
        return Reading(time, float(self.value[row])) if time > -np.inf else None

    def put(self, row: int, reading: Reading) -> None:
        self.time[row], self.value[row] = reading

    def drop(self, rows: int | slice | Ints | Bools) -> None:
        self.time[rows], self.value[rows] = -np.inf, np.nan

    def is_outranked_by(self, known: "Column") -> Bools:
        return self.is_read & (self.time < known.time)

    def is_news_to(self, known: "Column") -> Bools:
        """An older reading never replaces a newer one. One of the same time is a correction."""
        return self.is_read & (self.time >= known.time)

    def absorb(self, news: "Column") -> None:
        is_news = news.is_news_to(self)
        np.copyto(self.time, news.time, where=is_news)
        np.copyto(self.value, news.value, where=is_news)

    def over(self, other: "Column") -> "Column":
        """Return these readings, with the other's in the rows that have none."""
        own = self.is_read
        return Column(np.where(own, self.time, other.time), np.where(own, self.value, other.value))

    def copy(self) -> "Column":
        return Column(self.time.copy(), self.value.copy())


@dataclass(eq=False)
class Columns:
    """A column for each field of telemetry but the prices, which belong to intervals."""

    generation: Column
    series: Column
    branch_in_service: Column
    generator_in_service: Column
    rating: Column
    set_point: Column
    stored_energy: Column
    storage_output: Column
    flow: Column
    bus_load: Column

    def column(self, name: str) -> Column:
        found: Column = getattr(self, name)
        return found

    def at(self, point: Point) -> Reading | None:
        return self.column(point[0]).at(point[1])


FIELDS = tuple(one.name for one in fields(Columns))
PRICE_FIELDS = frozenset(("lmp", "shadow_price"))  # which belong to intervals


@dataclass(eq=False)
class Scan(Columns):
    """The points that were read at about one time, whatever messages they came in."""

    lmp: Column
    first: float  # the time of its oldest point
    time: float  # and of its newest
    number: int  # counts the scans in the order in which they began to arrive
    # The time at which a point was flagged as not good, if it also has a good reading here.
    flagged_at: dict[Point, float]
    # By row of `Setup.limit_ids`, which has too many rows for a column.
    shadow_price: dict[int, Reading]

    @classmethod
    def empty(cls, setup: Setup, first: float, time: float, number: int) -> "Scan":
        columns = _empty_columns(setup, (*FIELDS, "lmp"))
        return cls(**columns, first=first, time=time, number=number, flagged_at={}, shadow_price={})

    @property
    def has_readings(self) -> bool:
        return any(self.column(name) for name in FIELDS)

    @property
    def has_prices(self) -> bool:
        return bool(self.lmp or self.shadow_price)

    @property
    def has_measurements(self) -> bool:
        """Whether it holds more than statuses and ratings."""
        of_storage = self.stored_energy or self.storage_output
        of_grid = self.flow or self.bus_load or self.has_prices
        return bool(self.generation or self.series or self.set_point or of_storage or of_grid)

    def as_if_at(self, time: float) -> "Scan":
        """Return the scan with another time. Each point keeps its own."""
        return replace(self, first=time, time=time)

    def absorb(self, later: "Scan") -> None:
        self.first, self.time = min(self.first, later.first), max(self.time, later.time)
        self.number = later.number
        self.flagged_at |= later.flagged_at
        self.shadow_price |= later.shadow_price
        for name in (*FIELDS, "lmp"):
            self.column(name).absorb(later.column(name))


@dataclass(eq=False)
class Readings(Columns):
    """The newest believed reading of every point."""

    as_of: float = 0.0  # the newest scan's time, or 0 before the first
    first_output_at: float | None = None  # when a unit was first read
    set_points_changed_at: float = 0.0
    measured_at: float = 0.0  # of the newest scan with a unit or a series, believed or not

    @classmethod
    def empty(cls, setup: Setup) -> "Readings":
        return cls(**_empty_columns(setup, FIELDS))  # type: ignore[arg-type]

    def absorb(self, scan: Scan, restored: Mapping[int, Reading]) -> None:
        """The `restored` series go back to an earlier reading, as their later ones were false."""
        for row, reading in restored.items():
            self.series.put(row, reading)
        if scan.generation:
            newest = float(scan.generation.time.max())
            self.first_output_at = min(newest, self.first_output_at or newest)
        known, news = self.set_point, scan.set_point
        if (has_changed := known.is_outranked_by(news) & (known.value != news.value)).any():
            changed_at = float(news.time[has_changed].max())
            self.set_points_changed_at = max(changed_at, self.set_points_changed_at)
        self.as_of = max(self.as_of, scan.time)
        for name in FIELDS:
            self.column(name).absorb(scan.column(name))


def rows_where(mask: Bools) -> list[int]:
    rows: list[int] = mask.nonzero()[0].tolist()
    return rows


def measured_interval(time: float, step: int) -> int:
    """Return its start. A reading on a boundary belongs to the interval that has just ended."""
    return next_boundary(time, step) - step


def by_interval(column: Column, step: int) -> dict[int, Ints]:
    """Return the rows that were read in each interval, by the interval's start."""
    rows = np.flatnonzero(column.is_read)
    starts = (np.ceil(column.time[rows] / step).astype(np.int64) - 1) * step
    return {start: rows[starts == start] for start in sorted(set(starts.tolist()))}


def last_settled(as_of: float, step: int) -> int:
    """Return the start of the last interval for which no late reading is awaited."""
    return measured_interval(as_of, step) - next_boundary(LATE_SECONDS, step)


def _empty_columns(setup: Setup, names: tuple[str, ...]) -> dict[str, Column]:
    return {name: Column.empty(len(setup.point_ids[name])) for name in names}
