"""The builder: lays one interval's blocks out as the parametric program. It alone knows where.

Row ids count through the blocks' standing rows in order, and then through the line limits.
"""

import hashlib
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TypeVar, cast

import numpy as np
import scipy.sparse as sp

from lmpcast.engine.arrays import Bools, Floats, Ints, Keys
from lmpcast.engine.dictionary.program import Program, RowBlock, Rows, make_columns, random_keys
from lmpcast.engine.grid.case import Case
from lmpcast.engine.grid.loads import LoadMap, Loads, Projection
from lmpcast.engine.grid.noise import LARGE_BATCH
from lmpcast.engine.grid.topology import Topology
from lmpcast.engine.market.block import Batch, Block, Row, Window, flow_weights
from lmpcast.engine.market.blocks.lines import LineLimits
from lmpcast.engine.market.blocks.losses import Pin
from lmpcast.engine.market.variables import Name, Variables, bounds
from lmpcast.engine.recent import Recent

Kind = TypeVar("Kind", bound=Block)


def lmp(factors: Floats, row_prices: Floats) -> Floats:
    """LMP = Σ (a row's price)·(the row's factor at the bus): (rows, buses), (rows, ...) in.

    A factor is the MW that one MW put in at the bus adds to the row: its delivery factor in its
    island's balance, which gives energy and losses, and a PTDF in a flow limit, for congestion.
    """
    return factors.T @ row_prices


class MarketModel:
    """`model[Kind]` is its block of that class."""

    def __init__(
        self, case: Case, topology: Topology, blocks: Sequence[Block], pins: Mapping[Name, Pin]
    ) -> None:
        self.case, self.topology, self.network = case, topology, topology.network
        self.blocks, self._by_kind = blocks, {type(block): block for block in blocks}
        if len(self._by_kind) < len(blocks):
            raise ValueError("a market takes one block of each class, for all its items")
        self.readers = {name: block for block in blocks for name in block.results}
        self.carrying = [block for block in blocks if len(block.initial_state)]
        self._clipping = [one for one in blocks[::-1] if one.variables or one in self.carrying]
        self.derived = Recent(8)  # what one run builds on this model, the next can use
        buses = self.network.bus_count
        self.withdrawal: Floats = self.network.withdrawal
        for block in blocks:
            self.withdrawal = self.withdrawal + block.withdrawal
        offered = (variable for block in blocks for variable in block.variables)
        pinned = [pins[one.name].on(one) if one.name in pins else one for one in offered]
        self.variables = Variables(pinned, buses)
        self._standing: list[Row] = []
        self.slots: dict[Block, slice] = {}  # of each one's rows, in any table of this program's
        for block in blocks:
            block.locate(self.variables)
            self.slots[block] = slice(len(self._standing), len(self._standing) + len(block.rows))
            self._standing += block.rows
        self.slots[self[LineLimits]] = slice(len(self._standing), None)
        fingerprint = self._fingerprint()
        self.program = Program(
            fingerprint=fingerprint,
            columns=make_columns(self.variables.curves, fingerprint),
            variable_labels=self.variables.labels,
            row_count=len(self._standing) + self[LineLimits].count,
            standing_rows=len(self._standing),
            describe_rows=self._describe_rows,
            family=(buses, self.network.closed.tobytes(), topology.outages.tobytes()),
        )

    def __getitem__(self, kind: type[Kind]) -> Kind:
        return cast(Kind, self._by_kind[kind])

    def line_limit_ids(self, limits: Ints) -> Ints:
        return len(self._standing) + limits

    def rows(self, ids: Ints) -> list[Row]:
        count, lines = len(self._standing), self[LineLimits]
        return [self._standing[at] if at < count else lines.row(at - count) for at in ids.tolist()]

    def window(self, batch: Batch) -> Window:
        """All the blocks' together, in the order in which they clip."""
        windows = [window for block in self._clipping for window in block.windows(batch)]
        if not windows:
            return Window(np.zeros(0, np.int64), *np.zeros((2, 0, batch.loads.samples)))
        places, floor, ceiling = map(np.concatenate, zip(*windows, strict=True))
        return Window(places[places >= 0], floor[places >= 0], ceiling[places >= 0])

    def factors(self, rows: Sequence[Row]) -> tuple[Floats, Floats]:
        """(rows, buses) factors, and each row's MW with no net load and all variables at zero."""
        flows = flow_weights(rows, self.network.branch_count)
        factors = self.topology.flow_factors(flows)
        if balances := {slot: row.island for slot, row in enumerate(rows) if row.island >= 0}:
            factors[list(balances)] += self.network.delivery.toarray()[list(balances.values())]
        return factors, flows @ self.network.shifter_flow - factors @ self.withdrawal

    @cached_property
    def supplied_islands(self) -> Bools:
        """Those with a running unit or a DC line."""
        at_buses = abs(self.variables.injection) @ self.variables.running
        return np.asarray(self.network.membership @ at_buses > 0)

    def priced_buses(self, loaded: Bools) -> Bools:
        """An island with neither supply nor load is dead, and has no price."""
        has_load = self.network.membership @ (loaded | (self.withdrawal != self.network.withdrawal))
        has_load = has_load > 0
        return np.asarray(self.network.membership.T @ (self.supplied_islands | has_load) > 0)

    def _describe_rows(self, ids: Ints) -> RowBlock:
        rows = self.rows(ids)
        coefficients = self.factors(rows)[0] @ self.variables.injection
        for slot, row in enumerate(rows):
            for name, weight in row.variables.items():
                coefficients[slot, self.variables.place[name]] += weight
        penalty = np.array([row.penalty for row in rows], float)
        is_balance = np.array([row.island >= 0 for row in rows], bool)
        return RowBlock(coefficients, penalty, is_balance, [row.label for row in rows])

    def _fingerprint(self) -> str:
        """Of all that shapes the matrix and the costs, and of nothing in θ. Snapshots use it."""
        branches, network, variables = self.case.branches, self.network, self.variables
        costs, rows = variables.fingerprint(), [row.fingerprint() for row in self._standing]
        digest = hashlib.sha256(repr((costs, rows, [*map(tuple, variables.names)])).encode())
        for part in (
            *(branches.from_bus, branches.to_bus, branches.reactance, network.closed),
            *(network.island, self.case.buses.load.clip(0), self.topology.outages),
            [self[LineLimits].penalty(limit) for limit in (0, network.branch_count)],
            *(variables.injection.indptr, variables.injection.indices, variables.injection.data),
            *([network.system.data] if network.has_losses else []),
        ):
            digest.update(np.asarray(part, "<f8").tobytes() + b"|")
        return digest.hexdigest()


