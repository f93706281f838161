"""Made-up inputs of the right form and size, for the user to replace."""

import csv
import io
from collections.abc import Collection, Iterable

import numpy as np

from lmpcast.engine.errors import InputError
from lmpcast.engine.grid.case import Case
from lmpcast.formats.tables.forecast_forms import HEADER
from lmpcast.formats.times import format_time, parse_time

# The bundled workloads' day, so that one `--at` serves for all.
DAY, EVENING = parse_time("2026-06-01T00:00:00Z"), "2026-06-01T18:00:00Z"
_STEP_SECONDS = 300
_SHARE_OF_PEAK = {
    0: 0.78,
    4: 0.70,
    8: 0.85,
    12: 0.91,
    16: 0.92,
    18: 0.96,
    19: 1,
    21: 0.93,
    24: 0.78,
}
_STD_SHARE = 0.01
_ROOM = 0.1  # kept between the load and what the units can do together
_CHEAPEST, _DEAREST = 15.0, 60.0  # $/MWh


def sample_forecast(case: Case) -> str:
    """A day that peaks at the case's own load, as far as its units can follow that."""
    buses, units = case.buses, case.generators
    load, shunt = (mw[buses.in_service].sum() for mw in (buses.load, buses.shunt))
    if load <= 0:
        raise InputError(f"{case.name}: it has no load, so there is nothing to forecast")
    least, most = (mw[units.in_service].sum() - shunt for mw in (units.minimum, units.maximum))
    if most <= 0:
        raise InputError(f"{case.name}: it has no generating capacity in service")
    seconds = np.arange(0, 86_400, _STEP_SECONDS)
    share = np.interp(seconds / 3600, [*_SHARE_OF_PEAK], [*_SHARE_OF_PEAK.values()])
    mean = np.maximum(share * min(load, (1 - _ROOM) * most), min((1 + _ROOM) * least, load))
    rows = [
        (format_time(DAY + second), "load", _figure(mw), _figure(_STD_SHARE * mw))
        for second, mw in zip(seconds.tolist(), mean.tolist(), strict=True)
    ]
    return _csv([HEADER.split(","), *rows])


def sample_units(case: Case, uncosted: Collection[int]) -> str:
    """Prices for the units that have none: the larger the unit, the cheaper."""
    units, rows = case.generators, sorted(uncosted)
    rank = np.argsort(np.argsort(-units.maximum[rows], kind="stable"))
    prices = np.linspace(_CHEAPEST, _DEAREST, len(rows))[rank]
    names = units.names or [""] * len(units.bus)
    table = [
        (row + 1, _as_text(names[row]), case.buses.number[units.bus[row]], f"{price:.2f}", "")
        for row, price in zip(rows, prices.tolist(), strict=True)
    ]
    title = ["These prices are made up. Replace them with your own."]
    return _csv([title, ["generator", "name", "bus", "price ($/MWh)", "ramp (MW/min)"], *table])


def _as_text(name: str) -> str:
    """A spreadsheet would run a name that looks like a formula."""
    return f"'{name}" if name.startswith(("=", "+", "-", "@")) else name


def _figure(mw: float) -> str:
    return np.format_float_positional(mw, precision=6, fractional=False, trim="-")


def _csv(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()
