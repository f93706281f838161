"""Keeps a batch on each thread on time, by leaving its last paths behind when it runs late.

Paths are independent, so those that reach the last interval are a fair sample. Only they are
summarised, in every interval.
"""

import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields

import numpy as np

from lmpcast.engine.arrays import Bools
from lmpcast.engine.forecast.sampling import Pass, batch_path
from lmpcast.engine.grid.loads import Loads
from lmpcast.engine.summaries.outcome import Outcome
from lmpcast.engine.summaries.results import StopReason

FEWEST_PATHS = 16  # run however late it is
MARGIN = 0.92  # of the time left, which the intervals that are left may expect to take


@dataclass(eq=False)
class Pace:
    paths: int  # that are still going
    end: float  # on `time.perf_counter`
    summary_seconds: float  # that each path needs once all its intervals are dispatched

    def thin(
        self, path: Iterable[tuple[Loads, Bools]], intervals: int
    ) -> Iterator[tuple[Loads, Bools]]:
        """The loads and failures of the paths that are still going."""
        spent, dispatches, each = 0.0, 0, 0.0
        for interval, (loads, failed) in enumerate(path):
            begun = time.perf_counter()
            needed = each * (intervals - interval) + self.summary_seconds
            if self.paths * needed > (left := MARGIN * (self.end - begun)) and interval:
                fitting = int(left / needed) if left > 0 else 0
                self.paths = min(max(fitting, FEWEST_PATHS), self.paths)
            yield loads.take(np.arange(self.paths)), failed[:, : self.paths]
            seconds = time.perf_counter() - begun
            spent, dispatches = spent + seconds, dispatches + self.paths
            # The last interval shows a change of speed, and the mean evens out a hard interval.
            each = (seconds / self.paths + spent / dispatches) / 2


@dataclass(eq=False, kw_only=True)
class PacedPass(Pass):
    """Dispatches part of each of the first batches, all at once, and only then summarises them."""

    paces: Sequence[Pace]  # by batch, for no more batches than there are threads
    folding: float = 0.0  # seconds that the summaries have taken

    @classmethod
    def of(cls, planned: Pass, paths: int, threads: int, end: float, each: float) -> "PacedPass":
        """Up to so many `paths` on each thread, whose summaries take `each` seconds a path."""
        left = range(planned.budget.samples, 0, -planned.batch)[:threads]
        paces = [Pace(min(paths, samples), end, each) for samples in left]
        return cls(**{one.name: getattr(planned, one.name) for one in fields(Pass)}, paces=paces)

    @property
    def samples(self) -> int:
        return sum(pace.paths for pace in self.paces)

    def until_budget(self) -> StopReason:
        batches = list(self.pool.map(self._keep_pace, range(len(self.paces))))
        # Nothing is folded yet, so the lines that have congested need no second pass.
        self._track(np.union1d(self.tracked, self.walker.branches_with_rows()))

        def fold(interval: int) -> None:
            for pace, outcomes in zip(self.paces, batches, strict=True):
                finished = outcomes[interval].first(pace.paths)
                self._fold(interval, self.walker.with_flows(finished, self.tracked))

        started = time.perf_counter()
        list(self.pool.map(fold, range(len(self.plans))))
        self.folding = time.perf_counter() - started
        return "samples"

    def _keep_pace(self, batch: int) -> list[Outcome]:
        pace = self.paces[batch]
        path = batch_path(self.walker, self.model, batch, batch * self.batch + pace.paths)
        return list(self._dispatch(pace.thin(path, self.model.intervals)))
