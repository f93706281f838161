"""The levels of a batch of samples. On a large grid most are the same in all, and are kept once."""

from typing import NamedTuple

import numpy as np

from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.jit import inlined


class Spread(NamedTuple):
    shared: Floats  # (levels,) zero for those that vary
    varying: Ints
    values: Floats  # (varying levels, samples)

    @classmethod
    def alike(cls, levels: Floats, samples: int) -> "Spread":
        return cls(levels, np.zeros(0, np.int64), np.zeros((0, samples)))

    @classmethod
    def of(cls, levels: Floats) -> "Spread":
        """From (levels, samples)."""
        varies = np.asarray((levels != levels[:, :1]).any(axis=1))
        return cls(np.where(varies, 0.0, levels[:, 0]), np.flatnonzero(varies), levels[varies])

    def at(self, places: Ints | None = None) -> Floats:
        """(places, samples), of all levels by default. A place of -1 has zeros."""
        places = np.arange(len(self.shared)) if places is None else places
        row = np.full(len(self.shared) + 1, -1)
        row[self.varying] = np.arange(len(self.varying))
        found = np.repeat(np.append(self.shared, 0.0)[places, None], self.values.shape[1], axis=1)
        found[row[places] >= 0] = self.values[row[places][row[places] >= 0]]
        return found

    def take(self, samples: Ints) -> "Spread":
        return self._replace(values=self.values.take(samples, 1))

    def weigh(self, weights: Floats) -> Floats:
        """(sums, levels) → (sums, samples)."""
        sums: Floats = weights[:, self.varying] @ self.values
        sums += (weights @ self.shared)[:, None]
        return sums


class Collector(NamedTuple):
    """Builds a `Spread` sample by sample. A level gets a row when it first differs."""

    first: Floats  # (levels,) NaN once the level has a row
    varying: Ints
    size: Ints  # rows in use, or -1 before the first sample
    values: Floats  # (levels, samples); the rows never used take no memory

    @classmethod
    def empty(cls, levels: int, samples: int) -> "Collector":
        size = np.full(1, -1, np.int64)
        return cls(np.zeros(levels), np.empty(levels, np.int64), size, np.empty((levels, samples)))

    def spread(self) -> Spread:
        shared, rows = np.where(np.isnan(self.first), 0.0, self.first), max(self.size[0], 0)
        return Spread(shared, self.varying[:rows], self.values[:rows])


@inlined
def collect(collector: Collector, sample: int, levels: Floats) -> None:
    first, size, news = collector.first, collector.size, 0
    if size[0] < 0:
        size[0] = 0
        for j in range(len(first)):
            first[j] = levels[j]
    for j in range(len(first)):
        news += abs(levels[j] - first[j]) > 0.0
    for j in range(len(first) if news else 0):
        if abs(levels[j] - first[j]) > 0.0:
            row = collector.values[size[0]]
            for other in range(len(row)):
                row[other] = first[j]
            first[j], collector.varying[size[0]] = np.nan, j
            size[0] += 1
    for place in range(size[0]):
        collector.values[place, np.uint64(sample)] = levels[np.uint64(collector.varying[place])]
