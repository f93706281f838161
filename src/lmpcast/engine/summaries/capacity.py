"""One interval's capacity that makes no energy: held as reserve, or curtailed."""

import numpy as np

from lmpcast.engine.arrays import Bools, Ints
from lmpcast.engine.market.blocks.reserves import ReserveOffers, ReserveRequirements
from lmpcast.engine.market.blocks.storage import StorageReserves
from lmpcast.engine.market.model import MarketModel
from lmpcast.engine.summaries.outcome import Outcome
from lmpcast.engine.summaries.results import Curtailment, Imbalance, ProductSummary, ReserveSummary
from lmpcast.engine.summaries.sketch import Sketch


class ReserveAccumulator:
    def __init__(self, model: MarketModel, quantiles: tuple[float, ...]) -> None:
        self._awards, coverage = model[ReserveOffers].places, model[ReserveRequirements].coverage
        products, units, self._needs = coverage.shape
        # Awards that count for the same requirements share a price.
        coverage = coverage.reshape(products * units, self._needs)
        self._coverage, shared = np.unique(coverage, axis=0, return_inverse=True)
        self._price_item = self._needs + products + shared.reshape(products, units)
        self._totals = np.zeros((products, len(model.variables)))
        self._of_storage = model[StorageReserves].places
        every_award = np.hstack([self._awards, self._of_storage])
        for row, variables in zip(self._totals, every_award, strict=True):
            row[variables[variables >= 0]] = 1.0
        self._sketch = Sketch(self._needs + products + len(self._coverage), quantiles)
        self._deficit = np.zeros((self._needs, 2))  # samples and MW

    def add(self, outcome: Outcome) -> Bools:
        """Gives the samples that have a deficit."""
        prices, deficit = outcome["requirement_price"], outcome["deficit"]
        totals = outcome.state.variables.weigh(self._totals)
        self._sketch.add(np.concatenate([prices, totals, self._coverage @ prices]))
        self._deficit += np.column_stack([np.count_nonzero(deficit, axis=1), deficit.sum(axis=1)])
        return np.asarray(deficit.any(axis=0))

    def finish(self, variables: Sketch) -> ReserveSummary:
        """`variables` has the awards among its items."""
        products = []
        for product, awards in enumerate(self._awards):
            units, total = np.flatnonzero(awards >= 0), self._needs + product
            batteries = np.flatnonzero(self._of_storage[product] >= 0)
            stored = variables.statistics(batteries, self._of_storage[product, batteries], 0.0)
            products.append(
                ProductSummary(
                    award=variables.statistics(units, awards[units], 0.0),
                    price=self._sketch.statistics(units, self._price_item[product, units], 0.0),
                    total=self._sketch.whole(slice(total, total + 1)),
                    storage_award=stored if len(batteries) else None,
                )
            )
        deficits = (self._deficit / self._sketch.samples).tolist()
        return ReserveSummary(
            products=tuple(products),
            price=self._sketch.whole(slice(self._needs)),
            deficit=tuple(Imbalance(*deficit) for deficit in deficits),
        )


class CurtailmentAccumulator:
    def __init__(self, units: Ints, quantiles: tuple[float, ...]) -> None:
        self._units = units
        self._sketch = Sketch(len(units) + 1, quantiles)
        self._counts = np.zeros(len(units) + 1)

    def add(self, outcome: Outcome) -> None:
        unused = outcome["curtailment"]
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
