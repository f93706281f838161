"""Whole historical traces: each path adds one real stretch of forecast errors to the forecast.

Nothing is fitted and telemetry is not used. All series come from the same stretch, so a path has
the dependence across series and across time that history had.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.errors import InputError
from lmpcast.engine.grid.case import Case
from lmpcast.engine.scenarios.innovations import like_this_time_of_day, time_of_day_weights
from lmpcast.engine.scenarios.model import NetLoadModel
from lmpcast.engine.scenarios.series import Outlook, Series, bounds

_CHOICE = 21  # the random stream's purpose


@dataclass(frozen=True, eq=False)
class Traces:
    seconds: int  # in an interval
    starts: Ints  # rising; there may be gaps
    errors: Floats  # (starts, series) MW: the actual less the forecast

    def first_rows(self, starts: Sequence[int]) -> Ints:
        """Of the unbroken stretches that are as long as a run, and over before it starts."""
        past = self.starts[self.starts < starts[0]]
        reach = len(starts) - 1
        spans = past[reach:] - past[: max(len(past) - reach, 0)]
        if not len(rows := np.flatnonzero(spans == reach * self.seconds)):
            raise InputError(
                f"the history has no {len(starts)} intervals in a row, before the run, "
                "with a forecast and an actual of every series"
            )
        return rows


class TraceModel(NetLoadModel):
    def __init__(
        self, case: Case, series: Sequence[Series], outlook: Outlook, seed: int, traces: Traces
    ) -> None:
        super().__init__(case, series, outlook.starts, seed)
        self._outlook, self._errors = outlook, traces.errors
        self._lower, self._upper, _ = bounds(series, outlook.mean, outlook.std)
        self._first = traces.first_rows(outlook.starts)
        self._apart = traces.starts[self._first] - outlook.starts[0]

    def expected(self) -> Floats:
        weights = time_of_day_weights(self._apart)
        return np.array([weights @ levels for levels in self._levels(self._first)])

    def series_paths(self, batch: int, samples: int) -> Iterator[Floats]:
        key = self.stream(batch, self._outlook.starts[0], _CHOICE)
        uniform = np.random.Generator(np.random.SFC64(key)).random(samples)
        for levels in self._levels(self._first[like_this_time_of_day(self._apart, uniform)]):
            yield np.ascontiguousarray(levels.T)

    def _levels(self, first: Ints) -> Iterator[Floats]:
        for index, mean in enumerate(self._outlook.curve):
            levels = mean + self._errors[first + index]
            yield np.clip(levels, self._lower[index], self._upper[index])
