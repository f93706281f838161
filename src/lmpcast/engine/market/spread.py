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
def _widen(values: Floats, least: Floats, most: Floats) -> None:
    for j in range(len(values)):
        least[j], most[j] = min(least[j], values[j]), max(most[j], values[j])


@kernel
def _widen_all(levels: Floats, least: Floats, most: Floats) -> None:
    for sample in range(len(levels)):
        _widen(levels[sample], least, most)


@kernel
def _gather(levels: Floats, varying: Ints, values: Floats) -> None:
    tile = 16  # samples: two cache lines of each output row
    for first in range(0, len(levels), tile):
        block = levels[first : first + tile]
        for place in range(len(varying)):
            target, level = values[place, first:], np.uint64(varying[place])
            for sample in range(len(block)):
                target[sample] = block[sample, level]
