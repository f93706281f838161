"""A market compiled to the parametric program.

Row ids: each island's balance, then one for each branch. A row's value is an island's output less
its load, or a branch's flow. Its *factors* say how that value changes with each bus's injection,
so that the LMPs are the row prices times the factors.
"""

import hashlib
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from lmpcast.engine.arrays import Bools, Floats, Ints
from lmpcast.engine.dictionary.program import UNLIMITED, Label, Program, RowBlock, make_columns
from lmpcast.engine.grid.case import Case
from lmpcast.engine.grid.network import Network, flow_limits
from lmpcast.engine.grid.sweep import Sweep
from lmpcast.engine.market.levels import Levels, segments

AT_LIMIT = 1e-5  # MW: a value this near its limit is at it, and one further past it breaks it


class MarketModel:
    def __init__(
        self,
        case: Case,
        levels: Levels,
        rating: Floats,
        balance_penalty: float,
        line_penalty: float,
    ) -> None:
        self.case, self.levels = case, levels
        self.network = network = Network(case)
        self.islands = islands = network.island_count
        lower, upper = flow_limits(case, rating, network.closed)
        self.limited: Ints = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
        # By row id.
        self.lower: Floats = np.r_[np.zeros(islands), lower.clip(-UNLIMITED)]
        self.upper: Floats = np.r_[np.zeros(islands), upper.clip(None, UNLIMITED)]
        self.penalty: Floats = np.repeat(
            [float(balance_penalty), line_penalty], [islands, network.branch_count]
        )
        drawn = sp.csr_array(levels.withdrawal[:, None])
        drawn_flow = network.effects(np.arange(network.branch_count), drawn)[:, 0]
        self.idle_value: Floats = np.r_[  # with no load and no dispatch
            -(network.membership @ levels.withdrawal), network.shifter_flow - drawn_flow
        ]
        self._factors: dict[int, Floats] = {}
        self._level_effects: tuple[Ints, Floats] | None = None

        curves = [segments(cost) for cost in levels.costs]
        fingerprint = self._fingerprint(repr(curves))
        self.program = Program(
            fingerprint=fingerprint,
            columns=make_columns(curves, fingerprint),
            level_labels=levels.labels,
            row_count=len(self.lower),
            standing_rows=islands,
            describe_rows=self._describe_rows,
        )

    @cached_property
    def sweep(self) -> Sweep:
        return Sweep(self.network)

    def factors(self, ids: Ints) -> Floats:
        """(rows, buses)."""
        network = self.network
        new = np.array([row for row in ids.tolist() if row not in self._factors], np.int64)
        balances, lines = new[new < self.islands], new[new >= self.islands]
        if len(new):
            found = [*network.membership[balances].toarray()]
            found += [*network.shift_factors(lines - self.islands)]
            self._factors.update(zip(np.r_[balances, lines].tolist(), found, strict=True))
        rows = [self._factors[row] for row in ids.tolist()]
        return np.array(rows).reshape(len(ids), network.bus_count)

    def level_effects(self, branches: Ints) -> Floats:
        """(levels, branches) MW of flow for each MW. The last answer is kept."""
        kept = self._level_effects
        if kept is None or not np.array_equal(kept[0], branches):
            effects = self.network.effects(branches, self.levels.injection)
            self._level_effects = kept = (branches, np.ascontiguousarray(effects.T))
        return kept[1]

    def supplied_islands(self) -> Bools:
        """Those with a running unit or a DC line."""
        at_buses = abs(self.levels.injection) @ self.levels.running
        return np.asarray(self.network.membership @ at_buses > 0)

    def priced_buses(self, loaded: Bools) -> Bools:
        """An island with neither supply nor load is dead, and has no price."""
        has_load = self.network.membership @ (loaded | (self.levels.withdrawal != 0)) > 0
        return np.asarray(self.network.membership.T @ (self.supplied_islands() | has_load) > 0)

    def _describe_rows(self, ids: Ints) -> RowBlock:
        labels = [
            Label("balance", str(row + 1))
            if row < self.islands
            else Label("branch", str(row - self.islands + 1))
            for row in ids.tolist()
        ]
        coefficients = self.factors(ids) @ self.levels.injection
        return RowBlock(coefficients, self.penalty[ids], ids < self.islands, labels)

    def _fingerprint(self, costs: str) -> str:
        """Of all that shapes the matrix and the costs, and of nothing in θ."""
        branches, network, injection = self.case.branches, self.network, self.levels.injection
        digest = hashlib.sha256(costs.encode())
        for part in (
            *(branches.from_bus, branches.to_bus, branches.reactance, network.closed),
            *(network.island, self.case.buses.load.clip(0), self.penalty),
            *(self.levels.generator, self.levels.dc_line),
            *(injection.indptr, injection.indices, injection.data),
        ):
            digest.update(np.asarray(part, "<f8").tobytes() + b"|")
        return digest.hexdigest()
