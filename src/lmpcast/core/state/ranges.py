"""What one reading can be, and how far it can have moved, judged with no help from the others.

Each function gives the cause for doubt in words, or nothing.
"""

import math
from typing import Any

from lmpcast.core.messages.schedule_entries import Quantity
from lmpcast.core.settings.setup import Setup
from lmpcast.core.state.model import MarketState, MegawattHours, Megawatts, Meter
from lmpcast.core.state.scans import LATE_SECONDS, forecast_at
from lmpcast.core.state.schedule import timeline_of
from lmpcast.core.state.timeline import within

LEAST_MW = 2.0  # no smaller excess or move is doubted
_STATION_SERVICE = 0.05  # of its size: what a wind or solar plant may draw when it is idle
_RAMP_RATES = 3.0  # units often outrun the rates that they state
_SET_POINT_RAMPS = 1.5  # of an interval: one to get there, and some lag behind the last
_STATED_STDS, _USUAL_MOVES = 4.0, 8.0
_FIRST_SHARE, _FIRST_STDS = 0.5, 6.0  # how far a load's first reading may be from its forecast
_SHORTEST_SECONDS = 15.0  # over less time than this, a move is mostly the meter's noise


def unit_out_of_range(state: MarketState, setup: Setup, row: int, mw: float) -> str:
    units = setup.market.case.generators
    limits = [0.0, units.minimum[row], units.maximum[row]]
    for quantity in (Quantity.MINIMUM, Quantity.MAXIMUM):
        spans = timeline_of(state.schedule, quantity, row)
        limits += [span.value for span in spans if isinstance(span.value, float | int)]
    low, high = min(limits), max(limits)
    size = max(abs(limit) for limit in limits if math.isfinite(limit))
    margin = max(setup.settings.telemetry.checks.range_margin * size, LEAST_MW)
    if low - margin <= mw <= high + margin or row in units.faults:
        return ""
    return f"{mw:g} MW is far outside the unit's range of {low:g} to {high:g} MW"


def _fastest_ramp(state: MarketState, setup: Setup, row: int) -> float:
    """MW per interval, up or down, standing or scheduled."""
    spans = (
        span
        for quantity in (Quantity.RAMP_UP, Quantity.RAMP_DOWN)
        for span in timeline_of(state.schedule, quantity, row)
    )
    rates = (span.value * setup.market.minutes for span in spans if isinstance(span.value, float))
    return float(max(*setup.market.units.ramp[:, row], *rates))


def energy_jump(setup: Setup, row: int, last: MegawattHours, reading: MegawattHours) -> str:
    battery, seconds = setup.market.storage[row], abs(reading[0] - last[0])
    reach = setup.settings.telemetry.checks.unit_step * battery.mwh + battery.mw * seconds / 3600
    return moved(last, reading, "MWh") if seconds and abs(reading[1] - last[1]) > reach else ""


def unit_jump(
    state: MarketState, setup: Setup, row: int, last: Megawatts, reading: Megawatts
) -> str:
    seconds, move = abs(reading[0] - last[0]), abs(reading[1] - last[1])
    if math.isinf(ramp := _fastest_ramp(state, setup, row)):
        ramp = setup.unit_size[row]
    reach = _RAMP_RATES * ramp * seconds / setup.settings.interval_seconds
    return moved(last, reading) if move > setup.unit_step_mw[row] + reach else ""


def set_point_reach(state: MarketState, setup: Setup, row: int, seconds: float = 0.0) -> float:
    """MW between a set point and an output that was read `seconds` before it."""
    ramps = _SET_POINT_RAMPS + max(seconds, 0.0) / setup.settings.interval_seconds
    return ramps * _fastest_ramp(state, setup, row) + setup.unit_step_mw[row] / 2


