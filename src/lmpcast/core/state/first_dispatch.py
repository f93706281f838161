"""Where the units start from, and how far they can still move before the first published interval.

A unit is read on its way to its dispatch. What it can reach by the boundary depends on how long
before that it was read, so a run first finishes the interval in progress.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lmpcast.core.settings.setup import Setup
from lmpcast.core.state.model import MarketState, Megawatts, Readings
from lmpcast.core.state.ranges import set_point_out_of_reach
from lmpcast.core.state.scans import forecasts_of, scans_of
from lmpcast.engine.arrays import Bools, Floats
from lmpcast.engine.market.conditions import Conditions
from lmpcast.engine.scenarios.scans import InProgress
from lmpcast.formats.times import next_boundary

_ISSUE_SHARE = 0.2  # of an interval: how long its set points may take to appear
_REACHED_SHARE = 0.02  # of a unit's size: this near its set point, it is there


@dataclass(frozen=True, eq=False)
class FirstDispatch:
    """Of the interval that ends where the published ones begin."""

    start: int
    forecast: Floats  # (series, 4): the mean, the std, the smooth mean and its revision
    series: InProgress
    conditions: Conditions
    set_point: Floats  # (generators,) NaN for a unit that has none
    ramp_left: Floats  # (generators,) shares of an interval's ramp


def first_dispatch(
    state: MarketState, setup: Setup, start: int, conditions: Conditions
) -> FirstDispatch | None:
    """None if the interval at `start` is over and the units are known at its end: each that runs
    was read then, or all were only ever read once, as a snapshot of the present."""
    settings, readings = setup.settings, state.readings
    assert readings is not None
    step, is_average = settings.interval_seconds, settings.telemetry.readings == "average"
    left = ramp_shares(readings.generation, setup, start)
    units = setup.market.under(conditions).units
    running = units.committed | units.standby
    is_snapshot = all(time == state.first_output_at for time, _ in readings.generation.values())
    if readings.as_of == start + step and is_snapshot:
        return None
    if (is_average or readings.as_of == start + step) and not (left[running] > 0).any():
        return None
    set_point = _set_points(state, setup, start, running)
    # The independent model holds a forecast over its step, where the others join the steps up.
    column = 0 if settings.uncertainty.model == "independent" else 2
    before = [forecasts_of(state, setup, start - back * step)[:, column] for back in (2, 1)]
    scans, earlier = (scans_of(state, setup, one) for one in (start, start - step))
    return FirstDispatch(
        start,
        forecasts_of(state, setup, start),
        InProgress(scans, earlier, np.array(before)),
        conditions,
        set_point,
        np.where(np.isnan(set_point), np.nan_to_num(left, nan=1.0), 0.0),
    )


def ramp_shares(outputs: Mapping[int, Megawatts], setup: Setup, start: int) -> Floats:
    """Intervals from each unit's reading to the end of the one at `start`; NaN with no reading."""
    step, is_average = (
        setup.settings.interval_seconds,
        setup.settings.telemetry.readings == "average",
    )
    left = np.full(len(setup.ids.generators), np.nan)
    for row, (time, _) in outputs.items():
        left[row] = (start + step - (next_boundary(time, step) if is_average else time)) / step
    return left


def note_units(state: MarketState, news: Readings) -> None:
    """Before `news` joins the state's readings."""
    if news.generation:
        state.first_output_at = min(news.as_of, state.first_output_at or news.as_of)
    known = state.readings.set_point if state.readings else {}
    for row, (time, mw) in news.set_point.items():
        if row in known and known[row][0] < time and known[row][1] != mw:
            state.set_points_changed_at = max(time, state.set_points_changed_at)
            return


def _set_points(state: MarketState, setup: Setup, start: int, running: Bools) -> Floats:
    """Those that are for this interval. The last interval's linger in the scans for a while."""
    step, readings = setup.settings.interval_seconds, state.readings
    assert readings is not None
    found = np.full(len(running), np.nan)
    current = {row: one for row, one in readings.set_point.items() if one[0] >= start}
    if not current:
        return found
    newest, changed_at = max(time for time, _ in current.values()), state.set_points_changed_at
    may_linger = newest < start + _ISSUE_SHARE * step and start - step <= changed_at < start
    # On the boundary itself they may be either interval's, and the old ones have been reached.
    is_on_boundary = start in (newest, changed_at) and newest < start + _ISSUE_SHARE * step
    if may_linger or (is_on_boundary and _are_reached(readings, setup, list(current))):
        return found
    is_checked = setup.settings.telemetry.checks.enabled
    for row, one in current.items():
        # A unit that has tripped keeps its set point until the next is issued.
        output = readings.generation.get(row) if is_checked and running[row] else None
        if not (output and set_point_out_of_reach(state, setup, row, output, one)):
            found[row] = one[1]
    return np.where(running | (found == 0), found, np.nan)


def _are_reached(readings: Readings, setup: Setup, rows: list[int]) -> bool:
    outputs, size = readings.generation, setup.unit_size
    return all(
        abs(outputs[row][1] - readings.set_point[row][1]) <= _REACHED_SHARE * size[row]
        for row in rows
        if row in outputs
    )