class RowView:
    """A program's table of rows, with what the market knows about each."""

    def __init__(self, model: MarketModel, load_map: LoadMap, table: Rows) -> None:
        self.model, self.table, self.rows = model, table, model.rows(table.ids)
        self.lower, self.upper = bounds([(row.lower, row.upper) for row in self.rows])
        lines = model.slots[model[LineLimits]]
        self.line_limits: Ints = np.sort(table.ids[lines]) - lines.start  # those with rows
        self.limits = [row.limit for row in self.rows if row.limit]  # that count as congestion
        self.limit_slots: Ints = np.flatnonzero([row.limit is not None for row in self.rows])
        factors, self._idle = model.factors(self.rows)
        self.price_slots: Ints = np.flatnonzero(factors.any(axis=1))  # those in the LMPs
        self.price_factors: Floats = factors[self.price_slots]
        self._on_load = Projection.by_weights(load_map, self.price_factors)
        self._priced_rows = [self.rows[slot] for slot in self.price_slots]

    def shift(self, batch: Batch) -> Floats:
        """(rows, samples): what each sample adds to the rows' bounds."""
        shift = self._on_load.of(
            batch.loads, self._idle[self.price_slots], self._noise(batch.loads)
        )
        if len(shift) < len(self.rows):
            shift, priced = np.repeat(-self._idle[:, None], batch.loads.samples, axis=1), shift
            shift[self.price_slots] = priced
        for block, slots in self.model.slots.items():
            if block.rows:
                block.shift_bounds(batch, shift[slots])
        return shift

    def _noise(self, loads: Loads) -> Floats | None:
        """The bus noise's MW on the priced rows, where screening can share the work."""
        if loads.samples < LARGE_BATCH or not loads.scale.any():
            return None
        noise, (branches, weights) = self.model.topology.noise(loads.map), self._as_flows
        if noise.cost(len(branches)) > 2 * weights.shape[0] * len(loads.scale):
            return None
        return noise.sums(loads, branches, weights)

    @cached_property
    def _as_flows(self) -> tuple[Ints, sp.csr_array]:
        """Branches, and the priced rows' weights on their flows and then on the islands."""
        rows, network = self._priced_rows, self.model.network
        flows = flow_weights(rows, network.branch_count)
        branches = np.unique(flows.indices).astype(np.int64)
        islands = np.array([row.island for row in rows])[:, None] == np.arange(network.island_count)
        return branches, sp.hstack([flows[:, branches], sp.csr_array(islands)], "csr")

    @cached_property
    def limit_keys(self) -> Keys:
        """Random, and the same for a limit in every topology."""
        return random_keys("0", np.array([hash(limit) for limit in self.limits], np.int64))
