"""The published forecasts that wait for their outcomes, and the scores so far."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from lmpcast.core.state.grid_scores import FADE_SECONDS, RECENT_INTERVALS, GridBook
from lmpcast.engine.arrays import Floats, Singles


@dataclass(frozen=True)
class Score:
    """One interval's forecasts at one lead, as means over the runs and the buses."""

    lead_minutes: int
    runs: int
    crps: float
    coverage: dict[float, float]  # by band
    is_recorded: bool = False  # the outcome is the market's own prices


@dataclass(eq=False)
class Waiting:
    """An interval whose outcome may still come, or change."""

    # By lead and the run's `as_of`: (locations, levels).
    quantiles: dict[int, dict[float, Singles]] = field(default_factory=dict)
    scores: tuple[Score, ...] = ()
    outcome: str = ""  # tells which outcome those scores are of; empty before the first


@dataclass(eq=False)
class ScoreBook:
    waiting: dict[int, Waiting] = field(default_factory=dict)  # by the interval's start
    closed: list[tuple[Score, ...]] = field(default_factory=list)  # the last few, by interval
    sums: dict[int, Floats] = field(default_factory=dict)  # by lead: weight, CRPS and coverages
    grid: GridBook = field(default_factory=GridBook)  # all the above are of prices

    @property
    def recent(self) -> tuple[tuple[Score, ...], ...]:
        """The last few intervals' scores, the newest last."""
        return (*self.closed, *self._open_scores())[-RECENT_INTERVALS:]

    def means(self, step: int) -> dict[int, Floats]:
        """Return the CRPS and then each band's coverage, by lead, with older scores faded."""
        sums = _with_scores(self.sums, self._open_scores(), step)
        return {lead: one[1:] / one[0] for lead, one in sums.items()}

    def close_through(self, last: float, step: int) -> None:
        """Stop waiting for the intervals that start by then."""
        starts = sorted(start for start in self.waiting if start <= last)
        closed = [scores for start in starts if (scores := self.waiting.pop(start).scores)]
        self.sums = _with_scores(self.sums, closed, step)
        self.closed = [*self.closed, *closed][-RECENT_INTERVALS:]
        self.grid.close_through(last, step)

    def _open_scores(self) -> list[tuple[Score, ...]]:
        return [one.scores for _, one in sorted(self.waiting.items()) if one.scores]


def _with_scores(
    sums: dict[int, Floats], intervals: Iterable[tuple[Score, ...]], step: int
) -> dict[int, Floats]:
    sums, kept = dict(sums), math.exp(-step / FADE_SECONDS)
    for scores in intervals:
        for score in scores:
            figures = np.array([1.0, score.crps, *score.coverage.values()])
            sums[score.lead_minutes] = kept * sums.get(score.lead_minutes, 0 * figures) + figures
    return sums
