"""What telemetry tells of the batteries and the fast-start units."""

from collections.abc import Mapping

import numpy as np

from lmpcast.core.settings.setup import Setup
from lmpcast.core.state.model import MarketState, MegawattHours, Readings
from lmpcast.engine.arrays import Floats
from lmpcast.engine.market.block import DeviceState
from lmpcast.engine.market.blocks.fast_start import is_running


def note_starts(state: MarketState, setup: Setup, news: Readings) -> None:
    """Before `news` joins the state's readings. A unit is on from the first that shows it."""
    known, maximum = state.readings or news, setup.market.case.generators.maximum
    for row in setup.fast_start_units.intersection(news.generation):
        time, mw = news.generation[row]
        if row in known.generation and time < known.generation[row][0]:
            continue
        if is_running(mw, maximum[row]):
            state.running_since.setdefault(row, time)
        else:
            state.running_since.pop(row, None)


def device_state(
    state: MarketState,
    setup: Setup,
    start: int,
    stored: Mapping[int, MegawattHours],
    set_point: Floats | None = None,
) -> DeviceState:
    """For paths whose first interval begins at `start`. A set point shows a start early."""
    market, step = setup.market, setup.settings.interval_seconds
    unread = start, np.nan
    time, mwh = np.reshape(
        [stored.get(row, unread) for row in range(len(market.storage))], (-1, 2)
    ).T
    outputs = state.readings.storage_output if state.readings else {}
    for row, (_, mw) in outputs.items():  # a reading from just before is carried on to the start
        hours = np.clip(start - time[row], 0, step) / 3600
        mwh[row] -= hours * mw * (market.storage[row].efficiency if mw < 0 else 1.0)
    units = [one.generator for one in market.fast_start]
    since = np.array([state.running_since.get(unit, np.nan) for unit in units])
    if set_point is not None:
        is_told = is_running(set_point[units], market.case.generators.maximum[units])
        since = np.where(is_told, np.fmin(since, start), since)
    time_left = ((start + step - time) / step).clip(0, 1)
    return DeviceState(
        mwh.clip(0, [one.mwh for one in market.storage]), time_left, ((start - since) / 60).clip(0)
    )


def unseen_storage_mw(setup: Setup, known: Readings, news: Readings, since: float) -> float:
    """How far the batteries whose output has not been read since then may have swung."""
    outputs = known.storage_output | news.storage_output
    return sum(
        2 * one.mw
        for row, one in enumerate(setup.market.storage)
        if row not in outputs or outputs[row][0] < since
    )
