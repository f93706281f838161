"""A market in one interval, compiled to the parametric program.

Row ids: the standing rows (balances, requirements, headroom, interfaces), then the flow limits. A
row's *factors* say how its value changes with each bus's injection, so that the LMPs are the row
prices times the factors.
"""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from lmpcast.engine.arrays import Bools, Floats, Ints
from lmpcast.engine.dictionary.program import UNLIMITED, Label, Program, RowBlock, make_columns
from lmpcast.engine.grid.case import Case
from lmpcast.engine.grid.topology import Topology
from lmpcast.engine.market.flow_limits import FlowLimits, label
from lmpcast.engine.market.formulation import Formulation
from lmpcast.engine.market.levels import Levels, Name
from lmpcast.engine.market.limit import Limit
from lmpcast.engine.recent import Recent

AT_LIMIT = 1e-5  # MW: a value this near its limit is at it, and one further past it breaks it


@dataclass(frozen=True, eq=False)
class RowTerms:
    """A row's value is idle + factors · (what the levels put in - net load) + direct · levels."""

    lower: Floats
    upper: Floats
    penalty: Floats
    idle: Floats
    factors: Floats  # (rows, buses)
    limits: list[Limit]  # of the rows from the first interface on


class MarketModel:
    def __init__(
        self, case: Case, topology: Topology, formulation: Formulation, flow_limits: FlowLimits
    ) -> None:
        self.case, self.topology, self.flow_limits = case, topology, flow_limits
        self.network = network = topology.network
        self.levels = Levels(formulation.levels, network.bus_count)
        self._rows = formulation.rows
        self.derived = Recent(8)  # what one run builds on this model, the next can use
        self.standing, self.islands = len(self._rows), network.island_count
        self.requirements = slice(self.islands, self.islands + len(formulation.requirements))
        self.headroom = slice(self.requirements.stop, self.standing - len(formulation.interfaces))
        self.headroom_slot = {
            unit: self.headroom.start + at for at, unit in enumerate(formulation.headroom)
        }

        units, links = len(case.generators.bus), case.dc_lines
        self.unit_levels = self.levels.places("generator", units)
        self.link_levels = self.levels.places("dc_line", len(links.from_bus))
        awards = [
            self.levels.places("reserve", units, p) for p in range(len(case.reserves.products))
        ]
        self.award_levels: Ints = np.array(awards, np.int64).reshape(len(awards), units)
        # Drawn whatever the load: shunts, and DC lines' fixed losses.
        losses = np.bincount(
            links.to_bus, links.fixed_loss * (self.link_levels >= 0), network.bus_count
        )
        self.withdrawal: Floats = np.where(case.buses.in_service, case.buses.shunt, 0.0) + losses

        curves = self.levels.curves
        fingerprint = self._fingerprint(
            repr([[(s.cost, s.curvature, s.start) for s in c] for c in curves])
        )
        self.program = Program(
            fingerprint=fingerprint,
            columns=make_columns(curves, fingerprint),
            level_labels=[self._label(name) for name in self.levels.names],
            row_count=self.standing + flow_limits.count,
            standing_rows=self.standing,
            describe_rows=self._describe_rows,
        )

    def terms(self, ids: Ints) -> RowTerms:
        """`ids` must list standing rows first."""
        standing, limits = ids[ids < self.standing], ids[ids >= self.standing] - self.standing
        rows = [self._rows[row] for row in standing]
        flows = sp.vstack(
            [self._standing_flows[standing], self.flow_limits.flows(limits)], format="csr"
        )
        factors = self.topology.flow_factors(flows)
        for slot, row in enumerate(rows):
            if row.island >= 0:
                factors[slot] = self.network.island == row.island
        lower, upper = self.flow_limits.bounds(limits)
        interfaces = standing[standing >= self.headroom.stop] - self.headroom.stop
        return RowTerms(
            lower=np.append([row.lower for row in rows], lower).clip(-UNLIMITED, UNLIMITED),
            upper=np.append([row.upper for row in rows], upper).clip(-UNLIMITED, UNLIMITED),
            penalty=np.append([row.penalty for row in rows], self.flow_limits.penalty(limits)),
            idle=flows @ self.network.shifter_flow - factors @ self.withdrawal,
            factors=factors,
            limits=[Limit(interface=at) for at in interfaces.tolist()]
            + self.flow_limits.names(limits),
        )

    @cached_property
    def interface_flows(self) -> sp.csr_array:
        """(interfaces, branches)."""
        return self._standing_flows[self.headroom.stop :]

    @cached_property
    def award_coverage(self) -> Bools:
        """(products, generators, requirements): whether such an award counts for it."""
        needs = self.case.reserves.requirements
        coverage = np.zeros((*self.award_levels.shape, len(needs)), bool)
        for place, need in enumerate(needs):
            coverage[list(need.products), :, place] = need.generators
        return coverage

    @cached_property
    def supplied_islands(self) -> Bools:
        """Those with a running unit or a DC line."""
        at_buses = abs(self.levels.injection) @ self.levels.running
        return np.asarray(self.network.membership @ at_buses > 0)

    def priced_buses(self, loaded: Bools) -> Bools:
        """An island with neither supply nor load is dead, and has no price."""
        has_load = self.network.membership @ (loaded | (self.withdrawal != 0)) > 0
        return np.asarray(self.network.membership.T @ (self.supplied_islands | has_load) > 0)

    @cached_property
    def _standing_flows(self) -> sp.csr_array:
        flows = sp.dok_array((self.standing, self.network.branch_count))
        for slot, row in enumerate(self._rows):
            for branch, weight in row.flows.items():
                flows[slot, branch] = weight
        return flows.tocsr()

    def _describe_rows(self, ids: Ints) -> RowBlock:
        terms, standing = self.terms(ids), [self._rows[row] for row in ids[ids < self.standing]]
        coefficients = terms.factors @ self.levels.injection
        for slot, row in enumerate(standing):
            for name, weight in row.levels.items():
                coefficients[slot, self.levels.place[name]] += weight
        limits = self.flow_limits.names(ids[len(standing) :] - self.standing)
        labels = [row.label for row in standing] + [label(limit) for limit in limits]
        return RowBlock(coefficients, terms.penalty, ids < self.islands, labels)

    def _label(self, name: Name) -> Label:
        product = f"{self.case.reserves.products[name.product].name}|" if name.product >= 0 else ""
        return Label(name.kind, f"{product}{name.item + 1}")

    def _fingerprint(self, costs: str) -> str:
        """Of all that shapes the matrix and the costs, and of nothing in θ."""
        branches, network, injection = self.case.branches, self.network, self.levels.injection
        rows = [
            (row.label.kind, row.label.id, float(row.penalty), row.flows, [*map(tuple, row.levels)])
            for row in self._rows
        ]
        digest = hashlib.sha256(repr((costs, rows, [*map(tuple, self.levels.names)])).encode())
        for part in (
            *(branches.from_bus, branches.to_bus, branches.reactance, network.closed),
            *(network.island, self.case.buses.load.clip(0), self.topology.outages),
            self.flow_limits.penalty(np.array([0, network.branch_count])),
            *(injection.indptr, injection.indices, injection.data),
        ):
            digest.update(np.asarray(part, "<f8").tobytes() + b"|")
        return digest.hexdigest()
