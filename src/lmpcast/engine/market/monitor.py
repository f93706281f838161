"""Screening: after a batch is dispatched, shows that no limit without a row was reached.

A flow is linear in the variables and the series, so their ranges over the batch bound it, with a
margin for the bus noise. That clears most branches with no work per sample. In the same way the
ranges of two flows bound the flow after an outage. Whatever the bounds leave in doubt is computed
for every sample. Nothing is guessed.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.dictionary.batch_values import BatchValues
from lmpcast.engine.grid.loads import LoadMap, Loads
from lmpcast.engine.grid.sweep import Flows
from lmpcast.engine.market.block import AT_LIMIT
from lmpcast.engine.market.blocks.lines import LineLimits
from lmpcast.engine.market.flows import FlowCalculator
from lmpcast.engine.market.model import MarketModel
from lmpcast.engine.market.outage_screen import screen_outages


class Monitor:
    def __init__(self, model: MarketModel, load_map: LoadMap, watched: Ints, reused: bool) -> None:
        """Flows may be asked for on the limited and the `watched` branches."""
        self._model, self._limits, self._topology = model, model[LineLimits], model.topology
        self._all = np.arange(model.network.branch_count, dtype=np.int64)
        is_asked = np.full(len(self._all), len(self._topology.outages) > 0)
        is_asked[self._limits.limited] = is_asked[watched] = True
        self.calculator = FlowCalculator(model, load_map, self._all[is_asked], reused)
        self._doubted = self._all[:0]  # whose flows the screen of outages has had to read

    def check(
        self, loads: Loads, dispatch: BatchValues, imbalance: Floats, with_rows: Ints, wanted: Ints
    ) -> tuple[Ints, Floats]:
        """The limits reached, of those not `with_rows`, most telling first; the `wanted` flows."""
        calculator, is_unchecked = self.calculator, np.ones(len(self._all), bool)
        is_unchecked[with_rows[with_rows < len(self._all)]] = False
        unchecked = self._limits.limited[is_unchecked[self._limits.limited]]
        flows_on = partial(calculator.flows, loads, dispatch, imbalance)
        if len(self._topology.outages):
            return self._check_secure(flows_on, unchecked, with_rows, wanted)
        if len(unchecked) and (bounds := calculator.bounds(loads, dispatch, unchecked)):
            unchecked = unchecked[self._excess(unchecked, bounds.least, bounds.most) >= 0]
        least, most, flows = flows_on(unchecked, wanted)
        excess = self._excess(unchecked, least, most)
        return unchecked[excess >= 0][np.argsort(-excess[excess >= 0])], flows

    def _check_secure(
        self,
        flows_on: Callable[[Ints, Ints], Flows],
        unchecked: Ints,
        with_rows: Ints,
        wanted: Ints,
    ) -> tuple[Ints, Floats]:
        """Many outages strain a branch alike, so each branch's worst limit goes first."""
        listed = np.union1d(self._doubted, wanted)
        least, most, flows = flows_on(self._all, listed)
        found = screen_outages(self._model, Flows(least, most, flows), listed, with_rows)
        if not np.isin(doubted := np.union1d(found.strained, found.lost), listed).all():
            self._doubted, listed = np.union1d(self._doubted, doubted), np.union1d(listed, doubted)
            flows = flows_on(listed[:0], listed).values
            found = screen_outages(self._model, Flows(least, most, flows), listed, with_rows)
        own = self._excess(unchecked, least[unchecked], most[unchecked])
        limits = np.append(unchecked[own >= 0], found.limits)
        excess, branch = np.append(own[own >= 0], found.excess), self._limits.branch(limits)
        order = np.lexsort((-excess, branch))
        rank = np.arange(len(order)) - np.searchsorted(branch[order], branch[order])
        return limits[order][np.lexsort((-excess[order], rank))], flows[listed.searchsorted(wanted)]

    def _excess(self, branches: Ints, least: Floats, most: Floats) -> Floats:
        """Not negative where flows in this range can reach a limit."""
        lower, upper = self._limits.lower[branches], self._limits.upper[branches]
        return np.asarray(np.maximum(lower - least, most - upper) + AT_LIMIT)
