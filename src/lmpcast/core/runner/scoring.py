"""Score the forecasts that were published, as their outcomes arrive.

The outcome is the prices in telemetry. Until some have come, it is the dispatch of the series'
readings. Runs made at every phase of an interval count. Only their published quantiles are kept,
and only for a few lead times.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from lmpcast.core.messages.parts import Run
from lmpcast.core.runner.forecaster import dispatch_actuals
from lmpcast.core.settings.setup import Setup
from lmpcast.core.state.learning import measured_values
from lmpcast.core.state.model import MarketState
from lmpcast.core.state.runs import RunInputs
from lmpcast.core.state.scans import last_settled
from lmpcast.engine.arrays import Floats
from lmpcast.engine.dictionary.dictionary import Dictionary
from lmpcast.engine.summaries.scores import BANDS, coverage, quantile_crps, quantile_pit_range

_LEAD_MINUTES = (15, 30, 60, 120, 240)
_MOST_NUMBERS = 4_000_000  # kept, which sets how many of an interval's runs are scored
_RUNS_AN_INTERVAL = (5, 100)  # the fewest and the most
_RECENT_INTERVALS = 72


def is_reported_lead(intervals_ahead: int, interval_minutes: int) -> bool:
    return intervals_ahead == 1 or intervals_ahead * interval_minutes in _LEAD_MINUTES


@dataclass(frozen=True)
class Score:
    """Of one interval's forecasts at one lead, as means over the runs and the buses."""

    lead_minutes: int
    runs: int
    crps: float
    coverage: dict[float, float]  # by band
    is_recorded: bool = False  # the outcome is the market's own prices


class Scorer:
    """`on_outcome` gets each interval's start and its prices by bus, once they are known."""

    def __init__(
        self, setup: Setup, on_outcome: Callable[[int, Floats], None] = lambda *_: None
    ) -> None:
        self._on_outcome = on_outcome
        self.recent: tuple[tuple[Score, ...], ...] = ()  # by interval, the newest last
        self._setup, self._levels = setup, sorted(set(setup.report.quantiles))
        # By interval, lead and the run's `as_of`: (locations, levels).
        self._quantiles: defaultdict[int, dict[int, dict[float, Floats]]] = defaultdict(dict)
        self._last_inputs: dict[int, RunInputs] = {}  # by the first interval that they publish
        self._dictionary = Dictionary(setup.settings.dictionary.memory_mb)
        minutes, leads = setup.settings.interval_minutes, range(1, setup.settings.horizon + 1)
        waiting = sum(lead + 1 for lead in leads if is_reported_lead(lead, minutes))
        numbers = waiting * len(setup.locations) * len(self._levels)
        self._most_runs = int(np.clip(_MOST_NUMBERS // numbers, *_RUNS_AN_INTERVAL))

    def remember(self, inputs: RunInputs, run: Run) -> None:
        minutes, starts = self._setup.settings.interval_minutes, inputs.outlook.starts
        settled = last_settled(inputs.as_of, self._setup.settings.interval_seconds)
        for kept in (self._quantiles, self._last_inputs):
            for start in [start for start in kept if start <= settled]:
                del kept[start]
        self._last_inputs[starts[0]] = inputs
        for count, (start, message) in enumerate(zip(starts, run.intervals, strict=True), start=1):
            if is_reported_lead(count, minutes):
                buses, hubs = (
                    message["lmp"]["quantiles"],
                    message.get("hubs", {}).get("quantiles", {}),
                )
                rows = [[*buses[level], *hubs.get(level, ())] for level in sorted(buses, key=float)]
                runs = self._quantiles[start].setdefault(count * minutes, {})
                runs[inputs.as_of] = np.array(rows, float).T
                if len(runs) > self._most_runs:  # those that stay are spread over the phases
                    times = list(runs)
                    del runs[times[1 + int(np.argmin(np.subtract(times[2:], times[:-2])))]]

    def scores(self, state: MarketState) -> list[Score]:
        """Of the intervals that have ended and been measured since the last call."""
        found: list[Score] = []
        for start in list(self._measured(state)):
            by_lead, known_before = self._quantiles.pop(start), len(found)
            is_recorded = bool(start in state.recent and state.recent[start].lmp)
            outcome = self._outcome(state, start)
            self._on_outcome(start, outcome[: len(self._setup.ids.buses)])
            for lead, runs in sorted(by_lead.items()):
                quantiles, outcomes = np.vstack(list(runs.values())), np.tile(outcome, len(runs))
                if (known := np.isfinite(outcomes + quantiles[:, 0])).any():
                    given = (quantiles[known], self._levels, outcomes[known])
                    ranges, crps = quantile_pit_range(*given), float(quantile_crps(*given).mean())
                    covered = {band: float(coverage(*ranges, band).mean()) for band in BANDS}
                    found.append(Score(lead, len(runs), crps, covered, is_recorded))
            if own := tuple(found[known_before:]):
                self.recent = (*self.recent, own)[-_RECENT_INTERVALS:]
        return found

    def _measured(self, state: MarketState) -> Iterator[int]:
        if state.readings is None:
            return
        last = state.readings.as_of - self._setup.settings.interval_seconds
        for start in sorted(start for start in self._quantiles if start <= last):
            read = sum(map(bool, state.scans.get(start, {}).values()))
            is_whole = read == len(self._setup.series) and start in self._last_inputs
            if (start in state.recent and state.recent[start].lmp) or (
                is_whole and not state.readings.lmp
            ):
                yield start

    def _outcome(self, state: MarketState, start: int) -> Floats:
        setup = self._setup
        if start in state.recent and (measured := state.recent[start].lmp):
            prices = np.full(max(len(setup.locations), max(measured) + 1), np.nan)
            prices[list(measured)] = [price for _, price in measured.values()]
            return prices[: len(setup.locations)]
        inputs, values = self._last_inputs[start], [measured_values(state, setup, start)]
        if first := inputs.first_dispatch:
            before = measured_values(state, setup, first.start)
            values.insert(0, np.where(np.isnan(before), first.forecast[:, 0], before))
        given = (inputs.all_conditions[: len(values)], inputs.start_mw, self._dictionary)
        prices = dispatch_actuals(
            setup, np.array(values), *given, inputs.ramp_left, inputs.devices
        ).lmp[0]
        return np.append(prices, np.full(len(setup.hub_names), np.nan))
