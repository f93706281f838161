"""Read what happened: each series' actual values, and each bus's recorded prices."""

import logging
import math
from array import array
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.errors import InputError
from lmpcast.formats.tables.entries import Entries, item_columns, other_columns, pass_over
from lmpcast.formats.tables.numbers import Numbers
from lmpcast.formats.tables.reader import CsvTable, column_key
from lmpcast.formats.tables.rules import ForecastRules, impossible, refuse_other_units
from lmpcast.formats.tables.stamps import TIME_COLUMNS, Stamps, interval_columns
from lmpcast.formats.text import read_text
from lmpcast.formats.wording import blaming, some

log = logging.getLogger(__name__)


class Records(NamedTuple):
    starts: Ints  # rising; there may be gaps
    values: Floats  # (starts, items), NaN where missing

    def at(self, starts: Ints) -> Floats:
        rows = np.searchsorted(self.starts, starts).clip(max=len(self.starts) - 1)
        return np.where((self.starts[rows] == starts)[:, None], self.values[rows], np.nan)


@dataclass(frozen=True)
class _Columns:
    item: tuple[str, ...]  # our name for the column, then any others
    value: str
    items: int
    place_of: Callable[[str], int]
    place_of_title: Callable[[str], int | None]
    largest: float = math.inf
    series: Sequence[str] = ()


def read_actuals(path: Path, rules: ForecastRules) -> Records:
    places = len(rules.series), rules.place_of, rules.series_keys.find
    columns = _Columns(("series",), "value", *places, rules.largest_mw, rules.series)
    records = _read(path, rules, columns)
    if len(absent := np.flatnonzero(np.isnan(records.values).all(axis=0))):
        names = some([rules.series[place] for place in absent.tolist()])
        raise InputError(f"{path}: it has no values for the series {names}")
    return records


def read_prices(
    path: Path, rules: ForecastRules, buses: int, row_of: Callable[[str], int]
) -> Records:
    def find(title: str) -> int | None:
        with suppress(InputError):
            return row_of(title)
        return None

    return _read(path, rules, _Columns(("bus", "location"), "lmp", buses, row_of, find))


def _read(path: Path, rules: ForecastRules, columns: _Columns) -> Records:
    text = read_text(path, rules.style.encoding)
    header = f"interval_start,{columns.item[0]},{columns.value}"
    known = {*TIME_COLUMNS, *columns.item, columns.value, *map(column_key, columns.series)}
    with blaming(path):
        table = CsvTable(text, known, rules.style)
        stamps = Stamps(table, interval_columns(table, header), rules.zone)
        refuse_other_units(table)
        if (item := table.find(*columns.item)) is None:
            entries, names = _read_wide(path, table, stamps, columns, header)
        else:
            entries, names = _read_long(table, stamps, columns, item, header)
        rows, places, values = entries
        groups = np.zeros(len(stamps.lines), np.int64) if item is None else places
        times = stamps.on_intervals(groups, rules.interval_seconds)
        given = Entries(np.asarray(stamps.lines)[rows], places, times[rows], values[:, None])
        given = given.taking(np.flatnonzero(~np.isnan(values))).distinct(names.__getitem__)
    starts = np.unique(times)
    if len(starts) > 1 and (gap := np.diff(starts).min()) > rules.interval_seconds:
        taken = f"each is taken for one {rules.interval_seconds // 60}-minute interval only"
        log.warning("%s: its rows are %d minutes apart, but %s", path, gap // 60, taken)
    found = np.full((len(starts), columns.items), np.nan)
    found[np.searchsorted(starts, given.stamps), given.groups] = given.values[:, 0]
    return Records(starts - rules.interval_seconds * stamps.are_ends, found)


# Each value's row, its item's place, and itself; and what the file calls each place.
_Read = tuple[tuple[Ints, Ints, Floats], dict[int, str]]


def _read_long(table: CsvTable, stamps: Stamps, columns: _Columns, item: int, header: str) -> _Read:
    at = table.position(columns.value, header)
    numbers, places, values = Numbers(table, [at]), array("q"), array("d")
    known: dict[str, int] = {}
    for line, cells in table.rows():
        stamps.add(line, cells)
        try:
            if (name := cells[item]) not in known:
                known[name] = columns.place_of(name)
            if abs(value := numbers.read(cells, at, may_be_missing=True)) > columns.largest:
                raise impossible(table.titles[at], cells[at])
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
        places.append(known[name])
        values.append(value)
    names = {place: name for name, place in known.items()}
    return (np.arange(len(places)), np.asarray(places), np.asarray(values)), names


def _read_wide(
    path: Path, table: CsvTable, stamps: Stamps, columns: _Columns, header: str
) -> _Read:
    if not (positions := item_columns(table, columns.place_of_title)):
        item = columns.item[0]
        raise table.lacking(item, f"{header}, or have a column for each {item}")
    unused = sorted({*other_columns(table)} - {*positions.values()})
    pass_over(path, table, unused, columns.series)
    numbers, values = Numbers(table, [*positions.values()]), array("d")
    for line, cells in table.rows():
        stamps.add(line, cells)
        with blaming(f"line {line}"):
            for at in positions.values():
                if abs(value := numbers.read(cells, at, may_be_missing=True)) > columns.largest:
                    raise impossible(table.titles[at], cells[at])
                values.append(value)
    count, names = len(stamps.lines), {n: table.titles[at] for n, at in positions.items()}
    rows, places = np.arange(count).repeat(len(positions)), np.tile([*positions], count)
    return (rows, places, np.asarray(values)), names
