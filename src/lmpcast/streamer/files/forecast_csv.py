"""Read a forecast CSV as the net-load messages that say the same."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from lmpcast.engine.errors import InputError
from lmpcast.engine.scenarios.vendors import from_members, from_quantiles
from lmpcast.streamer.files.csv_table import CsvTable, Stamps, read_number
from lmpcast.streamer.files.text import read_text
from lmpcast.streamer.times import format_time, parse_time
from lmpcast.streamer.wording import blaming, shown, suggestion

HEADER = "interval_start,series,mean,std"
_MEAN_ALONE = {"interval_start", "interval_end", "issued_at", "series", "mean"}
_PERCENTILE, _MEMBER = re.compile(r"p(\d+(?:\.\d+)?)"), re.compile(r"member_?\d+")

# Together these keep a block's message well inside a broker's usual size limit.
_BLOCK_INTERVALS, _BLOCK_SERIES = 288, 64


@dataclass(frozen=True)
class ForecastRules:
    """What the market asks of a file of series."""

    series: Sequence[str]
    interval_seconds: int
    largest_mw: float
    zone: ZoneInfo | None

    def place_of(self, name: str) -> int:
        if name not in self.series:
            hint = suggestion(name, self.series)
            raise InputError(f"the market has no series {shown(name)}{hint}")
        return self.series.index(name)


@dataclass(frozen=True)
class Block:
    """Series that share an issue and an unbroken stretch of steps."""

    start: int
    end: int
    step: int  # seconds
    series: dict[str, dict[str, list[float]]]  # by name, then "mean" and perhaps "std"
    issued_at: float | None = None


class _Row(NamedTuple):
    line: int
    moments: tuple[float, ...]  # the mean, and perhaps the std


def read_forecast(path: Path, rules: ForecastRules) -> list[Block]:
    """Blocks, earliest first. A series' step is the smallest gap between its rows in an issue."""
    text = read_text(path)
    with blaming(path):
        table = CsvTable(text)
        stamps = Stamps(table, HEADER, rules.interval_seconds, rules.zone)
        curves = _read_curves(table, stamps, rules)
    groups: defaultdict[tuple[int, int, int, float | None], list[str]] = defaultdict(list)
    for (name, issued_at), rows in sorted(
        curves.items(), key=lambda one: rules.place_of(one[0][0])
    ):
        for stretch in _stretches(sorted(rows), rules.interval_seconds):
            groups[*stretch, issued_at].append(name)
    blocks = []
    for (start, end, step, issued_at), names in groups.items():
        for first in range(0, len(names), _BLOCK_SERIES):
            series = {
                name: _curve([curves[name, issued_at][at] for at in range(start, end, step)])
                for name in names[first : first + _BLOCK_SERIES]
            }
            shift = step * stamps.are_ends
            blocks.append(Block(start - shift, end - shift, step, series, issued_at))
    return sorted(blocks, key=lambda block: (block.start, block.end, block.step))


def _read_curves(
    table: CsvTable, stamps: Stamps, rules: ForecastRules
) -> dict[tuple[str, float | None], dict[int, _Row]]:
    """By series and issue time, then stamp."""
    series, form = table.position("series", HEADER), _Form(table, rules.largest_mw)
    issue = table.position("issued_at", HEADER) if "issued_at" in table.names else None
    curves: dict[tuple[str, float | None], dict[int, _Row]] = defaultdict(dict)
    for line, cells in table.rows():
        with blaming(f"line {line}"):
            rules.place_of(name := cells[series])
            with blaming("issued_at"):
                issued_at = None if issue is None else parse_time(cells[issue], rules.zone)
            stamp, row = stamps.of(cells), _Row(line, form.moments(cells))
            first = curves[name, issued_at].setdefault(stamp, row)
            if first.moments != row.moments:
                when = format_time(stamp)
                raise InputError(f"{shown(name)} at {when} has other values on line {first.line}")
    return curves


class _Form:
    """Which of the vendors' forms a file has. A stated mean or std wins over a derived one."""

    def __init__(self, table: CsvTable, largest_mw: float) -> None:
        self._names, self._largest_mw = table.names, largest_mw
        found = {at: _PERCENTILE.fullmatch(name) for at, name in enumerate(table.names)}
        self._levels = {at: float(match[1]) / 100 for at, match in found.items() if match}
        self._members = [at for at, name in enumerate(table.names) if _MEMBER.fullmatch(name)]
        stated = ["mean", "std"]
        if self._levels or self._members:
            stated = [name for name in stated if name in table.names]
        elif set(table.names) <= _MEAN_ALONE:  # else an unknown column may be a misspelt std
            stated = ["mean"]
        self._stated = {name: table.position(name, HEADER) for name in stated}

    def moments(self, cells: list[str]) -> tuple[float, ...]:
        def number(at: int) -> float:
            return read_number(self._names[at], cells[at], self._largest_mw)

        moments: dict[str, float] = {}
        if spread := [[number(at)] for at in self._levels or self._members]:
            levels, values = np.array(list(self._levels.values())), np.array(spread)
            mean, std = from_quantiles(levels, values) if self._levels else from_members(values)
            moments = {"mean": mean.item(), "std": std.item()}
        moments |= {name: number(at) for name, at in self._stated.items()}
        if moments.get("std", math.inf) < 0:
            raise InputError(f"std: {cells[self._stated['std']]} is negative")
        return tuple(moments.values())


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
    columns = zip(*(row.moments for row in rows), strict=True)
    return dict(zip(("mean", "std"), map(list, columns), strict=False))
