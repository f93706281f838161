"""Rivals with bands: a point forecast, widened by its own past errors at the same lead.

A distribution beats a point on CRPS almost for free. Each past error counts with either sign, which
scores better on a short record than the errors as they came.
"""

from bisect import bisect_right
from collections import defaultdict, deque
from collections.abc import Mapping

import numpy as np

from lmpcast.core.settings.setup import Setup
from lmpcast.engine.arrays import Floats, Ints
from lmpcast.formats.tables.records import Records

MOST_ERRORS = 144  # at each lead and location


class Rival:
    """Forecasts are (leads, locations), NaN where it has none."""

    def __init__(self, step: int) -> None:
        self._step = step
        self._waiting: defaultdict[int, list[tuple[int, Floats]]] = defaultdict(list)  # by start
        self._errors: defaultdict[int, deque[Floats]] = defaultdict(
            lambda: deque(maxlen=MOST_ERRORS)
        )

    def observe(self, time: int, prices: Floats, forecast: Floats) -> None:
        """At a boundary: the prices of the interval that has ended, and its forecast from there."""
        for lead, point in self._waiting.pop(time - self._step, ()):
            self._errors[lead].append(np.abs(prices - point))
        for lead, point in enumerate(forecast):
            self._waiting[time + lead * self._step].append((lead, point))

    def crps(self, leads: Ints, forecast: Floats, outcome: Floats) -> Floats:
        """With no error known yet, that of the point itself."""
        missed = np.abs(outcome - forecast)
        for row, lead in zip(missed, leads.tolist(), strict=True):
            if errors := self._errors[lead]:
                scored = np.flatnonzero(np.isfinite(row))
                row[scored] = _mirrored_crps(np.array(errors)[:, scored], row[scored])
        return missed


def _mirrored_crps(sizes: Floats, missed: Floats) -> Floats:
    """Of ±`sizes`, by column and without the NaNs. For two sizes, E|±a - b| is the larger."""
    sizes, count = np.sort(sizes, axis=0), np.isfinite(sizes).sum(axis=0)
    apart = np.nansum(sizes * (2 * np.arange(len(sizes))[:, None] + 1), axis=0) / count.clip(1) ** 2
    far = np.nansum(np.maximum(sizes, missed), axis=0) / count.clip(1)
    return np.where(count, far - apart / 2, missed)


class OperatorForecasts:
    def __init__(self, issues: Mapping[float, Records], locations: int) -> None:
        """By issue time, earliest first."""
        self._issues, self._times, self._locations = issues, list(issues), locations
        self._reach = np.maximum.accumulate([0, *(one.starts[-1] for one in issues.values())])[1:]

    def at(self, time: float, starts: Ints) -> Floats:
        """The newest that had been issued by then, for each of these intervals."""
        found = np.full((len(starts), self._locations), np.nan)
        for place in reversed(range(bisect_right(self._times, time))):
            if self._reach[place] < starts[0]:
                break
            found = np.where(np.isnan(found), self._issues[self._times[place]].at(starts), found)
        return found


class Rivals:
    def __init__(self, setup: Setup, operator: Mapping[float, Records]) -> None:
        self._step, self._leads = setup.settings.interval_seconds, setup.settings.horizon + 1
        self._issues = OperatorForecasts(operator, len(setup.locations))
        self._persistence, self._operator = Rival(self._step), Rival(self._step)

    def observe(self, time: int, prices: Floats) -> None:
        starts = time + self._step * np.arange(self._leads)
        self._persistence.observe(time, prices, np.tile(prices, (self._leads, 1)))
        self._operator.observe(time, prices, self._issues.at(time, starts))

    def scores(self, as_of: float, starts: Ints, leads: Ints, prices: Floats) -> Floats:
        """Persistence's CRPS, and the operator's absolute error and CRPS. `prices` are those of
        the last interval to have ended, and then of each of the `starts`."""
        theirs, outcome = self._issues.at(as_of, starts), prices[1:]
        persistence = self._persistence.crps(leads, prices[:1], outcome)
        return np.array(
            [persistence, np.abs(theirs - outcome), self._operator.crps(leads, theirs, outcome)]
        )
