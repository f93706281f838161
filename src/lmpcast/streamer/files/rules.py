"""What a market asks of its files of series."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from zoneinfo import ZoneInfo

from lmpcast.engine.errors import InputError
from lmpcast.streamer.files.csv_table import column_key
from lmpcast.streamer.files.id_table import IdTable
from lmpcast.streamer.files.style import UNSTATED, FileStyle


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


def impossible(title: str, text: str) -> InputError:
    return InputError(f"{title}: {text} MW is impossible on this grid")
