"""Open a file as one table: the sheets that hold it, its columns by name, and its rows."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from fnmatch import fnmatchcase
from itertools import chain
from pathlib import Path

from lmpcast.engine.errors import InputError
from lmpcast.formats.collector import collector_paused
from lmpcast.formats.tables.account import Account
from lmpcast.formats.tables.containers import Unpacker
from lmpcast.formats.tables.header import LONG_COLUMNS, Header, HeaderFinder, is_dated
from lmpcast.formats.tables.hours_across import HoursAcross
from lmpcast.formats.tables.operators import Content
from lmpcast.formats.tables.row_filter import row_tests
from lmpcast.formats.tables.sheets import Row
from lmpcast.formats.tables.style import UNSTATED, FileStyle, for_this_file
from lmpcast.formats.tables.titles import UNIT, column_key
from lmpcast.formats.text import read_bytes
from lmpcast.formats.wording import blaming, counted, folded, nearest, shown, some

__all__ = ["UNSTATED", "FileStyle", "Table", "open_table"]

_MISSPELLING = 0.75
_UNIT_CELL = re.compile(rf"{UNIT}|[$€£-]?")
_NUMBER = re.compile(r"-?\d+([.,]\d+)?")
_SHEET_LINES = 2**32  # a row's number is its sheet's position times this, plus its line


@contextmanager
def open_table(
    path: Path,
    known: Collection[str] = (),
    style: FileStyle = UNSTATED,
    content: Content | None = None,
) -> Iterator["Table"]:
    """Errors inside name the file, and warnings follow at the end.

    `known` has the names to look for. With `content`, the operators' layouts are known too.
    """
    data, style, account = read_bytes(path), style.for_file(path), Account(path)
    with blaming(path), collector_paused():
        finder = HeaderFinder(known, style, content)
        headers = [finder.find(one) for one in Unpacker(style, account).sheets(data)]
        del data
        table = Table(_chosen(headers, style, account), known, style, content, account)
        yield table
    table.describe()
    account.close()


class Table:
    """The rows of one or more sheets that have the same header."""

    def __init__(
        self,
        headers: Sequence[Header],
        known: Collection[str],
        style: FileStyle,
        content: Content | None,
        account: Account,
    ) -> None:
        self._headers, self.style, self.account = headers, style, account
        self._renamed = {column_key(their): ours for their, ours in style.columns.items()}
        first, self.content = headers[0], content
        self.layout, self.separator = first.layout, first.sheet.separator
        self.is_plain = all(header.sheet.is_plain for header in headers)
        self._across = HoursAcross.of(first, known, LONG_COLUMNS[content][1]) if content else None
        self.titles, self.names = (self._across or first).titles, (self._across or first).names
        self._tests = row_tests(self.titles, style.rows, self.layout)
        self.used = set(self._tests)  # the positions of the columns that were asked for
        self._kept = self._dropped = 0
        for line, cells in self.rows_above():
            if is_dated(cells) and any(map(_NUMBER.fullmatch, cells)):
                header = f"{first.sheet.noun} {headers[line // _SHEET_LINES].line}"
                raise self.fault(f"a row of data is above the header, {header}", line)

    @property
    def has_hours_across(self) -> bool:
        return self._across is not None

    def find(self, *columns: str) -> int | None:
        """The position of the first of these names that the header has."""
        for column in columns:
            if self.names.count(column) > 1:
                raise self.fault(f"the header repeats {column!r}")
            if column in self.names:
                self.used.add(self.names.index(column))
                return self.names.index(column)
        return None

    def renamed(self, position: int) -> str:
        """The column's title, or what the market file calls it."""
        return self._renamed.get(column_key(self.titles[position]), self.titles[position])

    def position(self, column: str, usual_header: str) -> int:
        if (position := self.find(column_key(column))) is None:
            raise self.lacking(column, usual_header)
        return position

    def refuse_slips(self, columns: Collection[str]) -> None:
        """Other columns are ignored, but not one that looks like an absent one of these."""
        absent = [column for column in columns if column not in self.names]
        for at, (name, title) in enumerate(zip(self.names, self.titles, strict=True)):
            if name and name not in columns and at not in self.used:
                begun = [column for column in absent if name.startswith(f"{column}_")]
                if meant := begun[0] if begun else nearest(name, absent, _MISSPELLING):
                    raise self.fault(f"unknown column {shown(title)}; did you mean {meant!r}?")

    def warn_of_unread(self, columns: Collection[str]) -> None:
        """Another column that starts with a number may be one of these by another name."""
        _, cells = next(self.rows())
        for at, (name, cell) in enumerate(zip(self.names, cells, strict=True)):
            if name and name not in columns and at not in self.used and _NUMBER.fullmatch(cell):
                self.account.warn(f"the column {shown(self.titles[at])} is not read")

    def lacking(self, column: str, usual_header: str) -> InputError:
        if not self.titles:
            return InputError(f"the file is empty; its header should be {usual_header}")
        cause = f"the header lacks {column!r}; it should be {usual_header}"
        fix = "columns under [files] in the market file can rename them"
        return self.fault(f"{cause}, but has {some([*map(shown, self.titles)])}; {fix}")

    def blaming(self, line: int) -> AbstractContextManager[None]:
        return blaming(self.place(line))

    def place(self, line: int) -> str:
        sheet = self._headers[line // _SHEET_LINES].sheet
        row = f"{sheet.noun} {number}" if (number := line % _SHEET_LINES) else "the schema"
        return f"{sheet.name}, {row}" if sheet.name else row

    def fault(self, cause: object, line: int | None = None) -> InputError:
        """By default, of the header."""
        return InputError(f"{self.place(self._headers[0].line if line is None else line)}: {cause}")

    def rows_above(self) -> Iterator[Row]:
        for at, header in enumerate(self._headers):
            yield from ((at * _SHEET_LINES + line, cells) for line, cells in header.above)

    def rows(self) -> Iterator[Row]:
        """For a table in which every row counts."""
        for line, cells in self.uneven_rows():
            if len(cells) != len(self.titles):
                raise self.fault(self.why_uneven(cells), line)
            yield line, cells

    def whole_rows(self) -> Iterator[Row]:
        """For a look ahead, which leaves faults to the reading proper."""
        return (row for row in self.uneven_rows() if len(row[1]) == len(self.titles))

    def uneven_rows(self) -> Iterator[Row]:
        """Those that the filter picks. Some may be shorter or longer than the header."""
        kept, dropped, tests = 0, 0, [*self._tests.items()]
        for line, cells in self._all_rows():
            if tests and not all(at >= len(cells) or fits(cells[at]) for at, fits in tests):
                dropped += 1
            else:
                kept += 1
                yield line, cells
        self._kept, self._dropped = kept, dropped
        if dropped and not kept:
            line, cells = next(self._all_rows())
            found = some([shown(cells[at]) for at in self._tests if at < len(cells)])
            cause = f"the filter on {self._titles_of(self._tests)} picks none of its rows"
            raise InputError(f"{cause}; {self.place(line)} has {found}")
        if not kept:
            raise InputError("it has no rows after the header")

    def why_uneven(self, cells: list[str]) -> str:
        width = len(self._headers[0].titles)
        cause = f"{counted(len(cells), 'value')}, but the header has {width} columns"
        cause += f": {shown((self.separator or ', ').join(cells))}"
        if self.separator == "," and len(cells) > width:
            return f"{cause}; a value with a comma in it needs quotes"
        return cause

    def describe(self) -> None:
        facts, columns = {}, []
        if self.layout:
            facts["Layout"] = self.layout.name
        if self.style.own:
            facts["Settings"] = f"those for {shown(self.style.own['name'])}"
        if sheets := [shown(header.sheet.name) for header in self._headers if header.sheet.name]:
            facts["Sheets"] = some(sheets)
        for at in sorted(self.used):
            title, name = self.titles[at], self.names[at]
            columns.append(shown(title) + f" as {name}" * (name not in ("", column_key(title))))
        facts["Columns"] = some(columns, 20)
        if unread := [at for at, title in enumerate(self.titles) if title and at not in self.used]:
            facts["Not read"] = self._titles_of(unread)
        facts["Rows"] = f"{self._kept:,}"
        if self._dropped:
            facts["Rows"] += f", and {self._dropped:,} left out by {self._titles_of(self._tests)}"
        self.account.facts = facts | self.account.facts

    def _titles_of(self, positions: Collection[int]) -> str:
        return some([shown(self.titles[at]) for at in positions], 20)

    def _all_rows(self) -> Iterator[Row]:
        return chain.from_iterable(map(self._rows_of, range(len(self._headers))))

    def _rows_of(self, at: int) -> Iterator[Row]:
        rows = _rows_below(header := self._headers[at], at * _SHEET_LINES)
        return self._by_hour(self._across, header, rows) if self._across else rows

    def _by_hour(self, across: HoursAcross, header: Header, rows: Iterator[Row]) -> Iterator[Row]:
        date_cells, width = across.date_cells(header), len(header.titles)
        for line, cells in rows:
            if len(cells) == width and sum(map(bool, cells)) > 1:
                yield from ((line, row) for row in across.rows(cells, date_cells))
            else:  # as one cell, it cannot pass for a row of the longer table
                yield line, [(self.separator or ",").join(cells)]


def _rows_below(header: Header, offset: int) -> Iterator[Row]:
    """But for a row of our units, and the header again."""
    width, has_begun = len(header.titles), False
    for line, cells in header.sheet.rows():
        if not has_begun and (line <= header.line or are_units(cells)):
            continue
        if len(cells) > width and not any(cells[width:]):
            del cells[width:]
        if cells != header.titles:
            has_begun = True
            yield offset + line, cells


def are_units(cells: list[str]) -> bool:
    return all(_UNIT_CELL.fullmatch(folded(cell).strip("()[]")) for cell in cells)


def _chosen(headers: Sequence[Header], style: FileStyle, account: Account) -> list[Header]:
    """The sheets with the header that fits best. If two headers fit as well, the user must say."""
    if not headers:
        raise InputError("the file is empty")
    if style.sheet and any(header.sheet.name for header in headers):
        everything = _names_of(headers)
        if not (headers := [one for one in headers if _is_named(one, folded(style.sheet))]):
            raise InputError(f"it has no sheet {shown(style.sheet)}, but has {everything}")
    best = max(headers, key=lambda header: (header.known, header.width))
    others = [header for header in headers if header.titles and header.titles != best.titles]
    if best.known and (rivals := [header for header in others if header.known == best.known]):
        fix = for_this_file('sheet = "NAME"')
        raise InputError(f"{_names_of([best, *rivals])} have different columns; {fix}")
    if others:
        what = counted(len(others), "other table")
        account.warn(f"read {_names_of([best])}, and passed over {what}: {_names_of(others)}")
    return [header for header in headers if header.titles == best.titles]


def _is_named(header: Header, pattern: str) -> bool:
    name = folded(header.sheet.name)
    parts = (name, *name.split(": "), name.rpartition("/")[2])
    return any(part == pattern or fnmatchcase(part, pattern) for part in parts)


def _names_of(headers: Sequence[Header]) -> str:
    return some([*{shown(header.sheet.name.split(": ")[-1]): 0 for header in headers}])
