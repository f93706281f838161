"""Which of RTS-GMLC's thermal units run in each hour of the year: 1 or 0, by name."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.ndimage import binary_closing, maximum_filter1d

from lmpcast.engine.arrays import Floats
from lmpcast.engine.errors import InputError
from lmpcast.engine.grid.case import PiecewiseCost
from lmpcast.engine.scenarios.dynamics import HOUR
from lmpcast.formats.cases.load import load_case
from lmpcast.formats.tables.reader import open_table
from lmpcast.formats.times import find_zone, format_time, parse_time
from lmpcast.formats.wording import shown
from lmpcast.studies.examples import rts_data
from lmpcast.studies.examples.rts_data import AREAS, CASE, YEAR_START, Columns, Unit, total

THERMAL = ("CT", "CC", "STEAM", "NUCLEAR")
# Only the turbines can start in real time, so the plan counts on only part of what is forecast.
FIRM_SHARE = {"hydro": 1.0, "wind": 0.5, "solar": 0.8, "rooftop": 0.8}
LOAD_MARGIN = 1.05
LEAST_MW = 300.0  # in each area, to hold its spinning reserve and to ramp


def simple_commitment(units: Sequence[Unit]) -> Columns:
    """From day-ahead data alone. Each area covers its own need, cheapest units first."""
    load, reserve = rts_data.day_ahead("load"), rts_data.spinning_reserve()
    supply = {kind: rts_data.day_ahead(kind) for kind in FIRM_SHARE}
    cost = {
        unit.name: (curve.first_cost + np.diff(curve.mw) @ np.array(curve.slopes)) / curve.mw[-1]
        for unit, curve in zip(units, load_case(CASE).generators.costs or (), strict=True)
        if unit.kind in THERMAL and isinstance(curve, PiecewiseCost)
    }
    by_cost = sorted(
        (unit for unit in units if unit.name in cost), key=lambda unit: cost[unit.name]
    )
    committed: Columns = {}
    for area in AREAS:
        firm = sum(share * total(supply[kind], area) for kind, share in FIRM_SHARE.items())
        needed = np.maximum(LOAD_MARGIN * load[area] + reserve[area] - firm, LEAST_MW)
        committed |= priority_list([unit for unit in by_cost if unit.bus.startswith(area)], needed)
    return committed


def priority_list(units: Sequence[Unit], needed: Floats) -> Columns:
    """The first units that have the MW needed in an hour and in those beside it, each kept to its
    least times on and off."""
    needed, capacity = maximum_filter1d(needed, 3), np.zeros(len(needed))
    committed: Columns = {}
    for unit in units:
        is_on = capacity < needed
        for start in np.flatnonzero(np.diff(is_on, prepend=False) & is_on):
            is_on[start : start + math.ceil(unit.least_hours_on)] = True
        is_on |= binary_closing(is_on, np.ones(max(math.ceil(unit.least_hours_off), 1)))
        committed[unit.name] = is_on.astype(float)
        capacity += unit.maximum * is_on
    return committed


def read_commitment(path: Path, units: Sequence[Unit], hours: range) -> Columns:
    """A `time` column, and one for each thermal unit. Absent hours beside these are held."""
    header = "time and the units' names"
    names = [unit.name for unit in units if unit.kind in THERMAL]
    rows: dict[float, list[bool]] = {}
    with open_table(path) as table:
        time, *columns = (table.position(name.lower(), header) for name in ("time", *names))
        for line, cells in table.rows():
            with table.blaming(line):
                hour = (parse_time(cells[time], find_zone("UTC")) - YEAR_START) / HOUR
                rows[hour] = [_is_on(table.titles[at], cells[at]) for at in columns]
        if missing := [hour for hour in hours if hour not in rows]:
            raise InputError(f"it has no row for {format_time(YEAR_START + missing[0] * HOUR)}")
    nearest = np.clip(np.arange(hours.stop + 1), hours[0], hours[-1])
    year = np.array(
        [rows.get(hour, rows[near]) for hour, near in enumerate(nearest.tolist())], float
    )
    return dict(zip(names, year.T, strict=True))


def _is_on(name: str, text: str) -> bool:
    if text not in ("0", "1", "0.0", "1.0"):
        raise InputError(f"{name}: {shown(text)} is neither 0 nor 1")
    return float(text) == 1
