"""The entries of a table of series, whether it has a row or a column for each series."""

import logging
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.errors import InputError
from lmpcast.formats.tables.reader import CsvTable, column_key
from lmpcast.formats.tables.stamps import TIME_COLUMNS
from lmpcast.formats.times import format_time
from lmpcast.formats.wording import nearest, shown, some


class Entries(NamedTuple):
    lines: Ints
    groups: Ints  # such as a series, or one issue of it
    stamps: Ints
    values: Floats  # (entries, parts)

    def taking(self, chosen: Ints) -> "Entries":
        return Entries(
            self.lines[chosen], self.groups[chosen], self.stamps[chosen], self.values[chosen]
        )

    def distinct(self, name_of: Callable[[int], str]) -> "Entries":
        """By group, then stamp. An entry may be given again, but not with other values."""
        entries = self.taking(np.lexsort((self.stamps, self.groups)))
        lines, groups, stamps, values = entries
        again = np.flatnonzero((np.diff(groups) == 0) & (np.diff(stamps) == 0)) + 1
        if len(clashes := again[(values[again] != values[again - 1]).any(axis=1)]):
            at = clashes[np.argmin(lines[clashes])]
            what = f"{shown(name_of(int(groups[at])))} at {format_time(int(stamps[at]))}"
            raise InputError(f"line {lines[at]}: {what} has other values on line {lines[at - 1]}")
        return entries.taking(np.delete(np.arange(len(lines)), again)) if len(again) else entries


log = logging.getLogger(__name__)


def other_columns(table: CsvTable, taken: Collection[str] = ()) -> Iterator[int]:
    """Those with a name, that are not about time."""
    for position, name in enumerate(table.names):
        if name and name not in TIME_COLUMNS and name not in taken:
            yield position


def item_columns(table: CsvTable, find: Callable[[str], int | None]) -> dict[int, int]:
    """Each item's position, by its place. A title is tried as it is written, then as a key."""
    positions: dict[int, int] = {}
    for position in other_columns(table):
        title, name = table.titles[position], table.names[position]
        place = find(title) if name == column_key(title) else None
        place = find(name) if place is None else place
        if place is not None and positions.setdefault(place, position) != position:
            first = shown(table.titles[positions[place]])
            raise table.fault(f"the columns {first} and {shown(title)} are of the same thing")
    return positions


def pass_over(path: Path, table: CsvTable, unused: Sequence[int], series: Sequence[str]) -> None:
    """A column like a series' is taken for a slip. Any other is left out, with a warning."""
    keys = {column_key(name): name for name in series}
    for position in unused:
        name, title = table.names[position], table.titles[position]
        like = next((key for key in keys if f"_{key}_" in f"_{name}_"), None)
        if like := like or nearest(name, keys, 0.7) or nearest(name.rpartition("_")[0], keys, 0.7):
            raise table.fault(
                f"the column {shown(title)} is like the series {shown(keys[like])}, but is not "
                f'one of its columns, in MW; to leave it out, state columns = {{ "{title}" = "" }} '
                "under [files] in the market file"
            )
    if unused:
        titles = some([shown(table.titles[position]) for position in unused])
        log.warning("%s: left out, as the market has nothing of that name: %s", path, titles)
