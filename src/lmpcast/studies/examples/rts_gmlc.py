"""Write a market, its forecasts, its actuals and its schedule from the RTS-GMLC data."""

import json
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lmpcast.core.messages.codec import SCHEMA, Message
from lmpcast.engine.arrays import Floats
from lmpcast.engine.errors import InputError
from lmpcast.engine.scenarios.dynamics import DAY, HOUR
from lmpcast.formats.times import format_time
from lmpcast.studies.examples import rts_data
from lmpcast.studies.examples.commitment import read_commitment, simple_commitment
from lmpcast.studies.examples.rts_data import AREAS, CASE, YEAR_START, Columns, Unit

PRIMING_DAYS = 14  # of forecasts and actuals before the period, where the year has them
STD_HOURS = 91 * 24  # January to March give the stated standard deviations
YEAR_HOURS, STEPS_AN_HOUR = 366 * 24, 12
NOTICE_SECONDS = 12 * HOUR  # each day's schedule is issued at noon the day before
LEAST_START_MINUTES = 10  # the data gives the oil turbines no time at all
BATTERY_PRICES = {"charge_below": 20, "discharge_above": 30}  # $/MWh, either side of the usual


@dataclass(frozen=True, eq=False)
class _Series:
    name: str
    settings: Message
    forecast: Floats  # hourly
    actual: Floats

    def std(self) -> Floats:
        """For each hour: the first quarter's root-mean-square error, or none in the dark."""
        is_lit = (self.forecast > 0) | (not self.settings.get("solar"))
        error = self.actual.reshape(-1, STEPS_AN_HOUR) - self.forecast[:, None]
        return np.asarray(is_lit * np.sqrt(np.mean(error[:STD_HOURS][is_lit[:STD_HOURS]] ** 2)))


