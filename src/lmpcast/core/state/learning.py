"""Teach the conditional model from telemetry, each interval once, and in order.

An interval's value is that at its end, which the scans on both sides show. Readings may come late,
so an interval is settled only after a while. Until then each run learns from it afresh.
"""

import numpy as np

from lmpcast.core.settings.setup import Setup
from lmpcast.core.state.model import MarketState, Readings
from lmpcast.core.state.scans import (
    forecasts_of,
    keep_reading,
    last_settled,
    measured_interval,
    scans_of,
)
from lmpcast.engine.arrays import Floats
from lmpcast.engine.scenarios.learning import LONGEST_SILENCE, Learned, Stated, observe_scans
from lmpcast.engine.scenarios.scans import Noise, at_boundary


def learn_from(state: MarketState, setup: Setup, news: Readings) -> None:
    """Before `news` joins the state's readings."""
    step, last = setup.settings.interval_seconds, state.readings
    settled = last_settled(max(news.as_of, (last or news).as_of), step)
    start = measured_interval(news.as_of, step)
    if start > settled and news.lmp:
        prices = Readings(news.as_of, lmp=news.lmp)
        state.recent.setdefault(start, Readings(news.as_of)).absorb(prices)
    for name, reading in news.series.items():
        if reading[0] > settled + step:
            keep_reading(state, step, name, reading)
    is_conditional = setup.settings.uncertainty.model == "conditional"
    if is_conditional and state.learned is None and setup.history is not None:
        state.learned = setup.history.learned_before(
            start if news.series else int(news.as_of // step * step)
        )
    if last is None or settled > last_settled(last.as_of, step):
        if is_conditional:
            state.learned = learned_through(state, setup, settled)
        state.recent = {start: one for start, one in state.recent.items() if start > settled}
        state.scans = {start: one for start, one in state.scans.items() if start > settled}


def learned_through(state: MarketState, setup: Setup, last: int) -> Learned | None:
    """With the intervals up to the one at `last`. None if nothing has ever been read."""
    learned, step = state.learned, setup.settings.interval_seconds
    scans = {start: scans_of(state, setup, start) for start in state.scans if start <= last + step}
    read = {*scans, *(start - step for start, one in scans.items() if (one.phase < 1).any())}
    if learned is not None and learned.start is not None:
        first = learned.start + step
    else:
        first = min(read, default=last + step)
    # A silence is bridged for a while. After that, nothing would be left to carry.
    bridged = range(last, last - LONGEST_SILENCE, -step)
    for start in sorted(start for start in {*read, *bridged} if first <= start <= last):
        after = forecasts_of(state, setup, start + step)
        learned = observe_scans(
            learned or Learned.nothing(len(setup.series), step),
            Stated.of(setup.series, start, forecasts_of(state, setup, start), after),
            scans.get(start) or scans_of(state, setup, start),
            scans.get(start + step) or scans_of(state, setup, start + step),
            after[:, 2],
        )
    return learned


def measured_values(state: MarketState, setup: Setup, start: int) -> Floats:
    """(series,) MW at the interval's end, with no model; NaN for one that has no scan in it."""
    step = setup.settings.interval_seconds
    scans, anything = scans_of(state, setup, start), np.ones(len(setup.series))
    curve = [forecasts_of(state, setup, start + ahead * step)[:, 2] for ahead in (-1, 0, 1)]
    changes, after = np.nan_to_num(np.diff(curve, axis=0)), scans_of(state, setup, start + step)
    value, _ = at_boundary(scans, after, changes, anything, Noise.usual(anything))
    return np.where(scans.gap < 1, value, np.nan)
