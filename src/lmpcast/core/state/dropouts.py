"""Tell a feed that has failed, and sends zeros, from a grid in which something has happened.

The zeros balance one another and repeat, so neither the balance nor the next scan can tell.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from lmpcast.core.settings.setup import Setup
from lmpcast.core.state.balance import Point
from lmpcast.core.state.model import MarketState, Readings, Switch
from lmpcast.core.state.ranges import LEAST_MW
from lmpcast.core.state.scans import forecast_at
from lmpcast.core.state.witnesses import Suspect

BLACKOUT_SHARE = 0.1  # of what it was: with less left, a reading or a total has dropped out
_SCAN_SECONDS = 1.0  # by which the times of one scan's pieces may differ


class Dropout(NamedTuple):
    since: float
    is_total: bool  # or only the loads, or only the units


class _Change(NamedTuple):
    point: Point
    before: float
    now: float


def has_dropped(before: float, now: float) -> bool:
    return abs(before) > LEAST_MW and abs(now) <= BLACKOUT_SHARE * abs(before)


def find_dropout(
    state: MarketState, setup: Setup, news: Readings, suspects: Mapping[Point, Suspect]
) -> Dropout | None:
    signs = setup.balance_signs
    series = list(_series(state, setup, news, suspects))
    loads = [one for one in series if signs[one.point[1]] < 0]
    has_no_load = any(one.point in suspects for one in loads) and has_dropped(*_sums(loads))
    if not (has_no_load or sum(field == "generation" for field, _ in suspects) > 1):
        return None
    units = list(_units(state, news, suspects))
    generation, left = _sums(units)
    has_no_output = left <= max(BLACKOUT_SHARE * generation, LEAST_MW)
    if has_no_load:
        is_total = has_no_output if units else len(series) > 1 and has_dropped(*_sums(series))
        return Dropout(_since(loads, suspects), is_total)
    net_load = setup.fixed_load_mw - sum(signs[one.point[1]] * one.now for one in series)
    dropped = [one for one in units if one.point in suspects and has_dropped(one.before, one.now)]
    is_missed = state.balance and state.balance.is_usable and net_load > generation / 2
    if has_no_output and is_missed and len(dropped) > 1:
        return Dropout(_since(dropped, suspects), False)
    return None


def note_switches(state: MarketState, news: Readings) -> None:
    """Before `news` joins the state's readings."""
    known = state.readings or Readings(news.as_of)
    for field in ("generator_in_service", "branch_in_service"):
        for row, (time, is_in) in getattr(news, field).items():
            last = getattr(known, field).get(row)
            if is_in != (last is None or last[1]) and not (last and last[0] > time):
                output = known.generation.get(row) if field.startswith("generator") else None
                state.switches.setdefault(field, {})[row] = Switch(time, last, output)


def undo_switches(state: MarketState, since: float) -> None:
    """A scan that comes in pieces may have given its false statuses before its zeros."""
    for field, by_row in state.switches.items():
        for row in [row for row, one in by_row.items() if one.time >= since - _SCAN_SECONDS]:
            switch, statuses = by_row.pop(row), getattr(state.readings, field)
            del statuses[row]
            if switch.status:
                statuses[row] = switch.status
            if switch.output and state.readings:
                state.readings.generation[row] = switch.output


def _series(
    state: MarketState, setup: Setup, news: Readings, suspects: Mapping[Point, Suspect]
) -> Iterator[_Change]:
    known = state.readings.series if state.readings else {}
    for row, name in enumerate(setup.series_ids.ids):
        point, last = ("series", row), known.get(name)
        reading = suspects[point].reading if point in suspects else news.series.get(name, last)
        if reading:
            before = last[1] if last else forecast_at(state, setup, name, reading[0])[0]
            yield _Change(point, before, reading[1])


def _units(
    state: MarketState, news: Readings, suspects: Mapping[Point, Suspect]
) -> Iterator[_Change]:
    known = state.readings.generation if state.readings else {}
    for row, reading in (known | news.generation).items():
        point = ("generation", row)
        now = suspects[point].reading if point in suspects else reading
        yield _Change(point, known.get(row, reading)[1], now[1])


def _sums(changes: list[_Change]) -> tuple[float, float]:
    return sum(abs(one.before) for one in changes), sum(abs(one.now) for one in changes)


def _since(changes: list[_Change], suspects: Mapping[Point, Suspect]) -> float:
    return min(suspects[one.point].since for one in changes if one.point in suspects)
