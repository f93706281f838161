"""What a table of series is read against."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from zoneinfo import ZoneInfo

from lmpcast.formats.ids import IdTable
from lmpcast.formats.tables.reader import Table
from lmpcast.formats.tables.style import UNSTATED, FileStyle
from lmpcast.formats.tables.titles import column_key

OTHER_UNIT = re.compile(r"\b[kg]wh?\b", re.IGNORECASE)


@dataclass(frozen=True)
class ForecastRules:
    series: Sequence[str]
    interval_seconds: int
    largest_mw: float
    zone: ZoneInfo | None
    style: FileStyle = UNSTATED

    @cached_property
    def series_ids(self) -> IdTable:
        return IdTable.named("series", self.series)

    @cached_property
    def series_keys(self) -> IdTable:
        """By the names that their columns have in a wide table."""
        return IdTable("series", self.series, [column_key(name) for name in self.series])

    def place_of(self, name: str) -> int:
        return self.series_ids.row(name, suggest=True)


def refuse_other_units(table: Table) -> None:
    """Titles and a column of units are not read, so they must not say that values are not MW."""
    notes = [(line, " ".join(cells)) for line, cells in table.rows_above()]
    if (unit := table.find("unit", "units", "uom")) is not None:
        notes += {cells[unit]: (line, cells[unit]) for line, cells in table.whole_rows()}.values()
    for line, text in notes:
        refuse_other_unit(table, line, text)


def refuse_other_unit(table: Table, line: int, text: str) -> None:
    if found := OTHER_UNIT.search(text):
        raise table.fault(f"it says {found[0]}; give the values in MW, and say so", line)
