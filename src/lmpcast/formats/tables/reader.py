"""Find the table in a CSV file: its separator, its header below any titles, and its rows."""

import csv
import io
import logging
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice, takewhile
from typing import Literal, NamedTuple

from lmpcast.engine.errors import InputError
from lmpcast.formats.wording import counted, folded, nearest, shown, some

DateOrder = Literal["day-first", "month-first"]
DecimalMark = Literal[".", ","]
Edge = Literal["start", "end"]


@dataclass(frozen=True)
class FileStyle:
    """The market file's `[files]`. What is not stated must follow from the file, or is refused."""

    encoding: str | None = None
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    stamps: Edge | None = None
    columns: Mapping[str, str] = field(default_factory=dict)  # their title -> ours, or "" to skip


UNSTATED = FileStyle()


def how_to_state(key: str, *values: str) -> str:
    choices = " or ".join(f'"{value}"' for value in values)
    return f"state {key} = {choices} under [files] in the market file"


log = logging.getLogger(__name__)

_SEPARATORS = ",;\t|"
_MOST_TITLE_ROWS = 50
_MISSPELLING = 0.75
_HEAD_CHARACTERS = 1_000_000  # enough for the header of a wide file
_UNIT = r"mw|mw ?/ ?min(?:ute)?|(?:[$€£]|usd|eur|gbp) ?/ ?(?:mwh|h)"
_UNIT_IN_TITLE, _UNIT_CELL = re.compile(rf"[(\[](?:{_UNIT})[)\]]$"), re.compile(rf"{_UNIT}|-?")
_BETWEEN_WORDS = re.compile(r"[\s_()\[\]:/-]+|(?<!\d)\.|\.(?!\d)")
_DATED = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{2}")
_NUMBER = re.compile(r"-?\d+([.,]\d+)?")

Row = tuple[int, list[str]]  # with its line number


def column_key(title: str) -> str:
    """`Interval Start` is `interval_start`, and `Mean (MW)` is `mean`. Any other unit stays."""
    return _BETWEEN_WORDS.sub("_", _UNIT_IN_TITLE.sub("", folded(title))).strip("_")


class _Header(NamedTuple):
    known: int  # how many of its titles are
    width: int
    line: int
    separator: str
    titles: list[str]


