"""Keeps one batch of paths on time, by leaving its last paths behind when it runs late.

Paths are independent, so those that reach the last interval are a fair sample. Only they are
summarised, in every interval.
"""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from lmpcast.engine.arrays import Bools
from lmpcast.engine.grid.loads import Loads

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
