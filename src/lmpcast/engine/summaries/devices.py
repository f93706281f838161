"""One interval's batteries and fast-start units."""

import numpy as np

from lmpcast.engine.market.blocks.fast_start import FastStart
from lmpcast.engine.market.blocks.storage import Storage
from lmpcast.engine.market.model import MarketModel
from lmpcast.engine.summaries.outcome import Outcome
from lmpcast.engine.summaries.results import FastStartSummary, StorageSummary
from lmpcast.engine.summaries.sketch import Sketch

AT_END = 1e-6  # MWh: a battery this near to empty or full is so


class StorageAccumulator:
    def __init__(self, model: MarketModel, quantiles: tuple[float, ...]) -> None:
        self._outputs, self._mwh = model[Storage].places, model[Storage].mwh[:, None]
        self._sketch = Sketch(len(self._mwh), quantiles)
        self._counts = np.zeros((2, len(self._mwh)))  # samples empty, and full

    def add(self, outcome: Outcome) -> None:
        stored = np.ascontiguousarray(outcome["stored_energy"])
        self._sketch.add(stored)
        self._counts += np.count_nonzero([stored <= AT_END, stored >= self._mwh - AT_END], axis=2)

    def finish(self, variables: Sketch) -> StorageSummary:
        """`variables` has the outputs among its items."""
        output = variables.statistics(np.arange(len(self._mwh)), self._outputs, 0.0)
        odds = self._counts / self._sketch.samples
        return StorageSummary(output, self._sketch.whole(slice(None)), *odds)


class FastStartAccumulator:
    def __init__(self, model: MarketModel) -> None:
        self._units, self._samples = model[FastStart].generators, 0
        self._counts = np.zeros(len(self._units))

    def add(self, outcome: Outcome) -> None:
        self._counts += outcome["running"].sum(axis=1)
        self._samples += outcome.samples

    def finish(self) -> FastStartSummary:
        return FastStartSummary(self._units, self._counts / self._samples)
