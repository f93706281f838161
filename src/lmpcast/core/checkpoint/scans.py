"""The scans that the state has not taken yet, in the checkpoint: the open ones and the held one."""

from typing import Any

from lmpcast.core.checkpoint.columns import (
    read_column,
    read_doubt,
    read_limit,
    read_shadow_prices,
    write_column,
    write_doubt,
    write_limit,
    write_shadow_prices,
)
from lmpcast.core.checkpoint.records import Document
from lmpcast.core.checkpoint.row_map import RowMap
from lmpcast.core.settings.setup import Setup
from lmpcast.core.state.assembler import Arrival, Assembler, OpenScan
from lmpcast.core.state.clock import Clock
from lmpcast.core.state.readings import FIELDS, Point, Scan
from lmpcast.core.state.updates import WHOLE_SCAN


def write_assembler(assembler: Assembler, setup: Setup) -> Document:
    return {"count": assembler.count, "open": [_write_open(one, setup) for one in assembler.open]}


def read_assembler(stored: Document, rows: RowMap) -> Assembler:
    return Assembler([_read_open(one, rows) for one in stored["open"]], stored["count"])


def write_clock(clock: Clock, setup: Setup) -> Document:
    held = clock.held and {
        "first": clock.held.first,
        "time": clock.held.time,
        "number": clock.held.number,
        "readings": {name: write_column(clock.held.column(name)) for name in (*FIELDS, "lmp")},
        "flagged_at": _write_flagged(clock.held.flagged_at),
        "shadow_prices": write_shadow_prices(clock.held.shadow_price, setup),
    }
    return {
        "gaps": clock.gaps,
        "sent_at": clock.sent_at,
        "held": held,
        "held_times": clock.held_times,
        "behind_at": clock.behind_at,
        "doubt": clock.doubt and write_doubt(clock.doubt),
    }


def read_clock(stored: Document, rows: RowMap) -> Clock:
    if held := stored["held"]:
        columns = {name: read_column(one, name, rows) for name, one in held["readings"].items()}
        first, time, number = held["first"], held["time"], held["number"]
        flagged_at = _read_flagged(held["flagged_at"], rows)
        shadow_prices = read_shadow_prices(held["shadow_prices"], rows)
        held = Scan(
            **columns,
            first=first,
            time=time,
            number=number,
            flagged_at=flagged_at,
            shadow_price=shadow_prices,
        )
    doubt = stored["doubt"] and read_doubt(stored["doubt"])
    times, behind_at = stored["held_times"], stored["behind_at"]
    return Clock(stored["gaps"], stored["sent_at"], held, times, behind_at, doubt)


def _write_open(scan: OpenScan, setup: Setup) -> Document:
    """A point names its message by a place in the list of sources, as many may share one."""
    sources = {scan.arrival.source: 0}
    points: dict[str, list[Any]] = {
        name: [
            (row, time, value, sources.setdefault(source, len(sources)))
            for row, (time, value, source) in sorted(known.items())
        ]
        for name, known in sorted(scan.points.items())
    }
    if shadow_prices := points.get("shadow_price"):
        points["shadow_price"] = [(write_limit(row, setup), *rest) for row, *rest in shadow_prices]
    return {
        "number": scan.number,
        "first": scan.first,
        "time": scan.time,
        "sent_at": scan.arrival.sent_at,
        "received_at": scan.arrival.received_at,
        "points": points,
        "sources": list(sources),
        "reported": sorted(scan.reported),
        "flagged_at": _write_flagged(scan.flagged_at),
    }


def _read_open(stored: Document, rows: RowMap) -> OpenScan:
    sources = [one and tuple(one) for one in stored["sources"]]
    arrival = Arrival(sources[0], stored["sent_at"], stored["received_at"])
    scan = OpenScan(stored["number"], stored["first"], stored["time"], arrival)
    for name, points in stored["points"].items():
        places, times, values, origins = zip(*points, strict=True) if points else ((),) * 4
        if name == "shadow_price":
            today = [read_limit(limit, rows) for limit in places]
        else:
            today = [row if row >= 0 else None for row in rows.of_field(name)[[*places]].tolist()]
            values = (values * rows.signs(name)[[*places]]).tolist()
        scan.points[name] = {
            row: (time, value, sources[source])
            for row, time, value, source in zip(today, times, values, origins, strict=True)
            if row is not None
        }
    for name, row, check in stored["reported"]:
        if point := WHOLE_SCAN if name == WHOLE_SCAN[0] else rows.point(name, row):
            scan.reported.add((*point, check))
    scan.flagged_at = _read_flagged(stored["flagged_at"], rows)
    return scan


def _write_flagged(times: dict[Point, float]) -> list[Any]:
    return [[*point, time] for point, time in sorted(times.items())]


def _read_flagged(stored: list[Any], rows: RowMap) -> dict[Point, float]:
    return {point: time for name, row, time in stored if (point := rows.point(name, row))}
