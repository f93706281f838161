"""The Monte Carlo loop: the paper's Algorithm 1, a batch of paths at a time."""

import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.dictionary.dictionary import Dictionary
from lmpcast.engine.dictionary.solver import Method
from lmpcast.engine.errors import Cancelled, InputError
from lmpcast.engine.forecast.batches import OrderedBatches
from lmpcast.engine.forecast.interval import IntervalAccumulator
from lmpcast.engine.forecast.price_points import PointFinder
from lmpcast.engine.forecast.request import Budget, Report
from lmpcast.engine.forecast.results import Forecast, IntervalSummary, StopReason
from lmpcast.engine.forecast.walker import Progress, Walker, one_blas_thread
from lmpcast.engine.market.dispatcher import Dispatched
from lmpcast.engine.market.levels import by_row
from lmpcast.engine.market.market import Market
from lmpcast.engine.scenarios.model import NetLoadModel

# Paths in a batch. The random streams are keyed by batch, so these are part of the results. A small
# market takes more at a time, or the work between kernels would outweigh them.
BATCH, SMALL_MARKET_BATCH = 1000, 2500
SMALL_MARKET = 1000  # units and noisy buses
NEAR_LIMIT = 0.15  # of a branch's range: with less room on the mean path, it may well congest


def forecast(
    market: Market,
    model: NetLoadModel,
    *,
    generation: Floats | None = None,
    report: Report | None = None,
    budget: Budget | None = None,
    dictionary: Dictionary | None = None,
    method: Method = "odl",
    threads: int = 1,
    on_progress: Progress | None = None,
    cancelled: Callable[[], bool] | None = None,
) -> Forecast:
    """The distributions of each interval's prices, flows and dispatch.

    `generation` is each unit's present output, NaN where it is unknown. `on_progress` gets the
    number of dispatches just done, on any thread. Raises Cancelled once `cancelled` says so.
    """
    report, budget = report or Report(), budget or Budget()
    if budget.samples < 1 or model.intervals < 1 or threads < 1:
        raise InputError("a forecast needs at least one sample, one interval and one thread")
    paired = [branch for pair in report.branch_pairs for branch in pair]
    chosen = range(len(market.rating)) if report.all_flows else [*report.branches, *paired]
    watched = np.unique(np.array(chosen, np.int64))
    load_map = model.load_map
    loaded = (load_map.fixed != 0) | (abs(load_map.shares).sum(axis=1) > 0)
    island = np.where(market.model.priced_buses(loaded), market.model.network.island, -1)

    with one_blas_thread(), ThreadPoolExecutor(threads) as pool:
        walker = Walker(market, load_map, watched, dictionary, method)
        mean_flows = walker.seed(model.mean_path(), generation, market.model.limited)
        points = PointFinder(island, market.model.islands)
        run = _Run(walker, model, points, report, budget, pool, threads, cancelled)
        tracked = np.union1d(watched, _likely_congested(walker, mean_flows))
        sampled = _Pass(run, tracked, on_progress, counted=True)
        stopped_by = sampled.until_budget()
        published = np.union1d(watched, sampled.congested())
        if sampled.lost_a_flow():
            batches, sampled = sampled.batches.started, _Pass(run, published, None, counted=False)
            sampled.batches.run(pool, threads, batches, lambda: True)
        intervals = sampled.finish(published)

    errors = [np.nan_to_num(summary.prices.lmp.std_error).max() for summary in intervals]
    return Forecast(
        intervals=intervals,
        samples=min(sampled.batches.started * run.batch, budget.samples),
        stopped_by=stopped_by,
        largest_std_error=float(max(errors)),
        island=island,
        start=by_row(walker.start, market.model.levels.generator, len(market.ramp)),
        stats=walker.stats(),
    )


def _likely_congested(walker: Walker, mean_flows: Floats) -> Ints:
    """Flows are summarised from the first batch on, before it is known which lines congest.

    A wrong guess here costs a second pass, and changes no result.
    """
    model = walker.model
    lower, upper = (bound[model.islands + model.limited] for bound in (model.lower, model.upper))
    room = np.minimum(mean_flows - lower, upper - mean_flows).min(axis=0)
    with_rows = np.isin(model.islands + model.limited, walker.book.rows.ids)
    return np.asarray(model.limited[with_rows | (room < NEAR_LIMIT * (upper - lower))])


@dataclass(frozen=True, eq=False)
class _Run:
    walker: Walker
    model: NetLoadModel
    points: PointFinder
    report: Report
    budget: Budget
    pool: Executor
    threads: int
    cancelled: Callable[[], bool] | None

    @property
    def batch(self) -> int:
        size = len(self.walker.model.case.generators.bus) + len(self.model.load_map.noisy)
        return SMALL_MARKET_BATCH if size <= SMALL_MARKET else BATCH


class _Pass:
    """One pass over the samples, which summarises the flows of the tracked branches."""

    def __init__(
        self, run: _Run, tracked: Ints, on_progress: Progress | None, counted: bool
    ) -> None:
        self._run, self._tracked = run, tracked
        self._on_progress, self._counted = on_progress, counted
        self._intervals = [
            IntervalAccumulator(run.walker.model, run.points, tracked, run.report)
            for _ in range(run.model.intervals)
        ]
        self.batches = OrderedBatches(self._walk, [interval.add for interval in self._intervals])
        self._batch_seconds = 0.0

    def until_budget(self) -> StopReason:
        """The error is judged at batch counts that the samples alone decide, never the threads."""
        run, target = self._run, self._run.budget.target_error
        most = math.ceil(run.budget.samples / run.batch)
        until = most if target is None else 1
        while True:
            self.batches.run(run.pool, run.threads, until, self._has_time)
            if self.batches.started < until:
                return "deadline"
            if until == most or target is None:
                return "samples"
            error = max(interval.prices.largest_std_error() for interval in self._intervals)
            if error <= target:
                return "target_error"
            growth = min(error / target if target > 0 else math.inf, math.sqrt(2)) ** 2
            until = min(max(math.floor(until * growth), until + 1), most)

    def congested(self) -> Ints:
        found = [interval.limits.congested_branches() for interval in self._intervals]
        return np.unique(np.concatenate(found))

    def lost_a_flow(self) -> bool:
        return not np.isin(self.congested(), self._tracked).all()

    def finish(self, branches: Ints) -> tuple[IntervalSummary, ...]:
        return tuple(self._run.pool.map(lambda one: one.finish(branches), self._intervals))

    def _has_time(self) -> bool:
        deadline = self._run.budget.deadline
        if deadline is None:
            return True
        needed = time.perf_counter() - self._run.walker.started + self._batch_seconds
        model, rows = self._run.walker.model, self._run.walker.book.rows.ids
        untracked = np.setdiff1d(rows - model.islands, self._tracked)
        may_repeat = np.isin(untracked, model.limited).any()
        return bool(needed * (2 if may_repeat else 1) < deadline)

    def _walk(self, batch: int) -> Iterator[Dispatched]:
        run, started = self._run, time.perf_counter()
        samples = min(run.batch, run.budget.samples - batch * run.batch)
        for done in run.walker.walk(run.model.paths(batch, samples), self._tracked, self._counted):
            if run.cancelled and run.cancelled():
                raise Cancelled
            yield done
            if self._on_progress:
                self._on_progress(samples)
        self._batch_seconds = time.perf_counter() - started
