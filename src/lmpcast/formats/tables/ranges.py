"""Stamps that give both ends of an interval, such as `08:00-09:00`."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import tzinfo

from lmpcast.engine.errors import InputError
from lmpcast.formats.tables.dates import Calendar
from lmpcast.formats.tables.zones import split_zone
from lmpcast.formats.wording import shown

_CLOCK = r"\d\d?(?:[:.h]?\d\d)?(?::\d\d)?(?: ?[ap]m)?"
_BETWEEN = r" - |\s*[\u2013\u2014]\s*| to "
_DATE_NEXT = r"(?=\d{1,4}[-/.]\d\d?[-/.]\d)"
_WHOLE = re.compile(
    rf"(?P<start>.*?\d:\d\d.*?)(?:{_BETWEEN}|[-/]{_DATE_NEXT})(?P<end>.{{6,}}[ T]\d\d?:\d\d.*)"
)
_CLOCKS = re.compile(
    rf"(?P<date>.{{6,}}[ t])(?P<start>{_CLOCK})(?:{_BETWEEN}|(?P<tight> ?-))(?P<end>{_CLOCK})"
    r"(?P<label> \(?[a-z][\w/+-]+\)?)?",
    re.IGNORECASE,
)
TIMES_OF_DAY = re.compile(rf"{_CLOCK}(?:{_BETWEEN}| ?-){_CLOCK}", re.IGNORECASE)
_LABEL = re.compile(r" ?\(([^()]+)\)$| (?![AP]M$)([A-Z]{3,}[\w/]*)$")
_ONE_MOMENT = re.compile(r"[\d/-]{8,10}[T ]\d\d:\d\d(?::\d\d(?:Z|[+-]\d\d:\d\d)?)?")
_LONGEST_TEXT = 120
_HOUR, _DAY = 60, 1440  # minutes


def split_ranges(
    texts: Sequence[str], are_joined: bool, zone: tzinfo | None
) -> list[tuple[str, str] | None]:
    """The start and the end of each text that is a range. `are_joined` says that the date came
    from a column of its own."""
    if all(map(_ONE_MOMENT.fullmatch, texts)):  # the usual form, and far quicker to tell
        return [None] * len(texts)
    texts = [" ".join(text[:_LONGEST_TEXT].split()) for text in texts]
    clocks = [_two_clocks(text) for text in texts]
    if not _are_ranges([one for one in clocks if one and _may_be_offset(one)], are_joined, zone):
        clocks = [None if one and _may_be_offset(one) else one for one in clocks]
    ranges: list[tuple[str, str] | None] = []
    for text, found in zip(texts, clocks, strict=True):
        if found:
            start, end = found["date"] + found["start"], found["date"] + found["end"]
            ranges.append(_labelled(start, end + (found["label"] or "")))
        elif whole := _WHOLE.fullmatch(text):
            ranges.append(_labelled(whole["start"], whole["end"]))
        else:
            ranges.append(None)
    return ranges


def _two_clocks(text: str) -> re.Match[str] | None:
    """Only if both are written alike, as `14:00:00-04:00` has an offset."""
    if not (found := _CLOCKS.fullmatch(text)):
        return None
    start, end = ((one.count(":"), one[-1].isalpha()) for one in found.group("start", "end"))
    return found if start == end else None


def _may_be_offset(found: re.Match[str]) -> bool:
    return bool(found["tight"]) and found["end"].count(":") < 2 and found["end"][-1].isdigit()


def _are_ranges(found: Sequence[re.Match[str]], are_joined: bool, zone: tzinfo | None) -> bool:
    """An offset stays the same from row to row, but for an hour. A range's end moves along."""
    if not (pairs := {(_minutes(one["start"]), _minutes(one["end"])) for one in found}):
        return False
    ends, lengths = {end for _, end in pairs}, [(end - start) % _DAY for start, end in pairs]
    are_steps = len(ends) == len(pairs) and all(0 < length <= _HOUR for length in lengths)
    if are_steps and (len(pairs) > 1 or are_joined):
        return True
    if max(ends) > 12 * _HOUR:  # no zone is that far behind
        return True
    are_short = 2 * sum(0 < length <= 6 * _HOUR for length in lengths) > len(lengths)
    if (
        are_short
        and len(pairs) == 1
        and found[0]["date"][-1] == " "
        and not _is_local(found[0], zone)
    ):
        raise InputError(
            f"{shown(found[0][0])} may be a range, or a time with an offset; write a range "
            "with spaces around the dash, or an offset after the seconds"
        )
    return are_short and max(ends) - min(ends) > _HOUR


def _is_local(found: re.Match[str], zone: tzinfo | None) -> bool:
    """Whether the supposed offset is that of the zone at that time."""
    calendar = Calendar(zone, None, None)
    with suppress(InputError):
        return calendar.instant(found[0]) in calendar.instants(found["date"] + found["start"])
    return False


def _minutes(clock: str) -> int:
    digits = re.sub(r"\D", "", clock)
    return int(digits) * 60 if len(digits) <= 2 else int(digits[:-2]) * 60 + int(digits[-2:])


def _labelled(start: str, end: str) -> tuple[str, str]:
    """A zone after the end holds for the start too, unless that has its own."""
    (start, first), (end, last) = _without_label(start), _without_label(end)
    return f"{start} {first or last}".strip(), f"{end} {last}".strip()


def _without_label(text: str) -> tuple[str, str]:
    if not (found := _LABEL.search(text)):
        return text, ""
    label = found[1] or found[2]
    named = split_zone(label)[1]
    is_zone = named is not None and named.is_certain and named.zone is not None
    return text[: found.start()], str(named.zone) if named and is_zone else label
