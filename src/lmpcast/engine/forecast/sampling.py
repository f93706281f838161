"""A pass over a run's samples, on several threads and as far as its budget allows."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from lmpcast.engine.arrays import Bools, Floats, Ints
from lmpcast.engine.errors import Cancelled
from lmpcast.engine.forecast.batches import OrderedBatches
from lmpcast.engine.forecast.walker import Progress, Walker
from lmpcast.engine.grid.loads import Loads
from lmpcast.engine.market.market import Market
from lmpcast.engine.scenarios.model import NetLoadModel
from lmpcast.engine.summaries.interval import IntervalAccumulator, SummaryPlan
from lmpcast.engine.summaries.outcome import Outcome
from lmpcast.engine.summaries.request import Budget
from lmpcast.engine.summaries.results import IntervalSummary, StopReason

OnSamples = Callable[[int, Floats], None]

# Paths in a batch. The random streams are keyed by batch, so these are part of the results. A small
# market takes more at a time, or the work between kernels would outweigh them.
BATCH, SMALL_MARKET_BATCH = 1000, 5000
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
    trips = model.trips(batch, samples, markets[0].failures)
    loads = model.paths(batch, samples, first)
    failed = np.zeros((len(markets[0].failures), samples), bool)
    for interval, (market, tripped) in enumerate(zip(markets, trips, strict=True)):
        if interval >= walker.in_progress:  # telemetry shows what had failed by its start
            failed = failed | (tripped & market.at_risk[:, None])
        if interval >= first:
            yield next(loads), failed


@dataclass(eq=False)
class Pass:
    walker: Walker
    model: NetLoadModel
    plans: Sequence[SummaryPlan]  # by published interval
    tracked: Ints  # the branches whose flows it summarises
    budget: Budget
    pool: Executor
    threads: int
    cancelled: Callable[[], bool] | None
    on_progress: Progress | None
    on_samples: OnSamples | None
    counted: bool = True  # in the run's statistics, which a second pass is not
    value_seconds: float = 0.0  # to select quantiles from, where there is a deadline

    def __post_init__(self) -> None:
        self.batch = batch_size(self.walker.markets[0], self.model)
        self._track(self.tracked)
        self._batches = OrderedBatches(self._walk, self._fold, len(self.plans))
        self._batch_seconds = 0.0

    @property
    def samples(self) -> int:
        return min(self._batches.started * self.batch, self.budget.samples)

    def again(self, tracked: Ints) -> "Pass":
        """A second pass over the same samples, for other branches' flows.

        It stops short for a deadline, unless the samples have already been handed out.
        """
        second = replace(self.unreported(), tracked=tracked)
        second._advance(
            self._batches.started, (lambda: True) if self.on_samples else second._has_time
        )
        return second

    def unreported(self) -> "Pass":
        return replace(self, on_progress=None, on_samples=None, counted=False)

    def _track(self, branches: Ints) -> None:
        self.tracked = branches
        self._intervals = [IntervalAccumulator(plan, branches) for plan in self.plans]

    def until_budget(self) -> StopReason:
        """The error is judged at batch counts that the samples alone decide, never the threads."""
        target = self.budget.target_error
        most = math.ceil(self.budget.samples / self.batch)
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
        return not np.isin(self.congested(), self.tracked).all()

    def selection_seconds(self) -> float:
        """What `finish` will need for the prices that are held so far."""
        return self.value_seconds * sum(one.prices.work_left() for one in self._intervals)

    def finish(self, branches: Ints) -> tuple[IntervalSummary, ...]:
        """Lets go of each accumulator as its summary is made, which can take much memory."""
        summaries = self.pool.map(lambda one: one.finish(branches), self._intervals)
        self._intervals = []
        return tuple(summaries)

    def _advance(self, until: int, may_start: Callable[[], bool]) -> None:
        self._batches.run(self.pool, self.threads, until, may_start)

    def _has_time(self) -> bool:
        """For one more batch, for the summaries, and for a second pass if one is already due."""
        deadline = self.budget.deadline
        if deadline is None:
            return True
        needed = time.perf_counter() - self.walker.started + self._batch_seconds
        folded = max(self._intervals[-1].prices.samples, self.batch)
        selecting = self.selection_seconds() * (self.samples + self.batch) / folded
        return needed * (2 if self.lost_a_flow() else 1) + selecting < deadline

    def _walk(self, batch: int) -> Iterator[Outcome]:
        started = time.perf_counter()
        yield from self._dispatch(batch_path(self.walker, self.model, batch, self.budget.samples))
        self._batch_seconds = time.perf_counter() - started

    def _dispatch(self, path: Iterable[tuple[Loads, Bools]]) -> Iterator[Outcome]:
        for outcome in self.walker.walk(path, self.tracked, self.counted):
            if self.cancelled and self.cancelled():
                raise Cancelled
            yield outcome
            if self.on_progress:
                self.on_progress(outcome.samples)

    def _fold(self, interval: int, outcome: Outcome) -> None:
        self._intervals[interval].add(outcome)
        if self.on_samples:
            self.on_samples(interval, self.plans[interval].prices.at_buses(outcome))
