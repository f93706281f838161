"""Past forecasts beside what happened: to prime the conditional model, or to draw traces from."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmpcast.core.digest import digest
from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.scenarios.dynamics import DAY
from lmpcast.engine.scenarios.learning import Learned, Stated, observe
from lmpcast.engine.scenarios.series import Series
from lmpcast.engine.scenarios.traces import Traces
from lmpcast.engine.scenarios.vendors import by_interval
from lmpcast.formats.tables.forecasts import Block
from lmpcast.formats.tables.records import Records

PRIMING_SECONDS = 28 * DAY  # the newest part of a history; the model would soon forget the rest


@dataclass(frozen=True, eq=False)
class History:
    series: Sequence[Series]
    seconds: int  # in an interval
    starts: Ints
    actual: Floats  # (starts, series) MW, NaN where missing
    expected: Floats  # (starts, series, 3): the mean, the std and the smooth mean

    @classmethod
    def of(
        cls, series: Sequence[Series], seconds: int, blocks: Sequence[Block], actuals: Records
    ) -> "History":
        """Each interval has the last forecast that was issued by its start."""
        places = {one.name: place for place, one in enumerate(series)}
        starts, expected = actuals.starts, np.full((*actuals.values.shape, 3), np.nan)
        for block in sorted(blocks, key=lambda block: block.issued_at or 0):
            rows = slice(
                *np.searchsorted(starts, [max(block.start, block.issued_at or 0), block.end])
            )
            for name, curve in block.series.items():
                mean, std = (
                    np.array(curve["mean"]),
                    np.array(curve["std"]) if "std" in curve else None,
                )
                table = by_interval(series[places[name]], mean, std, block.step // seconds)
                expected[rows, places[name]] = table[(starts[rows] - block.start) // seconds]
        return cls(series, seconds, starts, actuals.values, expected)

    @cached_property
    def traces(self) -> Traces:
        errors = self.actual - self.expected[..., 2]
        is_whole = np.isfinite(errors).all(axis=1)
        return Traces(self.seconds, self.starts[is_whole], errors[is_whole])

    @cached_property
    def fingerprint(self) -> str:
        return digest(*(part.tobytes() for part in (self.starts, self.actual, self.expected)))

    def learned_before(self, end: int) -> Learned:
        learned = Learned.nothing(len(self.series), self.seconds)
        past = self.starts[self.starts < end]
        for row in np.flatnonzero(past > past.max(initial=0) - PRIMING_SECONDS):
            stated = Stated.of(self.series, int(past[row]), self.expected[row])
            learned = observe(learned, stated, self.actual[row])
        return learned