def build_example(folder: Path, start: int, days: int, commitment: Path | None) -> int:
    """Gives the end of the period. The files run an hour further, for the last runs' horizon."""
    first, end = (start - YEAR_START) // HOUR, start + days * DAY
    if start % DAY or first < 0 or first + 24 * days > YEAR_HOURS:
        raise InputError("--from and --days must name whole days within 2020")
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder}: it is not an empty folder, and nothing is overwritten")
    units, last = rts_data.read_units(), min(first + 24 * days + 1, YEAR_HOURS)
    planned = range(max(first - 1, 0), last)
    if commitment is None:
        committed = simple_commitment(units)
    else:
        committed = read_commitment(commitment, units, range(first, first + 24 * days))
    series, hours = list(_series(units)), range(max(first - 24 * PRIMING_DAYS, 0), last)
    files = {
        "market.toml": _market(units, series),
        "forecast.csv": _forecast(series, hours),
        "actual.csv": _actual(series, hours),
        "schedule.json": map(json.dumps, _schedules(units, committed, planned)),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, lines in files.items():
        (folder / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
    shutil.copyfile(rts_data.package_folder() / "LICENSE.md", folder / "LICENSE.md")
    return end


def _series(units: list[Unit]) -> Iterator[_Series]:
    rows = {unit.name: row for row, unit in enumerate(units)}
    forecast, actual = rts_data.day_ahead("load"), rts_data.real_time("load")
    for area in AREAS:
        settings: Message = {"kind": "load", "area": int(area)}
        yield _Series(f"load-{area}", settings, forecast[area], actual[area])
    for kind in ("wind", "solar"):
        forecast, actual = rts_data.day_ahead(kind), rts_data.real_time(kind)
        for name in forecast:
            settings = {"kind": "renewable", "generator": rows[name] + 1, "solar": kind == "solar"}
            yield _Series(name, settings, forecast[name], actual[name])
    forecast, actual = rts_data.day_ahead("rooftop"), rts_data.real_time("rooftop")
    for bus in sorted({units[rows[name]].bus for name in forecast}):
        rating = sum(units[rows[name]].maximum for name in forecast if name.startswith(bus))
        settings = {
            "kind": "renewable",
            "bus": int(bus),
            "maximum": round(rating, 1),
            "solar": True,
        }
        totals = (rts_data.total(columns, bus) for columns in (forecast, actual))
        yield _Series(f"rooftop-{bus}", settings, *totals)


def _market(units: list[Unit], series: list[_Series]) -> Iterator[str]:
    def table(title: str, settings: Message) -> Iterator[str]:
        yield f"\n[[{title}]]"
        yield from (f"{key} = {json.dumps(value)}" for key, value in settings.items())

    yield "# Built from RTS-GMLC data by DOE/NREL/Alliance: see LICENSE.md."
    yield f'name = "rts-gmlc"\ncase = "{CASE}"\nsamples = 1000'
    spinning = [row + 1 for row, unit in enumerate(units) if unit.kind in ("CT", "CC", "STEAM")]
    product = {"name": "spin", "offer": 0, "cap_minutes": 10, "generators": spinning}
    yield from table("reserves.products", product)
    for area, needed in rts_data.spinning_reserve().items():
        usual = {"name": f"spin-{area}", "area": int(area), "mw": round(needed[:STD_HOURS].mean())}
        yield from table("reserves.requirements", usual | {"products": ["spin"]})
    # Wind and solar plants can always fall, so they are eligible too.
    falling = sorted([*spinning, *filter(None, (one.settings.get("generator") for one in series))])
    for kind, needed in rts_data.downward_reserve().items():
        name, minutes = f"{kind}-down", rts_data.DOWNWARD[kind]
        product = {"name": name, "direction": "down", "offer": 0, "cap_minutes": minutes}
        yield from table("reserves.products", product | {"generators": falling})
        usual = {"name": name, "products": [name], "mw": round(needed[:STD_HOURS].mean())}
        yield from table("reserves.requirements", usual)
    for battery in rts_data.read_batteries():
        yield from table("storage", battery | BATTERY_PRICES)
    turbines: dict[tuple[float, float], list[int]] = {}
    for row, unit in enumerate(units):
        if unit.kind == "CT":
            turbines.setdefault((unit.start_hours, unit.least_hours_on), []).append(row + 1)
    for (start, run), ids in turbines.items():
        starting = {"generators": ids, "start_minutes": max(60 * start, LEAST_START_MINUTES)}
        yield from table("fast_start", starting | {"minimum_run_minutes": round(60 * run)})
    for one in series:
        yield from table("series", {"name": one.name, **one.settings})


def _forecast(series: list[_Series], hours: range) -> Iterator[str]:
    yield "interval_start,series,mean,std"
    spreads = [one.std() for one in series]
    for hour in hours:
        for one, std in zip(series, spreads, strict=True):
            yield f"{_time(hour)},{one.name},{one.forecast[hour]:.6g},{std[hour]:.3g}"


def _actual(series: list[_Series], hours: range) -> Iterator[str]:
    yield "interval_start,series,value"
    for step in range(hours.start * STEPS_AN_HOUR, hours.stop * STEPS_AN_HOUR):
        stamp = _step_time(step)
        yield from (f"{stamp},{one.name},{one.actual[step]:.6g}" for one in series)


def _schedules(units: list[Unit], committed: Columns, hours: range) -> Iterator[Message]:
    """One a day: the commitment, the hydro units' water and the reserve requirements."""
    ids = {unit.name: row + 1 for row, unit in enumerate(units)}
    hydro = {name: _ramped(mw) for name, mw in rts_data.day_ahead("hydro").items()}
    reserve = {f"spin-{area}": mw for area, mw in rts_data.spinning_reserve().items()}
    reserve |= {f"{kind}-down": mw for kind, mw in rts_data.downward_reserve().items()}
    for midnight in range(hours.start // 24 * 24, hours.stop, 24):
        day = range(max(midnight, hours.start), min(midnight + 24, hours.stop))
        spans = {hour: {"start": _time(hour), "end": _time(hour + 1)} for hour in day}
        steps = {
            step: {"start": _step_time(step), "end": _step_time(step + 1)}
            for step in range(day.start * STEPS_AN_HOUR, day.stop * STEPS_AN_HOUR)
        }
        yield {
            "schema": SCHEMA,
            "issued_at": format_time(YEAR_START + midnight * HOUR - NOTICE_SECONDS),
            "start": _time(day.start),
            "commitment": [
                {"generator": ids[name], "interval_minutes": 60, "on": (on[day] > 0).tolist()}
                for name, on in committed.items()
            ],
            "capacities": [
                {"generator": ids[name], "maximum": mw[step], **span}
                for name, mw in hydro.items()
                for step, span in steps.items()
            ],
            "reserve_requirements": [
                {"requirement": name, "mw": mw[hour], **span}
                for name, mw in reserve.items()
                for hour, span in spans.items()
            ],
        }


def _ramped(hourly: Floats) -> Floats:
    """Straight from each hour's middle to the next. A step would take all the system's ramp."""
    middles = (np.arange(len(hourly) * STEPS_AN_HOUR) + 0.5) / STEPS_AN_HOUR
    return np.interp(middles, np.arange(len(hourly)) + 0.5, hourly).round(2)


def _time(hour: int) -> str:
    return _step_time(hour * STEPS_AN_HOUR)


def _step_time(step: int) -> str:
    return format_time(YEAR_START + step * HOUR // STEPS_AN_HOUR)
