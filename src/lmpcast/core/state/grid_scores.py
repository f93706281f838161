"""The forecasts of flows, outputs and congestion that wait for their outcomes, and their scores."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lmpcast.core.state.recorded import Source
from lmpcast.engine.arrays import Floats, Ints, Singles
from lmpcast.engine.market.block import Limit

FADE_SECONDS = 86_400  # over which a score's weight fades
RECENT_INTERVALS = 72
CONGESTION = "congestion"

Subject = tuple[str, int]  # the quantity, and the lead in minutes


class GridScore(NamedTuple):
    """One forecast of one quantity, as means over its items."""

    quantity: str  # "flow", "dispatch" or "congestion"
    lead_minutes: int
    error: float  # the median's absolute error in MW, or the Brier score
    persistence_error: float
    coverage: float | None = None  # of the 90 % band
    source: Source | None = None  # of the recorded congestion


class Megawatts(NamedTuple):
    """Both tables are in single precision, as in the checkpoint, with a column for each row."""

    rows: Ints
    claims: Singles  # the 5 %, 50 % and 95 % quantiles, and the last reading before the run
    nearest: Singles  # the seconds from the interval's end to the nearest reading, and its value


class Odds(NamedTuple):
    source: Source
    total: int  # the number of limits that the Brier score is a mean over
    claims: dict[Limit, tuple[float, float]]  # the run's odds, and the last scan's


@dataclass(eq=False)
class GridWaiting:
    """An interval's forecasts by the last run at each lead, while their outcomes may still come."""

    megawatts: dict[Subject, Megawatts] = field(default_factory=dict)
    odds: dict[int, Odds] = field(default_factory=dict)  # by lead
    scores: dict[Subject, GridScore] = field(default_factory=dict)

    @property
    def in_order(self) -> tuple[GridScore, ...]:
        return tuple(self.scores[subject] for subject in sorted(self.scores))


@dataclass(eq=False)
class GridBook:
    waiting: dict[int, GridWaiting] = field(default_factory=dict)  # by the interval's start
    closed: list[tuple[GridScore, ...]] = field(default_factory=list)  # the last few, by interval
    # The weight, the two errors, and then the weight and the sum of the coverages.
    sums: dict[Subject, Floats] = field(default_factory=dict)

    @property
    def recent(self) -> tuple[tuple[GridScore, ...], ...]:
        """The last few intervals' scores, the newest last."""
        return (*self.closed, *self._open_scores())[-RECENT_INTERVALS:]

    def means(self, step: int) -> list[GridScore]:
        """Return a score for each quantity and lead, with older ones faded."""
        found = []
        for subject, sums in sorted(_with_scores(self.sums, self._open_scores(), step).items()):
            weight, error, persistence, banded, inside = sums.tolist()
            coverage = inside / banded if banded else None
            found.append(GridScore(*subject, error / weight, persistence / weight, coverage))
        return found

    def close_through(self, last: float, step: int) -> None:
        """Stop waiting for the intervals that start by then."""
        starts = sorted(start for start in self.waiting if start <= last)
        closed = [scores for start in starts if (scores := self.waiting.pop(start).in_order)]
        self.sums = _with_scores(self.sums, closed, step)
        self.closed = [*self.closed, *closed][-RECENT_INTERVALS:]

    def _open_scores(self) -> list[tuple[GridScore, ...]]:
        return [one.in_order for _, one in sorted(self.waiting.items()) if one.scores]


def _with_scores(
    sums: dict[Subject, Floats], intervals: Iterable[tuple[GridScore, ...]], step: int
) -> dict[Subject, Floats]:
    sums, kept = dict(sums), math.exp(-step / FADE_SECONDS)
    for scores in intervals:
        for one in scores:
            band = (0.0, 0.0) if one.coverage is None else (1.0, one.coverage)
            figures = np.array([1.0, one.error, one.persistence_error, *band])
            subject = one.quantity, one.lead_minutes
            sums[subject] = kept * sums.get(subject, 0 * figures) + figures
    return sums
