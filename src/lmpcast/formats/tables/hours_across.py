"""A table with a column for each hour of the day, read as one with a row for each."""

import re
from collections.abc import Collection, Iterator

from lmpcast.engine.errors import InputError
from lmpcast.formats.tables.dates import is_date
from lmpcast.formats.tables.header import Header
from lmpcast.formats.tables.titles import CLOCK_COLUMNS, DATES, in_any_zone

_HOUR = re.compile(r"(?:(?P<ending>he|hour_?ending)|hour|hr|h)_?(?P<hour>\d\d?x?)")
_FEWEST_HOURS = 23


class HoursAcross:
    def __init__(self, header: Header, hours: dict[int, re.Match[str]], value: str) -> None:
        self._hours = [(at, found["hour"]) for at, found in hours.items()]
        self._kept = [at for at in range(len(header.titles)) if at not in hours]
        self._is_dated = any(name in header.names for name in in_any_zone(*DATES))
        span = f"{header.titles[min(hours)]} to {header.titles[max(hours)]}"
        are_ends = all(found["ending"] for found in hours.values())
        added = [("hour_ending" if are_ends else "hour", span), (value, span)]
        added += [] if self._is_dated else [("date", "the date above the header")]
        kept = [(header.names[at], header.titles[at]) for at in self._kept]
        self.names = [*(name * (name != value) for name, _ in kept), *(name for name, _ in added)]
        self.titles = [title for _, title in (*kept, *added)]

    @classmethod
    def of(cls, header: Header, known: Collection[str], value: str) -> "HoursAcross | None":
        found = {at: _HOUR.fullmatch(name) for at, name in enumerate(header.names)}
        hours = {at: one for at, one in found.items() if one and one[0] not in known}
        if len(hours) < _FEWEST_HOURS or CLOCK_COLUMNS.intersection(header.names):
            return None
        return cls(header, hours, value)

    def date_cells(self, header: Header) -> list[str]:
        """What each row of this sheet needs to have its date."""
        if self._is_dated:
            return []
        dates = {cell for _, cells in header.above for cell in cells if is_date(cell)}
        if len(dates) != 1:
            cause = "the hours need a date column, or one date by itself above the header"
            raise InputError(f"{header.sheet.noun} {header.line}: {cause}")
        return [*dates]

    def rows(self, cells: list[str], date_cells: list[str]) -> Iterator[list[str]]:
        """An empty cell gives no row, as most days have no hour 25."""
        kept = [cells[at] for at in self._kept]
        return ([*kept, hour, cells[at], *date_cells] for at, hour in self._hours if cells[at])
