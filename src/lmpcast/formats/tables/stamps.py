"""A table's times: which columns hold them, and which moment each row's stamp means."""

import re
from array import array
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.errors import InputError
from lmpcast.formats.tables.dates import Calendar, date_order_of
from lmpcast.formats.tables.reader import CsvTable, Edge, how_to_state
from lmpcast.formats.times import clock_change_error, find_zone
from lmpcast.formats.wording import shown

_SPANS = ("interval", "period", "hour")
_STARTS = [f"{span}_{word}" for span in _SPANS for word in ("start", "beginning")]
_ENDS = [f"{span}_{word}" for span in _SPANS for word in ("end", "ending")]
_BY_EDGE: dict[Edge | None, list[str]] = {
    "start": [*_STARTS, "start_time", "start"],
    "end": [*_ENDS, "end_time", "end", "he"],
    None: ["timestamp", "datetime", "time", "hour"],
}
_DATES, _ZONES = ("date", "delivery_date", "day"), ("timezone", "tz", "utc_offset")
_IN_UTC = "_utc"
_TIME_OF_DAY = re.compile(r"\d\d?(:|([.h]?\d\d)? ?([ap]m)?$)", re.IGNORECASE)
TIME_COLUMNS = frozenset(
    name + ending for names in (*_BY_EDGE.values(), _DATES, _ZONES) for name in names
    for ending in ("", _IN_UTC)
)  # fmt: skip


class TimeColumns(NamedTuple):
    clock: int  # a whole stamp, or the time of day that goes with `date`
    date: int | None = None
    zone: int | None = None
    edge: Edge | None = None  # where the title says


def find_time_columns(table: CsvTable) -> TimeColumns | None:
    date, zone = table.find(*_DATES), table.find(*_ZONES)
    for edge, names in _BY_EDGE.items():
        clock = table.find(*(name + ending for name in names for ending in (_IN_UTC, "")))
        if clock is not None:
            return TimeColumns(clock, date, zone, edge)
    return None if date is None else TimeColumns(date, None, zone)


def interval_columns(table: CsvTable, usual_header: str) -> TimeColumns:
    """With their `edge` known."""
    if (columns := find_time_columns(table)) is None:
        raise table.lacking("interval_start", usual_header)
    if (edge := columns.edge or table.style.stamps) is None:
        title = shown(table.titles[columns.clock])
        raise table.fault(
            f"{title} may be each interval's start or its end; call it interval_start or "
            f"interval_end, or {how_to_state('stamps', 'start', 'end')}"
        )
    return columns._replace(edge=edge)


class Stamps:
    """Gathers the rows' stamps. They are read at the end, as one may need the others: a day above
    12 shows the order of a date, and the rows' order shows which of two 02:30s is meant."""

    def __init__(self, table: CsvTable, columns: TimeColumns, zone: ZoneInfo | None) -> None:
        self._clock, self._date, self._label, edge = columns
        self.are_ends, self._title = edge == "end", table.titles[columns.clock]
        name, self._stated_order = table.names[columns.clock], table.style.date_order
        self.are_hours = name.startswith("hour") or name == "he"
        self._zone = find_zone("UTC") if name.endswith(_IN_UTC) else zone
        self._code_of: dict[str, int] = {}
        self._codes, self.lines = array("q"), array("q")

    def add(self, line: int, cells: list[str]) -> None:
        text = cells[self._clock]
        if self._date is not None:
            text = self._dated(text, cells[self._date])
        if self._label is not None:
            text = f"{text} {cells[self._label]}".strip()
        self._codes.append(self._code_of.setdefault(text, len(self._code_of)))
        self.lines.append(line)

    def times(self, groups: Ints | None = None) -> Floats:
        """Of each row. The rows of a group are those of one series; with none, no order counts."""
        texts, codes = list(self._code_of), np.asarray(self._codes)
        calendar = Calendar(self._zone, self._stated_order, date_order_of(texts))
        options = []
        for code, text in enumerate(texts):
            try:
                options.append(calendar.instants(text, self.are_ends))
                if not options[-1]:
                    raise clock_change_error(text, self._zone, 0)
            except InputError as error:
                raise self._fault(self._codes.index(code), error) from None
        times: Floats = np.array([choices[0] for choices in options])[codes]
        is_open = np.array([len(choices) > 1 for choices in options])[codes]
        if groups is None:
            groups = np.arange(len(codes))
        for group in dict.fromkeys(groups[is_open].tolist()):
            rows = np.flatnonzero(groups == group)
            rows = rows[np.convolve(is_open[rows], np.ones(3))[1:-1] > 0]  # with their neighbours
            if (settled := _in_order([options[code] for code in codes[rows]])) is None:
                row = int(rows[is_open[rows]][0])
                twice = clock_change_error(texts[codes[row]], self._zone, 2)
                raise self._fault(row, f"{twice}, or both passes of the hour, in order of time")
            times[rows] = settled
        return times

    def on_intervals(self, groups: Ints, interval_seconds: int) -> Ints:
        times = self.times(groups)
        if len(astray := np.flatnonzero(times % interval_seconds)):
            text = list(self._code_of)[self._codes[astray[0]]]
            cause = f"no {interval_seconds // 60}-minute interval"
            raise self._fault(
                astray[0], f"{cause} {'ends' if self.are_ends else 'starts'} at {text}"
            )
        return times.astype(np.int64)

    def _dated(self, clock: str, date: str) -> str:
        if self.are_hours and clock.isdecimal() and len(clock) <= 2:
            return f"{date} {clock}:00"
        return f"{date} {clock}" if _TIME_OF_DAY.match(clock) else clock

    def _fault(self, row: int, cause: object) -> InputError:
        return InputError(f"line {self.lines[row]}: {self._title}: {cause}")


def _in_order(options: Sequence[tuple[float, ...]]) -> list[float] | None:
    """The choice from each that makes the times rise, or fall, if there is just one such."""
    found = []
    for step in (1, -1):
        earliest = _rising(options[::step])
        latest = _rising([[-time for time in choices] for choices in options[::-step]])
        if earliest and latest:
            found += [earliest[::step], [-time for time in latest[::-step]]]
    return found[0] if found and all(one == other for one, other in pairwise(found)) else None


def _rising(options: Sequence[Sequence[float]]) -> list[float] | None:
    """The earliest choices that rise."""
    chosen = [-np.inf]
    for choices in options:
        if not (later := [time for time in choices if time > chosen[-1]]):
            return None
        chosen.append(min(later))
    return chosen[1:]
