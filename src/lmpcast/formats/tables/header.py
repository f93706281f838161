"""Find a sheet's header below any titles, and give its columns our names."""

import re
from collections.abc import Collection, Sequence
from functools import partial
from typing import NamedTuple

from lmpcast.formats.tables.operators import Content, Layout, find_layout, position_of
from lmpcast.formats.tables.sheets import Readings, Row, Sheet
from lmpcast.formats.tables.style import FileStyle
from lmpcast.formats.tables.titles import column_key, time_name

_DATED = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{2}")
# The names of a long table's columns: that of the item, and that of its value.
LONG_COLUMNS: dict[Content, tuple[str, str]] = {
    "forecast": ("series", "mean"),
    "actuals": ("series", "value"),
    "prices": ("bus", "lmp"),
}
_OF_ANY_CONTENT = frozenset(name for pair in LONG_COLUMNS.values() for name in pair)


class Header(NamedTuple):
    known: int  # how many of its names are
    width: int
    sheet: Sheet
    line: int
    titles: list[str]
    names: list[str]
    layout: Layout | None = None

    @property
    def above(self) -> list[Row]:
        return [row for row in self.sheet.top if row[0] < self.line]


class HeaderFinder:
    """The header is the row near the top with the most `known` names, else the widest."""

    def __init__(self, known: Collection[str], style: FileStyle, content: Content | None) -> None:
        self._known, self._style, self._content = frozenset(known), style, content
        # `IntervalStart` has no gap to find, so a known name is matched without its own.
        self._spelled = {key.replace("_", ""): key for key in known}
        self._renamed = {column_key(their): ours for their, ours in style.columns.items()}

    def find(self, readings: Readings) -> Header:
        best = Header(0, 0, readings[0], 1, [], [])
        for sheet in readings:
            for line, cells in sheet.top:
                if not is_dated(cells):
                    found = self._as_header(sheet, line, cells)
                    best = found if found[:2] > best[:2] else best
        if not best.known and best.width <= 1 and best.sheet.top:
            return self._as_header(best.sheet, *best.sheet.top[0])
        return best

    def _as_header(self, sheet: Sheet, line: int, cells: Sequence[str]) -> Header:
        titles, layout = [*cells], None
        while titles and not titles[-1]:
            titles.pop()
        names = [self._name(self._renamed.get(column_key(title), title)) for title in titles]
        if self._content and (layout := find_layout(titles, partial(_notes, sheet, line))):
            if position_of(layout.caption, titles[-1:]) is not None:
                del titles[-1], names[-1]
            self._name_by_layout(layout, self._content, titles, names)
        known = len(self._known.intersection(names))
        return Header(known, sum(map(bool, titles)), sheet, line, titles, names, layout)

    def _name(self, title: str) -> str:
        key = column_key(title)
        return self._spelled.get(key.replace("_", "")) or time_name(title) or key

    def _name_by_layout(
        self, layout: Layout, content: Content, titles: list[str], names: list[str]
    ) -> None:
        """The market file's own names win, unless they are meant for another kind of file."""

        def give(name: str, choices: str) -> None:
            if name not in names and (at := position_of(choices, titles)) is not None:
                is_for_another = names[at] in _OF_ANY_CONTENT - self._known
                if is_for_another or column_key(titles[at]) not in self._renamed:
                    names[at] = name

        for name, choices in layout.times.items():
            give(name, choices)
        (item, value), values = LONG_COLUMNS[content], layout.values.get(content, "")
        items = layout.location if content == "prices" else layout.series
        at = position_of(values, titles)
        if at is not None and names[at] in self._known - {value} and not self._style.names:
            return  # the column has the name of a series, so the table is wide
        give(value if items else "load", values)
        if (value in names or not values) and "location" not in names:
            give(item, items)


def is_dated(cells: Sequence[str]) -> bool:
    return any(map(_DATED.match, cells))


def _notes(sheet: Sheet, header_line: int) -> str:
    return " ".join(" ".join(cells) for line, cells in sheet.top if line < header_line)
