"""A forecast as the simulated grid reads it: by interval, and starting again when it runs out."""

import math
from collections.abc import Sequence

import numpy as np

from lmpcast.core.settings.setup import Setup
from lmpcast.engine.arrays import Floats
from lmpcast.engine.errors import InputError
from lmpcast.engine.scenarios.vendors import assumed_std
from lmpcast.formats.tables.forecasts import Block


def interval_holding(time: float, step: int) -> int:
    """The start of the interval that holds `time`, or ends at it."""
    return (math.ceil(time / step) - 1) * step


class Laps:
    """A lap lasts `seconds`, and one starts at `first`. The latest issue of an interval holds."""

    def __init__(self, setup: Setup, blocks: Sequence[Block]) -> None:
        self._names, self._step = setup.settings.series_names, setup.settings.interval_seconds
        self.first = min(block.start for block in blocks)
        self.seconds = max(block.end for block in blocks) - self.first
        self._table = np.full((self.seconds // self._step, 2, len(self._names)), np.nan)
        for block in sorted(blocks, key=lambda block: block.issued_at or 0.0):
            rows = slice(*((time - self.first) // self._step for time in (block.start, block.end)))
            for name, curve in block.series.items():
                column, mean = self._names.index(name), np.array(curve["mean"], float)
                std = curve.get("std") or assumed_std(setup.series[column], mean)
                held = np.column_stack([mean, std]).repeat(block.step // self._step, axis=0)
                self._table[rows, :, column] = held

    def lap_start(self, time: int) -> int:
        return time - (time - self.first) % self.seconds

    def at(self, start: int) -> Floats:
        """(2, series) MW: the mean and the std at the end of the interval that starts then."""
        row: Floats = self._table[(start - self.lap_start(start)) // self._step]
        if len(gaps := np.flatnonzero(np.isnan(row[0]))):
            name = self._names[gaps[0]]
            raise InputError(f"a simulated grid needs an unbroken forecast, and {name!r} has a gap")
        return row

    def before(self, start: int) -> Floats:
        """As `at`, for the interval before; or for this one, if the forecast begins with it."""
        row = (start - self.lap_start(start)) // self._step
        is_known = row > 0 and not np.isnan(self._table[row - 1]).any()
        return self.at(start - self._step if is_known else start)

    def check(self, start: int, end: int) -> None:
        """Raises InputError if there is a gap between these times."""
        for time in range(start, end, self._step):
            self.at(time)