class CsvTable:
    """The header is the row near the top with the most `known` names, else the widest."""

    def __init__(self, text: str, known: Collection[str] = (), style: FileStyle = UNSTATED) -> None:
        self.text, self.style = text, style
        self._renamed = {
            column_key(their): column_key(ours) for their, ours in style.columns.items()
        }
        header = self._find_header({key.replace("_", "") for key in known})
        self.header_line, self.separator, self.titles = header.line, header.separator, header.titles
        # `IntervalStart` has no gap to find, so a known name is matched without its own.
        spelled = {key.replace("_", ""): key for key in known}
        self.names = [spelled.get(key.replace("_", ""), key) for key in map(self._key, self.titles)]
        for line, cells in self.rows_above():
            if _is_dated(cells) and any(map(_NUMBER.fullmatch, cells)):
                raise InputError(
                    f"line {line}: a row of data is above the header, line {header.line}"
                )

    def find(self, *columns: str) -> int | None:
        """The position of the first of these names that the header has."""
        for column in columns:
            if self.names.count(column) > 1:
                raise self.fault(f"the header repeats {column!r}")
            if column in self.names:
                return self.names.index(column)
        return None

    def position(self, column: str, usual_header: str) -> int:
        if (position := self.find(column_key(column))) is None:
            raise self.lacking(column, usual_header)
        return position

    def refuse_slips(self, columns: Collection[str]) -> None:
        """Other columns are ignored, but not one that looks like an absent one of these."""
        absent = [column for column in columns if column not in self.names]
        for name, title in zip(self.names, self.titles, strict=True):
            if name and name not in columns:
                begun = [column for column in absent if name.startswith(f"{column}_")]
                if meant := begun[0] if begun else nearest(name, absent, _MISSPELLING):
                    raise self.fault(f"unknown column {shown(title)}; did you mean {meant!r}?")

    def warn_of_unread(self, source: object, columns: Collection[str]) -> None:
        """Another column that starts with a number may be one of these by another name."""
        _, cells = next(self.rows())
        for name, title, cell in zip(self.names, self.titles, cells, strict=True):
            if name and name not in columns and _NUMBER.fullmatch(cell):
                log.warning("%s: the column %s is not read", source, shown(title))

    def rows_above(self) -> Iterator[Row]:
        rows = _top_rows(self.text[:_HEAD_CHARACTERS], self.separator)
        return takewhile(lambda row: row[0] < self.header_line, rows)

    def lacking(self, column: str, usual_header: str) -> InputError:
        if not self.titles:
            return InputError(f"the file is empty; its header should be {usual_header}")
        cause = f"the header lacks {column!r}; it should be {usual_header}"
        fix = "columns under [files] in the market file can rename them"
        return self.fault(f"{cause}, but has {some([*map(shown, self.titles)])}; {fix}")

    def fault(self, cause: str) -> InputError:
        return InputError(f"line {self.header_line}: {cause}")

    def rows(self) -> Iterator[Row]:
        """Below the header, but for empty ones, a row of our units, and the header again."""
        columns, titles, count = len(self.titles), self.titles, 0
        for line, cells in _rows(self.text, self.separator):
            if not count and (line <= self.header_line or _are_units(cells)):
                continue
            if len(cells) != columns:
                if len(cells) < columns or any(cells[columns:]):
                    raise InputError(f"line {line}: {self._why_ragged(cells)}")
                del cells[columns:]
            if cells != titles:
                count += 1
                yield line, cells
        if not count:
            raise InputError("it has no rows after the header")

    def _key(self, title: str) -> str:
        return self._renamed.get(key := column_key(title), key)

    def _find_header(self, known: set[str]) -> _Header:
        best, head = _Header(0, 0, 1, ",", []), self.text[:_HEAD_CHARACTERS]
        for separator in _SEPARATORS:
            for line, cells in _top_rows(head, separator):
                if _is_dated(cells):
                    continue
                keys = {self._key(cell).replace("_", "") for cell in cells}
                found = _Header(len(keys & known), sum(map(bool, cells)), line, separator, cells)
                best = found if found[:2] > best[:2] else best
        while best.titles and not best.titles[-1]:
            best.titles.pop()
        if not best.known and (first := next(_top_rows(head, best.separator), None)):
            return best if best.width > 1 else _Header(0, 0, first[0], best.separator, first[1])
        return best

    def _why_ragged(self, cells: list[str]) -> str:
        cause = f"{counted(len(cells), 'value')}, but the header has {len(self.titles)} columns"
        cause += f": {shown(self.separator.join(cells))}"
        if self.separator == "," and len(cells) > len(self.titles):
            return f"{cause}; a value with a comma in it needs quotes"
        return cause


def _is_dated(cells: list[str]) -> bool:
    return any(map(_DATED.match, cells))


def _are_units(cells: list[str]) -> bool:
    return all(_UNIT_CELL.fullmatch(folded(cell).strip("()[]")) for cell in cells)


def _top_rows(head: str, separator: str) -> Iterator[Row]:
    try:
        yield from islice(_rows(head, separator, strict=False), _MOST_TITLE_ROWS)
    except InputError:
        return  # it may be the wrong separator; the right one meets the fault again


def _rows(text: str, separator: str, strict: bool = True) -> Iterator[Row]:
    lines = io.StringIO(text, newline="")
    reader, last = csv.reader(lines, delimiter=separator, skipinitialspace=True), 0
    try:
        for row in reader:
            line, last = last + 1, reader.line_num
            # A quote left open would swallow the rows below it.
            if strict and last > line and any(_holds_a_row(cell, separator, row) for cell in row):
                raise InputError(f"line {line}: a quote is not closed")
            if any(cells := list(map(str.strip, row))):
                yield line, cells
    except csv.Error as error:
        raise InputError(f"line {last + 1}: {error}; is a quote not closed?") from None


def _holds_a_row(cell: str, separator: str, row: list[str]) -> bool:
    least = max(len(row) - 1, 1)
    return any(part.count(separator) >= least for part in cell.split("\n")[1:])
