"""Times are seconds since the epoch inside, and RFC 3339 in UTC outside."""

import math
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from lmpcast.engine.errors import InputError
from lmpcast.streamer.wording import shown

# Any horizon from the last year still fits a datetime.
_YEARS = range(1970, 9900)


def parse_time(value: object, zone: ZoneInfo | None = None) -> float:
    """Read a stamp. One with no offset needs `zone`, and must name one moment there."""
    try:
        moment = value if isinstance(value, datetime) else _from_text(value)
    except ValueError:
        raise InputError(f"{shown(value)} is not a time like 2026-06-01T18:00:00Z") from None
    if moment.year not in _YEARS:
        raise InputError(f"{shown(value)} is outside the years {_YEARS[0]} to {_YEARS[-1]}")
    if moment.tzinfo is not None:
        return moment.timestamp()
    if zone is None:
        raise InputError(f"{shown(value)} has no UTC offset (such as Z) and no time zone is stated")
    first, second = (moment.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    if first != second:
        cause = "occurs twice" if first < second else "does not occur"
        raise InputError(f"{shown(value)} {cause} in {zone.key} as clocks change; give its offset")
    return first


def format_time(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat().replace("+00:00", "Z")


def next_boundary(seconds: float, step: int) -> int:
    """The start of the first interval that starts at or after `seconds`."""
    return math.ceil(seconds / step) * step


def find_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(f"{shown(name)} is not a time zone like Europe/Warsaw") from None


def _from_text(value: object) -> datetime:
    if not isinstance(value, str):
        raise ValueError("not text")
    return datetime.fromisoformat(value.strip().upper())
