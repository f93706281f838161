"""Score the forecasts that were published, as their outcomes arrive.

The outcome is the prices in telemetry. Until some have come, it is the dispatch of the series'
readings. Only the published quantiles are kept, and only for a few lead times.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from lmpcast.engine.arrays import Floats
from lmpcast.engine.dictionary.dictionary import Dictionary
from lmpcast.engine.forecast.scores import BANDS, coverage, quantile_crps, quantile_pit_range
from lmpcast.engine.market.conditions import Conditions
from lmpcast.streamer.messages.parts import Run
from lmpcast.streamer.runner.models import dispatch_actuals
from lmpcast.streamer.settings.setup import Setup
from lmpcast.streamer.state.lessons import last_settled
from lmpcast.streamer.state.model import MarketState, Readings
from lmpcast.streamer.state.runs import RunInputs

_LEAD_MINUTES = (15, 30, 60, 120, 240)


def is_reported_lead(intervals_ahead: int, interval_minutes: int) -> bool:
    return intervals_ahead == 1 or intervals_ahead * interval_minutes in _LEAD_MINUTES


@dataclass(frozen=True)
class Score:
    """Of one forecast of one interval, as means over the buses."""

    lead_minutes: int
    crps: float
    coverage: dict[float, float]  # by band


class Scorer:
    """`on_outcome` gets each interval's start and its prices by bus, once they are known."""

    def __init__(
        self, setup: Setup, on_outcome: Callable[[int, Floats], None] = lambda *_: None
    ) -> None:
        self._on_outcome = on_outcome
        self._setup, self._levels = setup, sorted(set(setup.report.quantiles))
        # By interval, then lead: (buses, levels). A later run at the same lead takes the place.
        self._quantiles: defaultdict[int, dict[int, Floats]] = defaultdict(dict)
        self._before: dict[int, tuple[Conditions, Floats]] = {}  # each interval, with generation
        self._dictionary = Dictionary(setup.settings.dictionary.memory_mb)

    def remember(self, inputs: RunInputs, run: Run) -> None:
        minutes, starts = self._setup.settings.interval_minutes, inputs.outlook.starts
        settled = last_settled(inputs.as_of, self._setup.settings.interval_seconds)
        for kept in (self._quantiles, self._before):
            for start in [start for start in kept if start <= settled]:
                del kept[start]
        self._before[starts[0]] = (inputs.conditions[0], inputs.generation)
        for count, (start, message) in enumerate(zip(starts, run.intervals, strict=True), start=1):
            if is_reported_lead(count, minutes):
                published = message["lmp"]["quantiles"]
                rows = [published[level] for level in sorted(published, key=float)]
                self._quantiles[start][count * minutes] = np.array(rows, float).T

    def scores(self, state: MarketState) -> list[Score]:
        """Of the intervals that have ended and been measured since the last call."""
        found = []
        for start in list(self._measured(state)):
            by_lead = self._quantiles.pop(start)
            outcome = self._outcome(start, state.recent[start])
            self._on_outcome(start, outcome)
            for lead, quantiles in sorted(by_lead.items()):
                if (known := np.isfinite(outcome + quantiles[:, 0])).any():
                    given = (quantiles[known], self._levels, outcome[known])
                    ranges = quantile_pit_range(*given)
                    covered = {band: float(coverage(*ranges, band).mean()) for band in BANDS}
                    found.append(Score(lead, float(quantile_crps(*given).mean()), covered))
        return found

    def _measured(self, state: MarketState) -> Iterator[int]:
        if state.readings is None:
            return
        for start, measured in state.recent.items():
            has_ended = start + self._setup.settings.interval_seconds <= state.readings.as_of
            is_whole = len(measured.series) == len(self._setup.series) and start in self._before
            is_known = measured.lmp or (is_whole and not state.readings.lmp)
            if has_ended and is_known and start in self._quantiles:
                yield start

    def _outcome(self, start: int, measured: Readings) -> Floats:
        setup = self._setup
        if measured.lmp:
            prices = np.full(len(setup.ids.buses), np.nan)
            prices[list(measured.lmp)] = [price for _, price in measured.lmp.values()]
            return prices
        values = np.array([[measured.series[name][1] for name in setup.settings.series_names]])
        conditions, generation = self._before[start]
        return np.asarray(
            dispatch_actuals(setup, values, [conditions], generation, self._dictionary).lmp[0]
        )
