"""The recent past's standardised residuals, and how paths draw on them.

A path replays a stretch of consecutive rows, for all series at once. So it keeps the real tails,
the dependence between series and any dependence across time, at a cost linear in the series.
"""

from dataclasses import dataclass

import numpy as np

from lmpcast.engine.arrays import Floats, Ints, States
from lmpcast.engine.scenarios.dynamics import DAY, HOUR

MISSING = -128
MOST_DAYS = 14
MOST_BYTES = 1 << 18  # the library is in every checkpoint, so many series keep fewer days
NEARBY_SECONDS = 1.5 * HOUR  # stretches from this time of day are preferred
ANY_TIME_WEIGHT = 0.01

# One byte each: steps of 0.02 near zero and of 4 % in the tails, up to 40.
_KNEE, _CODES_PER_UNIT = 0.5, 25
_VALUES = _KNEE * np.sinh(np.arange(256, dtype=np.uint8).view(np.int8) / _CODES_PER_UNIT)
_VALUES[MISSING] = np.nan


@dataclass(frozen=True, eq=False)
class Innovations:
    codes: States  # (intervals, series), the newest last

    @classmethod
    def empty(cls, series: int) -> "Innovations":
        return cls(np.empty((0, series), np.int8))

    def extended(self, innovation: Floats, skipped: int, seconds: int) -> "Innovations":
        """With one more row, NaN where missing, after `skipped` intervals with none.

        Only a row's time of day matters, so whole days of silence take no room from the rest.
        """
        series, per_day = len(innovation), DAY // seconds
        kept = per_day * min(max(MOST_BYTES // (series * per_day), 1), MOST_DAYS)
        code = np.clip(np.rint(_CODES_PER_UNIT * np.arcsinh(innovation / _KNEE)), -127, 127)
        rows = np.full((skipped % per_day + 1, series), MISSING, np.int8)
        rows[-1] = np.nan_to_num(code, nan=MISSING)
        codes = np.concatenate([self.codes, rows])
        if len(codes) >= per_day and (codes[-per_day:] == MISSING).all():
            codes = codes[:-per_day]
        return Innovations(codes[-kept:])

    def usable_rows(self) -> Ints:
        return np.flatnonzero((self.codes != MISSING).any(axis=1))

    def at(self, rows: Ints) -> Floats:
        """(len(rows), series), NaN where missing. After the newest row comes the oldest."""
        return _VALUES[self.codes.take(rows, axis=0, mode="wrap").view(np.uint8)]


def time_of_day_weights(seconds_apart: Ints) -> Floats:
    """The odds of each past moment, given how far it is from the present."""
    off = (seconds_apart + DAY // 2) % DAY - DAY // 2
    weight = np.exp(-0.5 * (off / NEARBY_SECONDS) ** 2) + ANY_TIME_WEIGHT
    return np.asarray(weight / weight.sum())


def like_this_time_of_day(seconds_apart: Ints, uniform: Floats) -> Ints:
    """Picks among past moments, one for each uniform draw."""
    return np.searchsorted(np.cumsum(time_of_day_weights(seconds_apart))[:-1], uniform)
