"""Read another party's price forecasts, such as the market operator's, issue by issue."""

from array import array
from collections.abc import Callable
from pathlib import Path

import numpy as np

from lmpcast.engine.errors import InputError
from lmpcast.formats.tables.entries import Entries
from lmpcast.formats.tables.forecast_forms import ISSUE_COLUMNS
from lmpcast.formats.tables.numbers import Numbers
from lmpcast.formats.tables.reader import CsvTable
from lmpcast.formats.tables.records import Records
from lmpcast.formats.tables.rules import ForecastRules
from lmpcast.formats.tables.stamps import TIME_COLUMNS, Stamps, TimeColumns, interval_columns
from lmpcast.formats.text import read_text
from lmpcast.formats.wording import blaming

HEADER = "issued_at,interval_start,bus,lmp"


def read_price_forecasts(
    path: Path, rules: ForecastRules, locations: int, row_of: Callable[[str], int]
) -> dict[float, Records]:
    """By issue time, earliest first."""
    text = read_text(path, rules.style.encoding)
    with blaming(path):
        known = {*TIME_COLUMNS, *ISSUE_COLUMNS, "bus", "location", "lmp"}
        table = CsvTable(text, known, rules.style)
        stamps = Stamps(table, interval_columns(table, HEADER), rules.zone)
        if (issue := table.find(*ISSUE_COLUMNS)) is None:
            raise table.lacking("issued_at", HEADER)
        if (location := table.find("bus", "location")) is None:
            raise table.lacking("bus", HEADER)
        issued, price = Stamps(table, TimeColumns(issue), rules.zone), table.position("lmp", HEADER)
        numbers, places, values = Numbers(table, [price]), array("q"), array("d")
        names: dict[int, str] = {}
        for line, cells in table.rows():
            stamps.add(line, cells)
            issued.add(line, cells)
            with blaming(f"line {line}"):
                places.append(row_of(cells[location]))
                values.append(numbers.read(cells, price, may_be_missing=True))
            names[places[-1]] = cells[location]
        if not np.isfinite(values).any():
            raise InputError("it has no prices below the header")
        issues, issue_of = np.unique(issued.times(), return_inverse=True)
        groups = issue_of * locations + places
        starts = stamps.on_intervals(groups, rules.interval_seconds)
        starts -= rules.interval_seconds * stamps.are_ends
        entries = Entries(np.asarray(stamps.lines), groups, starts, np.asarray(values)[:, None])
        entries = entries.taking(np.flatnonzero(np.isfinite(values)))
        entries = entries.distinct(lambda group: names[group % locations])
    found, issue_of = {}, entries.groups // locations
    for rows in np.split(np.arange(len(issue_of)), np.flatnonzero(np.diff(issue_of)) + 1):
        starts, at = np.unique(entries.stamps[rows], return_inverse=True)
        prices = np.full((len(starts), locations), np.nan)
        prices[at, entries.groups[rows] % locations] = entries.values[rows, 0]
        found[float(issues[issue_of[rows[0]]])] = Records(starts, prices)
    return found
