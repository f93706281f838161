"""Which levels differ within a batch. On a large grid most do not, and need no further work."""

from dataclasses import dataclass

import numpy as np

from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.jit import inlined_finite, kernel


@dataclass(frozen=True, eq=False)
class Spread:
    least: Floats  # (levels,)
    most: Floats
    varying: Ints
    values: Floats  # (varying levels, samples)

    @classmethod
    def of(cls, levels: Floats) -> "Spread":
        least, most = levels[0].copy(), levels[0].copy()
        _widen_all(levels, least, most)
        varying = np.flatnonzero(most > least)
        values = np.empty((len(varying), len(levels)))
        _gather(levels, varying, values)
        return cls(least, most, varying, values)

    @property
    def constant(self) -> Floats:
        """(levels,) with zeros for those that vary."""
        return np.where(self.most > self.least, 0.0, self.least)


@inlined_finite
def _widen(four: Floats, least: Floats, most: Floats) -> None:
    """Four samples at a time spare most of the loads and stores of the range."""
    last = len(four) - 1
    a, b, c, d = four[0], four[min(1, last)], four[min(2, last)], four[last]
    for j in range(len(a)):
        least[j] = min(least[j], a[j], b[j], c[j], d[j])
        most[j] = max(most[j], a[j], b[j], c[j], d[j])


@kernel
def _widen_all(levels: Floats, least: Floats, most: Floats) -> None:
    for first in range(0, len(levels), 4):
        _widen(levels[first : first + 4], least, most)


@kernel
def _gather(levels: Floats, varying: Ints, values: Floats) -> None:
    tile = 16  # samples: two cache lines of each output row
    for first in range(0, len(levels), tile):
        block = levels[first : first + tile]
        for place in range(len(varying)):
            target, level = values[place, first:], np.uint64(varying[place])
            for sample in range(len(block)):
                target[sample] = block[sample, level]
