"""What happened in a period, and what a daemon would have known at each moment of it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.dictionary.dictionary import Dictionary
from lmpcast.engine.errors import InputError
from lmpcast.engine.market.conditions import Conditions
from lmpcast.streamer.files.forecast_csv import Block, read_forecast
from lmpcast.streamer.files.records_csv import Records, read_actuals, read_prices
from lmpcast.streamer.messages.codec import Message
from lmpcast.streamer.messages.inputs import Scan
from lmpcast.streamer.runner.models import dispatch_actuals
from lmpcast.streamer.runner.offline import load_schedule
from lmpcast.streamer.runner.replay import Replay
from lmpcast.streamer.settings.history import History
from lmpcast.streamer.settings.setup import Setup
from lmpcast.streamer.state.model import MarketState
from lmpcast.streamer.state.runs import NoRunError, RunInputs, coming_conditions, run_inputs
from lmpcast.streamer.times import format_time, next_boundary

_STRETCH = 48  # intervals dispatched at a time


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Each (intervals, items), NaN where it is not known."""

    lmp: Floats
    congested: Floats  # 1 or 0 by branch; NaN for one with no limit


@dataclass(frozen=True, eq=False)
class Trial:
    inputs: RunInputs
    outcomes: Outcomes  # of the interval before the run, and then of each of its own


@dataclass(frozen=True, eq=False)
class Past:
    """Runs are made at each interval's start from `first` up to, but not at, `end`."""

    setup: Setup
    blocks: Sequence[Block]
    actuals: Records
    first: float
    end: float
    schedules: Sequence[Message] = ()
    prices: Records | None = None
    every: int = 1  # only every so many of those runs is made, but all telemetry is learned from

    @cached_property
    def run_times(self) -> range:
        """A run needs a whole interval of actuals behind it, and one ahead to be scored on."""
        step, (starts, values) = self.setup.settings.interval_seconds, self.actuals
        known_from = int(starts[np.isfinite(values).argmax(axis=0)].max()) + step
        first = max(next_boundary(self.first, step), known_from)
        if not (times := range(first, min(next_boundary(self.end, step), starts[-1] + step), step)):
            period = f"from {format_time(self.first)} to {format_time(self.end)}"
            span = f"from {format_time(known_from - step)} to {format_time(starts[-1] + step)}"
            raise InputError(f"no run can be made {period}: the actuals run {span}")
        return times

    def trials(self) -> Iterator[Trial]:
        """In order, passing over the moments that no forecast covers."""
        setup = self.setup
        replay = Replay(setup, self.blocks, self.schedules, undated=self.run_times[0])
        names, happened = setup.settings.series_names, self._happened()
        ahead = [next(happened) for _ in range(setup.settings.horizon)]
        for time, values in zip(self.run_times, self.actuals.at(self._starts), strict=False):
            ahead.append(next(happened))
            read = {name: mw for name, mw in zip(names, values.tolist(), strict=True) if mw == mw}
            replay.advance(Scan(time, dict(enumerate(ahead[0][0].tolist())), read))
            _, lmp, congested = map(np.array, zip(*ahead, strict=True))
            del ahead[0]
            if time not in self.run_times[:: self.every]:
                continue
            try:
                inputs = run_inputs(replay.state, setup)
            except NoRunError:
                continue
            rows = slice(len(inputs.conditions) + 1)
            yield Trial(inputs, Outcomes(lmp[rows], congested[rows]))

    @cached_property
    def _starts(self) -> Ints:
        """From the interval before the first run to the last of the last run."""
        times = self.run_times
        end = times[-1] + self.setup.settings.horizon * times.step
        return np.arange(times[0] - times.step, end, times.step)

    def _happened(self) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Each interval's dispatch, prices and congestion, ramping from the interval before.

        A missing actual is held from the last, to keep the units going; its outcome is unknown.
        """
        setup, (known, values) = self.setup.overriding(horizon=1), self.actuals
        rows = np.where(np.isfinite(values), np.arange(len(values))[:, None], 0)
        held = np.take_along_axis(values, np.maximum.accumulate(rows), axis=0)
        plans = Replay(replace(setup, history=None), (), self.schedules, undated=0)
        generation, dictionary = None, Dictionary(setup.settings.dictionary.memory_mb)
        for first in range(0, len(self._starts), _STRETCH):
            starts = self._starts[first : first + _STRETCH]
            conditions: list[Conditions] = []
            for start in starts.tolist():
                plans.advance(Scan(start))
                conditions += coming_conditions(plans.state, setup)
            path = held[np.searchsorted(known, starts, side="right") - 1]
            done = dispatch_actuals(setup, path, conditions, generation, dictionary)
            generation = done.dispatch[-1]
            unknown = 0 * self.actuals.at(starts).sum(axis=1, keepdims=True)
            lmp = done.lmp + unknown if self.prices is None else self.prices.at(starts)
            congested = done.congested + unknown
            yield from zip(done.dispatch, lmp, congested, strict=True)


def load_past(
    setup: Setup,
    period: tuple[float, float],
    zone: ZoneInfo | None,
    forecast: Path,
    actual: Path,
    schedule: Path | None = None,
    prices: Path | None = None,
) -> Past:
    """Unless the market names a history, the files' own rows before each run serve as one."""
    rules, buses = setup.file_rules(zone), setup.ids.buses
    blocks, actuals = read_forecast(forecast, rules), read_actuals(actual, rules)
    history = setup.history or History.of(setup.series, rules.interval_seconds, blocks, actuals)
    return Past(
        replace(setup, history=history),
        blocks,
        actuals,
        *period,
        load_schedule(schedule, MarketState(), setup, period[1]) if schedule else (),
        read_prices(prices, rules, len(buses), buses.row) if prices else None,
    )
