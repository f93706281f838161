"""One batch's dispatch in one interval. Samples in which different lines have failed are apart."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmpcast.engine.arrays import Bools, Floats, Ints
from lmpcast.engine.dictionary.spread import Spread
from lmpcast.engine.grid.loads import Loads
from lmpcast.engine.market.dispatcher import Dispatched


@dataclass(frozen=True, eq=False)
class Part:
    samples: Ints
    done: Dispatched


@dataclass(frozen=True, eq=False)
class Outcome:
    parts: list[Part]
    loads: Loads
    failed: Bools  # (failures, samples)

    @cached_property
    def levels(self) -> Spread:
        if len(self.parts) == 1:
            return self.parts[0].done.spread
        return Spread.of(self.gather(lambda done: done.spread.at()))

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
