"""A pass over a run's samples, as far as its budget allows."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np

from lmpcast.engine.arrays import Bools, Floats, Ints
from lmpcast.engine.errors import Cancelled
from lmpcast.engine.forecast.batches import OrderedBatches
from lmpcast.engine.forecast.interval import IntervalAccumulator, SummaryPlan
from lmpcast.engine.forecast.outcome import Outcome
from lmpcast.engine.forecast.request import Budget
from lmpcast.engine.forecast.results import IntervalSummary, StopReason
from lmpcast.engine.forecast.walker import Progress, Walker
from lmpcast.engine.grid.loads import Loads
from lmpcast.engine.market.market import Market
from lmpcast.engine.scenarios.model import NetLoadModel

OnSamples = Callable[[int, Floats], None]

# Paths in a batch. The random streams are keyed by batch, so these are part of the results. A small
# market takes more at a time, or the work between kernels would outweigh them.
BATCH, SMALL_MARKET_BATCH = 1000, 2500
SMALL_MARKET = 1000  # units and noisy buses


def batch_size(market: Market, model: NetLoadModel) -> int:
    size = len(market.ramp) + len(model.load_map.noisy)
    return SMALL_MARKET_BATCH if size <= SMALL_MARKET else BATCH


def batch_path(
    walker: Walker, model: NetLoadModel, batch: int, total: int, first: int = 0
) -> Iterator[tuple[Loads, Bools]]:
    """The loads and failures of one batch among `total` samples, from interval `first` on."""
    markets = walker.markets
    size = batch_size(markets[0], model)
    samples = min(size, total - batch * size)
    trips, loads = (
        model.trips(batch, samples, markets[0].failures),
        model.paths(batch, samples, first),
    )
    failed = np.zeros((len(markets[0].failures), samples), bool)
    for interval, (market, tripped) in enumerate(zip(markets, trips, strict=True)):
        if interval >= walker.in_progress:  # telemetry shows what had failed by its start
            failed = failed | (tripped & market.at_risk[:, None])
        if interval >= first:
            yield next(loads), failed


@dataclass(frozen=True, eq=False)
class Sampling:
    walker: Walker
    model: NetLoadModel
    plans: Sequence[SummaryPlan]  # by published interval
    budget: Budget
    pool: Executor
    threads: int
    cancelled: Callable[[], bool] | None


class Pass:
    """It summarises the flows of the tracked branches only."""

    def __init__(
        self,
        run: Sampling,
        tracked: Ints,
        on_progress: Progress | None,
        on_samples: OnSamples | None,
        counted: bool,
    ) -> None:
        self._run, self._tracked, self._counted = run, tracked, counted
        self._on_progress, self._on_samples = on_progress, on_samples
        self._batch = batch_size(run.walker.markets[0], run.model)
        self._intervals = [IntervalAccumulator(plan, tracked) for plan in run.plans]
        folds = [partial(self._fold, interval) for interval in range(len(run.plans))]
        self._batches = OrderedBatches(self._walk, folds)
        self._batch_seconds = 0.0

    @property
    def samples(self) -> int:
        return min(self._batches.started * self._batch, self._run.budget.samples)

    def until(self, samples: int) -> None:
        self._advance(math.ceil(samples / self._batch), lambda: True)

    def until_budget(self) -> StopReason:
        """The error is judged at batch counts that the samples alone decide, never the threads."""
        run, target = self._run, self._run.budget.target_error
        most = math.ceil(run.budget.samples / self._batch)
        until = most if target is None else 1
        while True:
            self._advance(until, self._has_time)
            if self._batches.started < until:
                return "deadline"
            if until == most or target is None:
                return "samples"
            error = max(interval.prices.largest_std_error() for interval in self._intervals)
            if error <= target:
                return "target_error"
            growth = min(error / target if target > 0 else math.inf, math.sqrt(2)) ** 2
            until = min(max(math.floor(until * growth), until + 1), most)

    def congested(self) -> Ints:
        found = set().union(*(interval.limits.congested_branches() for interval in self._intervals))
        return np.array(sorted(found), np.int64)

    def lost_a_flow(self) -> bool:
        return not np.isin(self.congested(), self._tracked).all()

    def finish(self, branches: Ints) -> tuple[IntervalSummary, ...]:
        """Lets go of each accumulator as its summary is made, which can take much memory."""
        summaries = self._run.pool.map(lambda one: one.finish(branches), self._intervals)
        self._intervals = []
        return tuple(summaries)

    def _advance(self, until: int, may_start: Callable[[], bool]) -> None:
        self._batches.run(self._run.pool, self._run.threads, until, may_start)

    def _has_time(self) -> bool:
        """For one more batch, and for a second pass if one is already due."""
        deadline = self._run.budget.deadline
        if deadline is None:
            return True
        needed = time.perf_counter() - self._run.walker.started + self._batch_seconds
        return needed * (2 if self.lost_a_flow() else 1) < deadline

    def _walk(self, batch: int) -> Iterator[Outcome]:
        run, started = self._run, time.perf_counter()
        path = batch_path(run.walker, run.model, batch, run.budget.samples)
        for outcome in run.walker.walk(path, self._tracked, self._counted):
            if run.cancelled and run.cancelled():
                raise Cancelled
            yield outcome
            if self._on_progress:
                self._on_progress(outcome.loads.samples)
        self._batch_seconds = time.perf_counter() - started

    def _fold(self, interval: int, outcome: Outcome) -> None:
        self._intervals[interval].add(outcome)
        if self._on_samples:
            self._on_samples(interval, self._run.plans[interval].prices.at_buses(outcome))
