"""Score the prices that were published, as their outcomes arrive. `GridScorer` scores the rest.

The outcome is the prices in telemetry. Until some have come, it is the dispatch of the series'
readings. Runs made at every phase of an interval count. Only their published quantiles are kept,
and only for a few lead times. An interval is scored again whenever its prices change, so its score
does not depend on how or when they came.
"""

import logging
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from lmpcast.core.digest import digest
from lmpcast.core.messages.parts import Run
from lmpcast.core.nowcast import nowcast_of
from lmpcast.core.runner.grid_scoring import GridScorer
from lmpcast.core.settings.setup import Setup
from lmpcast.core.state.model import MarketState
from lmpcast.core.state.observed import EndedInterval
from lmpcast.core.state.runs import RunInputs
from lmpcast.core.state.scores import Score, ScoreBook, Waiting
from lmpcast.engine.arrays import Floats
from lmpcast.engine.errors import InputError, SolverError
from lmpcast.engine.summaries.scores import BANDS, coverage, quantile_crps, quantile_pit_range
from lmpcast.formats.times import format_time

log = logging.getLogger(__name__)

_LEAD_MINUTES = (15, 30, 60, 120, 240)
_WAIT_SECONDS = 3600  # after an interval's end, for its prices
_MOST_NUMBERS = 8_000_000  # kept, which sets how many of an interval's runs are scored
_RUNS_AN_INTERVAL = (5, 100)  # the fewest and the most


def is_reported_lead(intervals_ahead: int, interval_minutes: int) -> bool:
    return intervals_ahead == 1 or intervals_ahead * interval_minutes in _LEAD_MINUTES


class Scorer:
    """`on_outcome` gets each interval's start and its prices by bus, whenever they change."""

    def __init__(
        self,
        setup: Setup,
        book: ScoreBook | None = None,
        on_outcome: Callable[[int, Floats], None] = lambda *_: None,
    ) -> None:
        self.book = book or ScoreBook()
        self.first_scores: list[Score] = []  # for the caller to count and clear
        self._setup, self._on_outcome = setup, on_outcome
        self._levels = sorted(set(setup.report.quantiles))
        minutes, step = setup.settings.interval_minutes, setup.settings.interval_seconds
        self._wait = max(_WAIT_SECONDS, 2 * step)
        leads = [n for n in range(1, setup.settings.horizon + 1) if is_reported_lead(n, minutes)]
        intervals = sum(lead + 1 + self._wait // step for lead in leads)
        numbers = intervals * len(setup.locations) * len(self._levels)
        self._most_runs = int(np.clip(_MOST_NUMBERS // numbers, *_RUNS_AN_INTERVAL))
        self.grid = GridScorer(setup, self.book.grid, leads)

    def remember(self, inputs: RunInputs, run: Run) -> None:
        minutes, step = self._setup.settings.interval_minutes, self._setup.settings.interval_seconds
        self.book.close_through(inputs.as_of - step - self._wait, step)
        intervals = zip(inputs.outlook.starts, run.intervals, strict=True)
        reported = {
            (start, count * minutes): message
            for count, (start, message) in enumerate(intervals, start=1)
            if is_reported_lead(count, minutes)
        }
        self.grid.remember(run.run, reported, inputs.last_scan)
        for (start, lead), message in reported.items():
            buses, hubs = message["lmp"]["quantiles"], message.get("hubs", {}).get("quantiles", {})
            rows = [[*buses[level], *hubs.get(level, ())] for level in sorted(buses, key=float)]
            waiting = self.book.waiting.setdefault(start, Waiting())
            runs = waiting.quantiles.setdefault(lead, {})
            runs[inputs.as_of] = np.array(rows, float).T.astype(np.float32)
            if len(runs) > self._most_runs:  # those that stay are spread over the phases
                times = list(runs)
                del runs[times[1 + int(np.argmin(np.subtract(times[2:], times[:-2])))]]

    def update(self, state: MarketState, ended: Sequence[EndedInterval]) -> None:
        """Score the intervals that have ended, if their outcome is new."""
        if not self.book.waiting:
            return
        setup, history, waiting = self._setup, state.observed.prices, self.book.waiting
        for interval in ended if not history.has_prices else ():
            if interval.is_measured and interval.start in waiting:
                given = digest(interval.series, interval.generation, interval.devices)
                self._score(interval.start, given, partial(self._dispatch, interval), False)
        step, believed = setup.settings.interval_seconds, history.believed(setup)
        for start in sorted(waiting.keys() & believed.keys()):
            if start + step <= state.as_of < start + step + self._wait:
                prices = np.full(len(setup.locations), np.nan)
                prices[history.locations] = believed[start]
                self._score(start, digest(prices.tobytes()), prices.copy, True)
        # Prices that came in a part of a scan may be dropped with the whole of it.
        flagged = history.flagged(setup)
        for start in waiting.keys() - believed.keys():
            is_gone = start in flagged or start + step <= state.as_of < start + step + self._wait
            if is_gone and any(score.is_recorded for score in waiting[start].scores):
                waiting[start].scores, waiting[start].outcome = (), "set aside"

    def _score(self, start: int, key: str, find: Callable[[], Floats], is_recorded: bool) -> None:
        """`key` tells one outcome from another, so that none is found or scored twice."""
        waiting = self.book.waiting[start]
        if waiting.outcome == key or not waiting.quantiles:
            return
        outcome = find()
        self._on_outcome(start, outcome[: len(self._setup.ids.buses)])
        # The quantiles are kept in single precision, and an outcome may lie exactly on one.
        outcome, scores = outcome.astype(np.float32).astype(float), []
        for lead, runs in sorted(waiting.quantiles.items()):
            quantiles = np.vstack(list(runs.values())).astype(float)
            outcomes = np.tile(outcome, len(runs))
            if (known := np.isfinite(outcomes + quantiles[:, 0])).any():
                given = (quantiles[known], self._levels, outcomes[known])
                ranges, crps = quantile_pit_range(*given), float(quantile_crps(*given).mean())
                covered = {band: float(coverage(*ranges, band).mean()) for band in BANDS}
                scores.append(Score(lead, len(runs), crps, covered, is_recorded))
        if not waiting.outcome:
            self.first_scores += scores
        waiting.outcome, waiting.scores = key, tuple(scores)

    def _dispatch(self, interval: EndedInterval) -> Floats:
        setup, prices = self._setup, np.full(len(self._setup.locations), np.nan)
        buses, limits = len(setup.ids.buses), setup.settings.uncertainty.price_limits
        try:
            prices[:buses] = nowcast_of(interval, setup).prices[:buses].clip(*limits)
        except (InputError, SolverError) as error:
            log.warning("%s: %s is not scored: %s", setup.name, format_time(interval.start), error)
        return prices
