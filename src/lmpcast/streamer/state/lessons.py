"""Teach the conditional model from telemetry, each interval once, and in order.

An interval's value is its last reading. Readings may come late, so an interval is settled only
after a while. Until then each run learns from it afresh.
"""

import numpy as np

from lmpcast.engine.scenarios.learning import LONGEST_SILENCE, Learned, Stated, observe
from lmpcast.streamer.settings.setup import Setup
from lmpcast.streamer.state.model import MarketState, Readings
from lmpcast.streamer.times import next_boundary

LATE_SECONDS = 900
_NO_FORECAST = (np.nan,) * 4


def measured_interval(time: float, step: int) -> int:
    """Its start. A reading on a boundary belongs to the interval that has just ended."""
    return next_boundary(time, step) - step


def last_settled(as_of: float, step: int) -> int:
    return measured_interval(as_of, step) - next_boundary(LATE_SECONDS, step)


def take_lessons(state: MarketState, setup: Setup, news: Readings) -> None:
    """Before `news` joins the state's readings."""
    step = setup.settings.interval_seconds
    settled = last_settled(max(news.as_of, (state.readings or news).as_of), step)
    start = measured_interval(news.as_of, step)
    if start > settled and (news.series or news.lmp):
        measured = Readings(news.as_of, series=news.series, lmp=news.lmp)
        state.recent.setdefault(start, Readings(news.as_of)).absorb(measured)
    if setup.settings.uncertainty.model == "conditional":
        if state.learned is None and setup.history is not None:
            state.learned = setup.history.learned_before(
                start if news.series else int(news.as_of // step * step)
            )
        state.learned = learned_through(state, setup, settled)
    state.recent = {start: one for start, one in state.recent.items() if start > settled}


def learned_through(state: MarketState, setup: Setup, last: int) -> Learned | None:
    """With the intervals up to the one at `last`. None if nothing has ever been read."""
    learned, step = state.learned, setup.settings.interval_seconds
    read = [start for start, readings in state.recent.items() if readings.series]
    if learned is not None and learned.start is not None:
        first = learned.start + step
    else:
        first = min(read, default=last + step)
    # A silence is bridged for a while. After that, nothing would be left to carry.
    bridged = range(last, last - LONGEST_SILENCE, -step)
    names = setup.settings.series_names
    for start in sorted(start for start in {*read, *bridged} if first <= start <= last):
        # The first forecast may start just after the first reading.
        known = (state.expected.get(name, {}) for name in names)
        table = [one.get(start) or one.get(start + step, _NO_FORECAST) for one in known]
        readings = state.recent[start].series if start in state.recent else {}
        learned = observe(
            learned or Learned.nothing(len(names), step),
            Stated.of(setup.series, start, np.array(table)[:, 1:]),
            np.array([readings[name][1] if name in readings else np.nan for name in names]),
        )
    return learned
