"""Read a forecast CSV, long or wide, as the net-load messages that say the same."""

from array import array
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lmpcast.engine.arrays import Ints
from lmpcast.engine.errors import InputError
from lmpcast.formats.tables.entries import Entries
from lmpcast.formats.tables.forecast_forms import HEADER, ISSUE_COLUMNS, long_form, wide_forms
from lmpcast.formats.tables.numbers import Numbers
from lmpcast.formats.tables.reader import CsvTable, column_key
from lmpcast.formats.tables.rules import ForecastRules, refuse_other_units
from lmpcast.formats.tables.stamps import TIME_COLUMNS, Stamps, TimeColumns, interval_columns
from lmpcast.formats.text import read_text
from lmpcast.formats.wording import blaming

# Together these keep a block's message well inside a broker's usual size limit.
_BLOCK_INTERVALS, _BLOCK_SERIES = 288, 64
_HOUR = 3600

Curve = dict[str, list[float]]  # "mean", and perhaps "std"


@dataclass(frozen=True)
class Block:
    """Series that share an issue and an unbroken stretch of steps."""

    start: int
    end: int
    step: int  # seconds
    series: dict[str, Curve]
    issued_at: float | None = None


class _Forecast(NamedTuple):
    entries: Entries  # a group is a series' place times the number of issues, plus its issue
    issues: list[float | None]
    has_std: dict[int, bool]  # by the series' place
    stamps: Stamps


def read_forecast(path: Path, rules: ForecastRules) -> list[Block]:
    """Blocks, earliest first. A series' step is the smallest gap between its rows in an issue."""
    text = read_text(path, rules.style.encoding)
    known = {*TIME_COLUMNS, *ISSUE_COLUMNS, *HEADER.split(","), *map(column_key, rules.series)}
    with blaming(path):
        forecast = _read(path, CsvTable(text, known, rules.style), rules)
    by_span: defaultdict[tuple[int, int, int, float | None], dict[str, Curve]] = defaultdict(dict)
    _, groups, stamps, values = forecast.entries
    lone_step = max(rules.interval_seconds, _HOUR * forecast.stamps.are_hours)
    for low, high in pairwise([0, *(np.flatnonzero(np.diff(groups)) + 1).tolist(), len(groups)]):
        place, issue = divmod(int(groups[low]), len(forecast.issues))
        step = int(np.diff(stamps[low:high]).min()) if high - low > 1 else lone_step
        parts = ("mean", "std") if forecast.has_std[place] else ("mean",)
        for first, end in _stretches(stamps[low:high], step, rules.interval_seconds):
            start = int(stamps[low + first]) - step * forecast.stamps.are_ends
            curve = dict(zip(parts, values[low + first : low + end].T.tolist(), strict=False))
            span = (start, start + step * (end - first), step, forecast.issues[issue])
            by_span[span][rules.series[place]] = curve
    blocks = [
        Block(start, end, step, dict([*series.items()][first : first + _BLOCK_SERIES]), issued_at)
        for (start, end, step, issued_at), series in by_span.items()
        for first in range(0, len(series), _BLOCK_SERIES)
    ]
    return sorted(blocks, key=lambda block: (block.start, block.end, block.step))


def _read(path: Path, table: CsvTable, rules: ForecastRules) -> _Forecast:
    stamps = Stamps(table, interval_columns(table, HEADER), rules.zone)
    refuse_other_units(table)
    issue, series = table.find(*ISSUE_COLUMNS), table.find("series")
    issued = None if issue is None else Stamps(table, TimeColumns(issue), rules.zone)
    if series is None:
        forms = wide_forms(path, table, rules)
    else:
        forms = dict.fromkeys(range(len(rules.series)), long_form(table, rules))
    numbers = Numbers(table, sorted({at for form in forms.values() for at in form.positions}))
    rows, places, values = array("q"), array("q"), array("d")
    for row, (line, cells) in enumerate(table.rows()):
        stamps.add(line, cells)
        if issued:
            issued.add(line, cells)
        try:
            if series is None:  # a series with longer steps leaves cells empty
                given = [n for n, form in forms.items() if any(cells[at] for at in form.positions)]
            else:
                given = [rules.place_of(cells[series])]
            for place in given:
                values.extend(forms[place].moments(cells, numbers))
                places.append(place)
                rows.append(row)
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
    if not rows:
        raise InputError("it has no values below the header")

    issues: list[float | None] = [None]
    issue_of = np.zeros(len(stamps.lines), np.int64)
    if issued:
        times, issue_of = np.unique(issued.times(), return_inverse=True)
        issues = times.tolist()
    groups = np.asarray(places) * len(issues) + issue_of[rows]
    starts = stamps.on_intervals(issue_of if series is None else groups, rules.interval_seconds)
    lines, moments = np.asarray(stamps.lines)[rows], np.reshape(values, (-1, 2))
    entries = Entries(lines, groups, starts[rows], moments)
    entries = entries.distinct(lambda group: rules.series[group // len(issues)])
    return _Forecast(entries, issues, {n: form.has_std for n, form in forms.items()}, stamps)


def _stretches(stamps: Ints, step: int, interval: int) -> Iterator[tuple[int, int]]:
    """The first and the end position of each unbroken stretch, cut to the length of a block."""
    most = -(-_BLOCK_INTERVALS * interval // step)
    breaks = (np.flatnonzero(np.diff(stamps) != step) + 1).tolist()
    for low, high in pairwise([0, *breaks, len(stamps)]):
        yield from pairwise([*range(low, high, most), high])
