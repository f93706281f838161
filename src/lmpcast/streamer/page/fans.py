"""One item's statistics through time, cut from the tables of interval messages."""

from collections.abc import Sequence
from functools import reduce
from operator import getitem
from typing import Any

from lmpcast.streamer.messages.codec import Message

_DECIMALS = 3


def short(value: float | None) -> float | None:
    """With no more digits than a chart shows, and None for NaN."""
    return None if value is None or value != value else round(float(value), _DECIMALS) + 0.0


class Tables:
    """One table, such as `lmp`, of each interval. An item may be missing from some."""

    def __init__(self, tables: Sequence[Message]) -> None:
        self._tables = tables
        self._rows = [{key: row for row, key in enumerate(table["ids"])} for table in tables]

    def fan(self, key: str) -> Message:
        levels = self._tables[-1]["quantiles"]
        return {
            "mean": self.column(key, "mean"),
            "quantiles": {level: self.column(key, "quantiles", level) for level in levels},
        }

    def column(self, key: str, *path: str) -> list[float | None]:
        values = []
        for table, rows in zip(self._tables, self._rows, strict=True):
            by_row: Any = reduce(getitem, path, table)
            values.append(short(by_row[rows[key]]) if key in rows else None)
        return values
