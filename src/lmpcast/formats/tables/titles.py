"""From a column's title to its name, and the names of the columns that hold times."""

import re
from datetime import UTC
from functools import lru_cache

from lmpcast.formats.tables.style import Edge
from lmpcast.formats.tables.zones import split_zone
from lmpcast.formats.wording import folded

UNIT = r"mw|mw ?/ ?min(?:ute)?|(?:[$€£]|usd|eur|gbp|aud) ?/ ?(?:mwhr?|h)"
_UNIT_IN_TITLE = re.compile(rf"[(\[](?:{UNIT})[)\]]$")
_BETWEEN_WORDS = re.compile(r"[\s_()\[\]:/-]+|(?<!\d)\.|\.(?!\d)")

_SPANS = ("interval", "period", "hour", "datetime", "forecast_datetime", "forecast_hour")
_STARTS = [f"{span}_{word}" for span in _SPANS for word in ("start", "beginning")]
_ENDS = [f"{span}_{word}" for span in _SPANS for word in ("end", "ending")]
CLOCKS: dict[Edge | None, list[str]] = {
    "start": [*_STARTS, "start_time", "start", "interval_start_time"],
    "end": [*_ENDS, "end_time", "end", "he", "interval_end_time"],
    None: ["timestamp", "datetime", "time", "hour", "mtu"],
}
DATES = ("date", "delivery_date", "day", "oper_day", "market_day")
ZONES = ("timezone", "tz", "utc_offset")
_ISSUES = ("issued_at", "publish_time")
IN_UTC, IN_ZONE = "_utc", "_local"


def in_any_zone(*names: str) -> list[str]:
    """In the order of preference, as UTC leaves the least doubt."""
    return [name + ending for name in names for ending in (IN_UTC, "", IN_ZONE)]


CLOCK_COLUMNS = frozenset(in_any_zone(*(name for names in CLOCKS.values() for name in names)))
TIME_COLUMNS = CLOCK_COLUMNS | {*in_any_zone(*DATES, *ZONES)}
ISSUE_COLUMNS = tuple(in_any_zone(*_ISSUES))
_TIMES = {name.replace("_", ""): name for name in (*TIME_COLUMNS, *ISSUE_COLUMNS)}


def column_key(title: str) -> str:
    """`Interval Start` is `interval_start`, and `Mean (MW)` is `mean`. Any other unit stays."""
    return _BETWEEN_WORDS.sub("_", _UNIT_IN_TITLE.sub("", folded(title))).strip("_")


@lru_cache(maxsize=4096)
def time_name(title: str) -> str | None:
    """`Time (GMT)` is `time_utc`, and `MTU (CET/CEST)` is `mtu_local`."""
    rest, named = split_zone(title)
    if named is None or (name := _TIMES.get(column_key(rest).replace("_", ""))) is None:
        return None
    return name + (IN_UTC if named.zone is UTC else IN_ZONE)
