"""One interval's curtailment: capacity that was there to be dispatched, and was not."""

import numpy as np

from lmpcast.engine.arrays import Ints
from lmpcast.engine.forecast.outcome import Outcome
from lmpcast.engine.forecast.results import Curtailment
from lmpcast.engine.forecast.sketch import Sketch
from lmpcast.engine.market.levels import pick
from lmpcast.engine.market.market import Market
from lmpcast.engine.market.model import AT_LIMIT


class CurtailmentAccumulator:
    def __init__(self, market: Market, units: Ints, quantiles: tuple[float, ...]) -> None:
        self._units, self._levels = units, market.model.unit_levels[units]
        self._maximum = pick(market.model.levels.maximum, self._levels)[:, None]
        failing = [f.item if f.kind == "generator" else -1 for f in market.failures]
        self._failures = np.argwhere(units[:, None] == np.array(failing, np.int64))
        self._sketch = Sketch(len(units) + 1, quantiles)
        self._counts = np.zeros(len(units) + 1)

    def add(self, outcome: Outcome) -> None:
        available = np.minimum(outcome.loads.available, self._maximum)
        for place, failure in self._failures:
            available[place, outcome.failed[failure]] = 0.0
        unused = available - outcome.levels.at(self._levels)
        unused[unused <= AT_LIMIT] = 0.0
        values = np.ascontiguousarray(np.vstack([unused, unused.sum(axis=0)]))
        self._sketch.add(values)
        self._counts += np.count_nonzero(values, axis=1)

    def finish(self) -> Curtailment:
        odds = self._counts / self._sketch.samples
        return Curtailment(
            mw=self._sketch.whole(slice(-1), self._units),
            probability=odds[:-1],
            total=self._sketch.whole(slice(-1, None)),
            any_probability=float(odds[-1]),
        )
