"""Read a historian's export of tags, long or wide, as the telemetry messages that say the same."""

from collections import defaultdict
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from lmpcast.engine.errors import InputError
from lmpcast.formats.tables.entries import other_columns
from lmpcast.formats.tables.numbers import MISSING, Numbers
from lmpcast.formats.tables.reader import CsvTable, FileStyle
from lmpcast.formats.tables.stamps import TIME_COLUMNS, Stamps, find_time_columns
from lmpcast.formats.text import read_text
from lmpcast.formats.times import format_time
from lmpcast.formats.wording import blaming, shown

_HEADER = "time,tag,value"
_SWITCHES = {"true": True, "false": False}


def read_tag_scans(path: Path, zone: ZoneInfo | None, style: FileStyle) -> list[dict[str, Any]]:
    """One for each time, earliest first."""
    text = read_text(path, style.encoding)
    with blaming(path):
        table = CsvTable(text, {*TIME_COLUMNS, "tag", "value", "quality"}, style)
        if (columns := find_time_columns(table)) is None:
            raise table.lacking("time", _HEADER)
        stamps, tag = Stamps(table, columns, zone), table.find("tag")
        quality = table.find("quality")
        if tag is not None:
            table.refuse_slips(["quality"])
        positions = (
            [*other_columns(table, ["quality"])]
            if tag is None
            else [table.position("value", _HEADER)]
        )
        numbers, points, tags = Numbers(table, positions), [], []
        for row, (line, cells) in enumerate(table.rows()):
            stamps.add(line, cells)
            tags.append("" if tag is None else cells[tag])
            with blaming(f"line {line}"):
                for at in positions:
                    if (point := _point(cells, at, quality, numbers)) is not None:
                        points.append((row, table.titles[at] if tag is None else tags[-1], point))
        times = stamps.times(np.unique(tags, return_inverse=True)[1]).tolist()
        scans: defaultdict[float, dict[str, Any]] = defaultdict(dict)
        for row, name, point in points:
            if scans[times[row]].setdefault(name, point) != point:
                what = f"{shown(name)} at {format_time(times[row])}"
                raise InputError(f"line {stamps.lines[row]}: {what} has another value above")
        if not scans:
            raise InputError("it has no values below the header")
    return [{"time": format_time(time), "tags": scans[time]} for time in sorted(scans)]


def _point(cells: list[str], at: int, quality: int | None, numbers: Numbers) -> object:
    flag, text = "" if quality is None else cells[quality].lower(), cells[at].lower()
    if flag not in ("", "good"):
        return {"quality": flag}
    if text in MISSING:
        return None
    return _SWITCHES[text] if text in _SWITCHES else numbers.read(cells, at)
