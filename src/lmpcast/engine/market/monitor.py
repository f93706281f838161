"""Screening: after a batch is dispatched, shows that no limit without a row was reached.

A flow is linear in the levels and the series, so their ranges over the batch bound it. That clears
most branches with no work per sample. In the same way the ranges of two flows bound the flow after
an outage. Whatever the bounds leave in doubt is computed for every sample. Nothing is guessed.
"""

import numpy as np

from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.dictionary.spread import Spread
from lmpcast.engine.grid.loads import LoadMap, Loads
from lmpcast.engine.grid.sweep import Limits
from lmpcast.engine.market.flows import FlowCalculator
from lmpcast.engine.market.model import AT_LIMIT, MarketModel
from lmpcast.engine.market.outage_screen import reached_after_outages


class Monitor:
    def __init__(self, model: MarketModel, load_map: LoadMap, watched: Ints, reused: bool) -> None:
        """Flows may be asked for on the limited and the `watched` branches."""
        self._limits, self._topology = model.flow_limits, model.topology
        self._all = np.arange(model.network.branch_count, dtype=np.int64)
        branches = (
            self._all if len(model.topology.outages) else np.union1d(self._limits.limited, watched)
        )
        self._calculator = FlowCalculator(model, load_map, branches, reused)

    def check(
        self, loads: Loads, spread: Spread, imbalance: Floats, with_rows: Ints, wanted: Ints
    ) -> tuple[Ints, Floats]:
        """The limits reached, of those not `with_rows`, most telling first; the `wanted` flows."""
        calculator, is_unchecked = self._calculator, np.ones(len(self._all), bool)
        is_unchecked[with_rows[with_rows < len(self._all)]] = False
        unchecked = self._limits.limited[is_unchecked[self._limits.limited]]
        batch, nothing = (loads, spread, imbalance), self._near(unchecked[:0])
        if len(self._topology.outages):
            flows = calculator.flows(*batch, nothing, self._all)[1]
            return self._check_secure(flows, unchecked, with_rows), flows[wanted]
        if calculator.has_bounds:
            unchecked = unchecked[
                self._excess(unchecked, *calculator.bounds(loads, spread, unchecked)) >= 0
            ]
        reached, flows = calculator.flows(*batch, self._near(unchecked), wanted)
        unchecked = unchecked[reached]
        if len(unchecked):
            theirs = calculator.flows(*batch, nothing, unchecked)[1]
            unchecked = unchecked[
                np.argsort(-self._excess(unchecked, theirs.min(axis=1), theirs.max(axis=1)))
            ]
        return unchecked, flows

    def _check_secure(self, flows: Floats, unchecked: Ints, with_rows: Ints) -> Ints:
        """Many outages strain a branch alike, so each branch's worst limit goes first."""
        least, most = flows.min(axis=1), flows.max(axis=1)
        own = self._excess(unchecked, least[unchecked], most[unchecked])
        after, beyond = reached_after_outages(
            self._topology, self._limits, flows, least, most, with_rows
        )
        limits, excess = np.append(unchecked[own >= 0], after), np.append(own[own >= 0], beyond)
        branch = self._limits.split(limits)[1]
        order = np.lexsort((-excess, branch))
        rank = np.arange(len(order)) - np.searchsorted(branch[order], branch[order])
        return np.asarray(limits[order][np.lexsort((-excess[order], rank))])

    def _near(self, branches: Ints) -> Limits:
        lower, upper = self._limits.lower[branches], self._limits.upper[branches]
        return Limits(branches, lower + AT_LIMIT, upper - AT_LIMIT)

    def _excess(self, branches: Ints, least: Floats, most: Floats) -> Floats:
        """Not negative where flows in this range can reach a limit."""
        near = self._near(branches)
        return np.maximum(near.lower - least, most - near.upper)
