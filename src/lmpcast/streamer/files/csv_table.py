"""What the CSV files share: a header, stamps on the market's intervals, and finite numbers."""

import csv
import io
import math
from collections.abc import Iterator
from zoneinfo import ZoneInfo

from lmpcast.engine.errors import InputError
from lmpcast.streamer.times import parse_time
from lmpcast.streamer.wording import blaming, shown


class CsvTable:
    """Column names are taken in lower case."""

    def __init__(self, text: str) -> None:
        self._lines = _lines(text)
        self.header_line, self.titles = next(self._lines, (1, []))
        self.names = [title.lower() for title in self.titles]

    def position(self, column: str, usual_header: str) -> int:
        if self.names.count(column) != 1:
            fault = f"the header {'repeats' if column in self.names else 'lacks'} {column!r}"
            raise InputError(f"line {self.header_line}: {fault}; it should be {usual_header}")
        return self.names.index(column)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each with its line number."""
        columns, line = len(self.names), None
        for line, cells in self._lines:
            if len(cells) < columns or any(cells[columns:]):
                cause = f"{len(cells)} values, but the header has {columns} columns"
                raise InputError(f"line {line}: {cause}")
            yield line, cells
        if line is None:
            raise InputError("it has no rows after the header")


class Stamps:
    """A table's `interval_start` column, or its `interval_end` where it has only that."""

    def __init__(
        self, table: CsvTable, usual_header: str, interval_seconds: int, zone: ZoneInfo | None
    ) -> None:
        self.are_ends = "interval_end" in table.names and "interval_start" not in table.names
        self._column = "interval_end" if self.are_ends else "interval_start"
        self._position = table.position(self._column, usual_header)
        self._seconds, self._zone = interval_seconds, zone
        self._known: dict[str, int] = {}

    def of(self, cells: list[str]) -> int:
        if (stamp := cells[self._position]) not in self._known:
            with blaming(self._column):
                if (time := parse_time(stamp, self._zone)) % self._seconds:
                    edge = "ends" if self.are_ends else "starts"
                    raise InputError(f"no {self._seconds // 60}-minute interval {edge} at {stamp}")
            self._known[stamp] = int(time)
        return self._known[stamp]


def read_number(column: str, text: str, largest_mw: float = math.inf) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{column}: {shown(text)} is not a finite number")
    if abs(value) > largest_mw:
        raise InputError(f"{column}: {text} MW is impossible on this grid")
    return value


def _lines(text: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=""))
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from None
