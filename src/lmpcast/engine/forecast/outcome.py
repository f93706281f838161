"""One batch's dispatch in one interval. Samples in which different lines have failed are apart."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lmpcast.engine.arrays import Bools, Floats, Ints
from lmpcast.engine.grid.loads import Loads
from lmpcast.engine.market.dispatcher import Dispatched
from lmpcast.engine.market.spread import Spread


@dataclass(frozen=True, eq=False)
class Part:
    samples: Ints
    done: Dispatched


@dataclass(frozen=True, eq=False)
class Outcome:
    parts: list[Part]
    loads: Loads
    failed: Bools  # (failures, samples)
    levels: Floats  # (samples, levels)
    spread: Spread

    @classmethod
    def of(cls, parts: list[Part], loads: Loads, failed: Bools) -> "Outcome":
        first = parts[0].done
        if len(parts) == 1:
            return cls(parts, loads, failed, first.answers.levels, first.spread)
        levels = np.empty((loads.samples, first.answers.levels.shape[1]))
        for part in parts:
            levels[part.samples] = part.done.answers.levels
        return cls(parts, loads, failed, levels, Spread.of(levels))

    def gather(self, values_of: Callable[[Dispatched], Floats]) -> Floats:
        """Each part's (items, its samples) values, as (items, samples)."""
        values = [values_of(part.done) for part in self.parts]
        if len(values) == 1:
            return values[0]
        whole = np.empty((len(values[0]), self.loads.samples))
        for part, theirs in zip(self.parts, values, strict=True):
            whole[:, part.samples] = theirs
        return whole

    def flows(self) -> Floats:
        return self.gather(lambda done: done.flows)

    def reserve_prices(self) -> Floats:
        """(requirements, samples)."""
        prices = self.gather(lambda done: done.answers.prices[done.view.model.requirements])
        return np.maximum(prices, 0.0)

    def deficits(self) -> Floats:
        return self.gather(lambda done: done.excess(done.view.model.requirements))
