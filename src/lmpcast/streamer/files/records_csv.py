"""Read what happened: each series' actual values, and each bus's recorded prices."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.errors import InputError
from lmpcast.streamer.files.csv_table import CsvTable, Stamps, read_number
from lmpcast.streamer.files.forecast_csv import ForecastRules
from lmpcast.streamer.files.text import read_text
from lmpcast.streamer.times import format_time
from lmpcast.streamer.wording import blaming, shown, some

_MISSING = ("", "nan")


class Records(NamedTuple):
    starts: Ints  # rising; there may be gaps
    values: Floats  # (starts, items), NaN where missing

    def at(self, starts: Ints) -> Floats:
        rows = np.searchsorted(self.starts, starts).clip(max=len(self.starts) - 1)
        return np.where((self.starts[rows] == starts)[:, None], self.values[rows], np.nan)


def read_actuals(path: Path, rules: ForecastRules) -> Records:
    columns = _Columns("series", "value", len(rules.series), rules.place_of, rules.largest_mw)
    records = _read(path, rules, columns)
    if len(absent := np.flatnonzero(np.isnan(records.values).all(axis=0))):
        names = some([rules.series[place] for place in absent.tolist()])
        raise InputError(f"{path}: it has no values for the series {names}")
    return records


def read_prices(
    path: Path, rules: ForecastRules, buses: int, row_of: Callable[[str], int]
) -> Records:
    return _read(path, rules, _Columns("bus", "lmp", buses, row_of, math.inf))


@dataclass(frozen=True)
class _Columns:
    item: str
    value: str
    items: int
    place_of: Callable[[str], int]
    largest: float


def _read(path: Path, rules: ForecastRules, columns: _Columns) -> Records:
    text, header = read_text(path), f"interval_start,{columns.item},{columns.value}"
    found: dict[int, Floats] = {}
    with blaming(path):
        table = CsvTable(text)
        stamps = Stamps(table, header, rules.interval_seconds, rules.zone)
        item, value = (table.position(name, header) for name in (columns.item, columns.value))
        for line, cells in table.rows():
            with blaming(f"line {line}"):
                place, stamp = columns.place_of(cells[item]), stamps.of(cells)
                if stamp not in found:
                    found[stamp] = np.full(columns.items, np.nan)
                if cells[value].lower() in _MISSING:
                    continue
                number = read_number(columns.value, cells[value], columns.largest)
                if not math.isnan(known := found[stamp][place]) and known != number:
                    when = format_time(stamp)
                    raise InputError(f"{shown(cells[item])} at {when} is already {known:g}")
                found[stamp][place] = number
    order = sorted(found)
    starts = np.array(order, np.int64) - rules.interval_seconds * stamps.are_ends
    return Records(starts, np.array([found[stamp] for stamp in order]))