def set_point_out_of_reach(
    state: MarketState, setup: Setup, row: int, output: Megawatts, set_point: Megawatts
) -> str:
    """No ramp limits a start, a stop, or a move to a newly scheduled limit."""
    (then, mw), (time, target) = output, set_point
    reach = set_point_reach(state, setup, row, time - then)
    if abs(target - mw) <= reach:
        return ""

    def planned(quantity: Quantity) -> list[Any]:
        timeline = timeline_of(state.schedule, quantity, row)
        spans = within(timeline, then, time + setup.settings.interval_seconds)
        return [span.value for span in spans if span.value is not None]

    minimum = max([setup.market.case.generators.minimum[row], *planned(Quantity.MINIMUM)])
    is_below_minimum = mw < minimum - setup.unit_step_mw[row] / 2
    may_stop = (
        is_below_minimum
        or row in setup.fast_start_units
        or not all(planned(Quantity.COMMITTED))
        or any(planned(Quantity.GENERATOR_OUTAGE))
    )
    starts = [mw, max(mw, minimum), *(min(mw, most) for most in planned(Quantity.MAXIMUM))]
    starts += [0.0] * bool(may_stop)
    if min(starts) - reach <= target <= max(starts) + reach:
        return ""
    return f"the unit cannot reach {target:g} MW from {mw:g} MW in an interval"


def series_out_of_range(state: MarketState, setup: Setup, row: int, mw: float) -> str:
    """A load has no range, as it may be net of its own generation."""
    series = setup.series[row]
    if series.kind == "load" or -LEAST_MW <= mw <= series.maximum:
        return ""
    if mw > 0:
        margin = max(setup.settings.telemetry.checks.range_margin * series.maximum, LEAST_MW)
        is_over = mw > series.maximum + margin
        return f"{mw:g} MW is far over its maximum of {series.maximum:g} MW" if is_over else ""
    size = series.maximum
    if math.isinf(size):
        size = max((one[1] for one in state.expected.get(series.name, {}).values()), default=0.0)
    return f"{mw:g} MW is far below zero" if mw < -_STATION_SERVICE * size else ""


def series_reference(
    state: MarketState, setup: Setup, name: str, time: float
) -> tuple[Megawatts, bool]:
    """Its last reading and True; or if that is too old to tell, its forecast and False."""
    last = state.readings.series.get(name) if state.readings else None
    if last and abs(time - last[0]) <= max(LATE_SECONDS, setup.settings.interval_seconds):
        return last, True
    return (time, forecast_at(state, setup, name, time)[0]), False


def series_jump(state: MarketState, setup: Setup, row: int, reading: Megawatts) -> str:
    series, checks, (time, mw) = setup.series[row], setup.settings.telemetry.checks, reading
    last, is_read = series_reference(state, setup, series.name, time)
    move = abs(mw - last[1])
    if not is_read:
        std = forecast_at(state, setup, series.name, time)[1]
        limit = max(_FIRST_SHARE * abs(last[1]), _FIRST_STDS * std, LEAST_MW)
        is_far = series.kind == "load" and move > limit
        return f"{mw:g} MW is far from its forecast of {last[1]:g} MW" if is_far else ""
    if series.kind == "load":
        step = checks.load_step * abs(last[1])
    else:
        size = series.maximum if math.isfinite(series.maximum) else max(mw, last[1])
        step = checks.renewable_step * size
    growth = move_growth(time - last[0])
    usual = state.meters.get(series.name, Meter(time)).usual_move
    if move <= (limit := max(growth * step, growth * _USUAL_MOVES * usual, LEAST_MW)):
        return ""
    (then, _), (now, std) = (forecast_at(state, setup, series.name, t) for t in (last[0], time))
    stated = _STATED_STDS * std * growth / move_growth(setup.settings.interval_seconds)
    is_explained = move <= stated or abs(mw - last[1] - (now - then)) <= max(limit, stated)
    return "" if is_explained or time == last[0] else moved(last, reading)


def move_growth(seconds: float) -> float:
    """A series wanders, so its move grows with the root of the time. This is 1 at a minute."""
    return math.sqrt(max(abs(seconds), _SHORTEST_SECONDS) / 60)


def moved(last: Megawatts, reading: Megawatts, unit: str = "MW") -> str:
    seconds = abs(reading[0] - last[0])
    return f"it moved from {last[1]:g} to {reading[1]:g} {unit} in {seconds:g} s"
