"""Hours that are numbered within their date, and intervals that are numbered within their hour."""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress

from lmpcast.engine.errors import InputError
from lmpcast.formats.tables.account import Account
from lmpcast.formats.tables.dates import Calendar
from lmpcast.formats.tables.sheets import as_whole
from lmpcast.formats.tables.style import for_this_file
from lmpcast.formats.wording import shown

HOUR = 3600
_NUMBERED = re.compile(r"(?:he ?)?(\d\d?)(?::00|:00:00)? ?([x*]?)", re.IGNORECASE)
_PARTS_OF_AN_HOUR = (1, 2, 3, 4, 6, 12)


def numbered_hour(text: str) -> tuple[int, bool] | None:
    """Its number, and whether it is marked as the repeated hour, as `02X` and `2*` are."""
    found = _NUMBERED.fullmatch(as_whole(text))
    return (int(found[1]), bool(found[2])) if found else None


class Hours:
    """An hour's number is what the clock shows, except where the day's numbers cannot be that."""

    def __init__(
        self,
        numbers: Sequence[tuple[str, int]],  # each date and hour, in the file's order
        calendar: Calendar,
        are_ends: bool,
        account: Account,
    ) -> None:
        self._calendar, self._are_ends, self._account = calendar, are_ends, account
        self._of_day: defaultdict[str, dict[int, None]] = defaultdict(dict)
        for date, hour in numbers:
            self._of_day[date][hour] = None
        self._instead = {date: self._renumbered(date) for date in self._of_day}

    def instants(self, date: str, hour: int, label: str) -> tuple[float, ...]:
        if instead := self._instead[date].get(hour):
            return (instead,)
        if hour == 25:
            self._calendar.instants(date)  # a fault of the date itself comes first
            cause = f"{shown(date)} has no hour 25 in {self._calendar.zone}"
            raise InputError(f"{cause}; is that the file's zone?")
        return self._calendar.instants(f"{date} {hour}:00 {label}".strip(), self._are_ends)

    def _renumbered(self, date: str) -> dict[int, float]:
        """The hours of a day of 23 or 25 whose numbers are not the clock's."""
        hours, last = [*self._of_day[date]], 23 + self._are_ends
        try:
            (first, *_), (*_, end) = (self._calendar.instants(f"{date} {h}:00") for h in (0, 24))
        except ValueError:
            return {}
        if end - first == 24 * HOUR:
            return {}
        clock = {hour: self._on_the_clock(date, hour) for hour in hours if hour <= last}
        if end - first > 24 * HOUR:
            if last + 1 not in hours:
                return {}
            at = hours.index(last + 1)
            # Some operators put the repeated hour in its place, but number it after the rest.
            if 0 < at < len(hours) - 1 and len(twice := clock.get(hours[at - 1], ())) > 1:
                firsts = {hour: times[0] for hour, times in clock.items() if times}
                return firsts | {last + 1: twice[-1]}
        elif last in hours or len({times for times in clock.values() if times}) == len(hours):
            return {}
        self._account.warn(f"the hours of {date} are counted from midnight, as the clocks change")
        return {hour: first + hour * HOUR for hour in hours}

    def _on_the_clock(self, date: str, hour: int) -> tuple[float, ...]:
        with suppress(InputError):
            return self._calendar.instants(f"{date} {hour}:00", self._are_ends)
        return ()


def part_seconds(parts: Sequence[int], hours: int, stated_minutes: int | None) -> int:
    """The length of the numbered intervals. Only a whole hour shows how many it has."""
    if stated_minutes:
        return 60 * stated_minutes
    if (hours > 1 and max(parts) in _PARTS_OF_AN_HOUR) or max(parts) == _PARTS_OF_AN_HOUR[-1]:
        return HOUR // max(parts)
    fix = for_this_file("step_minutes")
    raise InputError(f"intervals up to {max(parts)} do not show how many an hour has; {fix}")
