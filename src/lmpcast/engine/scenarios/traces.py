"""Whole historical traces: each path adds one real stretch of forecast errors to the forecast.

Nothing is fitted, and telemetry only narrows the interval in progress. All series come from the
same stretch, so a path has the dependence across series and across time that history had.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.errors import InputError
from lmpcast.engine.grid.case import Case
from lmpcast.engine.scenarios.innovations import like_this_time_of_day, time_of_day_weights
from lmpcast.engine.scenarios.model import NetLoadModel
from lmpcast.engine.scenarios.scans import Estimate, InProgress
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
        self,
        case: Case,
        series: Sequence[Series],
        outlook: Outlook,
        seed: int,
        traces: Traces,
        in_progress: InProgress | None = None,
    ) -> None:
        super().__init__(case, series, outlook.starts, seed)
        self._outlook, self._errors = outlook, traces.errors
        self._lower, self._upper, _ = bounds(series, outlook.mean, outlook.std)
        self._first = traces.first_rows(outlook.starts)
        self._apart = traces.starts[self._first] - outlook.starts[0]
        # The first interval's values become `_shift + _shrink * value`.
        self._shift, self._shrink = np.zeros(len(series)), np.ones(len(series))
        if in_progress is not None:
            weights = time_of_day_weights(self._apart)
            values = outlook.curve[0] + self._errors[self._first]
            prior = Estimate(weights @ values, weights @ (values - weights @ values) ** 2)
            end = in_progress.end_near(prior)
            self._shrink = np.sqrt(np.fmin(end.variance / np.maximum(prior.variance, 1e-12), 1))
            self._shift = np.nan_to_num(end.mean - self._shrink * prior.mean)

    def expected(self) -> Floats:
        weights = time_of_day_weights(self._apart)
        return np.array([weights @ values for values in self._values(self._first)])

    def series_paths(self, batch: int, samples: int) -> Iterator[Floats]:
        key = self.stream(batch, self._outlook.starts[0], _CHOICE)
        uniform = np.random.Generator(np.random.SFC64(key)).random(samples)
        for values in self._values(self._first[like_this_time_of_day(self._apart, uniform)]):
            yield np.ascontiguousarray(values.T)

    def _values(self, first: Ints) -> Iterator[Floats]:
        for index, mean in enumerate(self._outlook.curve):
            values = mean + self._errors[first + index]
            if index == 0:
                values = self._shift + self._shrink * values
            yield np.clip(values, self._lower[index], self._upper[index])
