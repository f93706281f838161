"""Read a forecast CSV as the net-load messages that say the same."""

import csv
import io
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from lmpcast.engine.errors import InputError
from lmpcast.streamer.files.text import read_text
from lmpcast.streamer.times import format_time, parse_time
from lmpcast.streamer.wording import blaming, shown, suggestion

COLUMNS = ("interval_start", "series", "mean", "std")

# Together these keep a block's message well inside a broker's usual size limit.
_BLOCK_INTERVALS, _BLOCK_SERIES = 288, 64


@dataclass(frozen=True)
class ForecastRules:
    """What the market asks of a forecast file."""

    series: Sequence[str]
    interval_seconds: int
    largest_mw: float
    zone: ZoneInfo | None


@dataclass(frozen=True)
class Block:
    """Series that share an unbroken stretch of steps."""

    start: int
    end: int
    step: int  # seconds
    series: dict[str, dict[str, list[float]]]  # by name, then "mean" and "std"


class _Row(NamedTuple):
    line: int
    mean: float
    std: float


def read_forecast(path: Path, rules: ForecastRules) -> list[Block]:
    """Blocks, earliest first. A series' step is the smallest gap between its rows."""
    text = read_text(path)
    with blaming(path):
        table = _read_table(text, rules)
    groups: defaultdict[tuple[int, int, int], list[str]] = defaultdict(list)
    for name, rows in table.items():
        for stretch in _stretches(sorted(rows), rules.interval_seconds):
            groups[stretch].append(name)
    blocks = []
    for (start, end, step), names in sorted(groups.items()):
        for first in range(0, len(names), _BLOCK_SERIES):
            series = {
                name: _curve([table[name][at] for at in range(start, end, step)])
                for name in names[first : first + _BLOCK_SERIES]
            }
            blocks.append(Block(start, end, step, series))
    return blocks


def _read_table(text: str, rules: ForecastRules) -> dict[str, dict[int, _Row]]:
    lines = _lines(text)
    line, header = next(lines, (1, []))
    with blaming(f"line {line}"):
        positions = _positions(header)
    table: dict[str, dict[int, _Row]] = {name: {} for name in rules.series}
    for line, cells in lines:
        with blaming(f"line {line}"):
            if len(cells) < len(header) or any(cells[len(header) :]):
                raise InputError(f"{len(cells)} values, but the header has {len(header)} columns")
            stamp, name, mean, std = (cells[position] for position in positions)
            if name not in table:
                raise InputError(f"the market has no series {shown(name)}{suggestion(name, table)}")
            start = _start(stamp, rules)
            row = _Row(line, _megawatts("mean", mean, rules), _megawatts("std", std, rules))
            if row.std < 0:
                raise InputError(f"std: {std} is negative")
            first = table[name].setdefault(start, row)
            if (first.mean, first.std) != (row.mean, row.std):
                when = format_time(start)
                raise InputError(f"{shown(name)} at {when} has other values on line {first.line}")
    if not any(table.values()):
        raise InputError("it has no rows after the header")
    return {name: rows for name, rows in table.items() if rows}


def _lines(text: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=""))
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from None


def _positions(header: list[str]) -> list[int]:
    names = [name.lower() for name in header]
    for column in COLUMNS:
        if names.count(column) != 1:
            fault = "repeats" if column in names else "lacks"
            raise InputError(f"the header {fault} {column!r}; it should be {','.join(COLUMNS)}")
    return [names.index(column) for column in COLUMNS]


def _start(stamp: str, rules: ForecastRules) -> int:
    with blaming("interval_start"):
        start = parse_time(stamp, rules.zone)
        if start % rules.interval_seconds:
            raise InputError(f"no {rules.interval_seconds // 60}-minute interval starts at {stamp}")
    return int(start)


def _megawatts(column: str, text: str, rules: ForecastRules) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{column}: {shown(text)} is not a finite number")
    if abs(value) > rules.largest_mw:
        raise InputError(f"{column}: {text} MW is impossible on this grid")
    return value


def _stretches(starts: list[int], interval: int) -> Iterator[tuple[int, int, int]]:
    """(start, end, step) of each unbroken stretch, cut to the length of a block."""
    step = min((later - earlier for earlier, later in pairwise(starts)), default=interval)
    first = starts[0]
    for start, following in zip(starts, [*starts[1:], None], strict=True):
        end = start + step
        if following != end or end - first >= _BLOCK_INTERVALS * interval:
            yield first, end, step
            first = following or end


def _curve(rows: list[_Row]) -> dict[str, list[float]]:
    return {"mean": [row.mean for row in rows], "std": [row.std for row in rows]}
