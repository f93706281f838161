"""A market: a grid, the limits that its dispatch respects, and the price of breaking them."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from lmpcast.engine.arrays import Bools, Floats, Ints
from lmpcast.engine.errors import InputError
from lmpcast.engine.grid.case import Case
from lmpcast.engine.grid.losses import loss_coefficients
from lmpcast.engine.grid.network import flow_limits
from lmpcast.engine.grid.topology import Topology, bridges
from lmpcast.engine.market.block import Block
from lmpcast.engine.market.blocks.constraints import Constraint, LinearConstraints
from lmpcast.engine.market.blocks.energy import DcTransfers, EnergyOffers, PowerBalance
from lmpcast.engine.market.blocks.fast_start import FastStart, FastStartUnit
from lmpcast.engine.market.blocks.lines import InterfaceLimits, LineLimits
from lmpcast.engine.market.blocks.losses import BasePoint, LossCurvature, Losses
from lmpcast.engine.market.blocks.reserves import (
    Footroom,
    Headroom,
    ReserveOffers,
    ReserveRequirements,
)
from lmpcast.engine.market.blocks.storage import Battery, Storage, StorageReserves, storage_awards
from lmpcast.engine.market.conditions import Conditions, Contingencies, Failure, Units, overlay
from lmpcast.engine.market.model import MarketModel
from lmpcast.engine.recent import Recent

MOST_KEPT, FEWEST_KEPT = 128, 4  # variants of a market, and topologies
KEPT_BYTES = 400e6  # for those topologies' dense tables
NO_OUTAGES = Contingencies(np.zeros(0, np.int64))


@dataclass(frozen=True, eq=False)
class Market:
    """Reserves and interfaces are the case's. `over` and `under` give it under other conditions."""

    case: Case
    rating: Floats  # (branches,) MW, inf where unlimited
    ramp: Floats  # (generators,) MW per interval, up and, unless `ramp_down` is given, down
    balance_penalty: float = 5000.0  # $/MWh
    line_penalty: float = 2000.0  # for branches and interfaces
    security: Contingencies | None = None
    failures: tuple[Failure, ...] = ()
    losses: Losses | None = None
    ramp_down: Floats | None = None
    reverse_rating: Mapping[int, float] = field(default_factory=dict)  # MW towards the from-bus
    storage: tuple[Battery, ...] = ()
    fast_start: tuple[FastStartUnit, ...] = ()
    constraints: tuple[Constraint, ...] = ()
    minutes: float = 5.0  # in an interval
    conditions: Conditions = field(default_factory=Conditions, init=False)
    base_point: BasePoint | None = field(default=None, init=False)  # with none, it is lossless
    _mentioned: frozenset[int] = field(default=frozenset(), init=False, repr=False)

    def blocks(self, topology: Topology) -> list[Block]:
        """The rules of the SCED. Ties and snapshots depend on the order, so new ones go last."""
        case, units, now = self.case, self.units, self.conditions
        energy, reserve = copy.copy(self._energy), ReserveOffers(case, units, now)
        interfaces = InterfaceLimits(case, now, self.line_penalty)
        storage = Storage(case, self.storage, now, self.minutes)
        awards, n_1 = storage_awards(case, storage), self.security or NO_OUTAGES
        requirements = ReserveRequirements(case, now, reserve, awards, interfaces)
        return [
            energy,
            DcTransfers(case),
            reserve,
            PowerBalance(case, topology.network, self.balance_penalty),
            requirements,
            Headroom(units, energy, reserve, requirements),
            interfaces,
            LineLimits(case, topology, self._ratings, self.line_penalty, n_1),
            LossCurvature(self.base_point, self.balance_penalty),
            Footroom(units, energy, reserve, requirements),
            storage,
            StorageReserves(case, storage, awards, self.minutes, requirements.hard_penalty),
            LinearConstraints(self.constraints, now, energy),
            FastStart(case, self.fast_start, units, (energy, reserve), self.minutes),
        ]

    def over(self, conditions: Sequence[Conditions]) -> list["Market"]:
        """The standing data under each interval's conditions, with the same units in all."""
        named = {unit for now in conditions for unit in (*now.committed, *now.generator_in_service)}
        mentioned = frozenset(unit for unit in named if not self.case.generators.in_service[unit])
        return [self._variant(now, mentioned) for now in conditions]

    def under(self, conditions: Conditions) -> "Market":
        return self.over([conditions])[0]

    def without(self, branches: Iterable[int]) -> "Market":
        """Under its present conditions, with these branches open too."""
        status = {**self.conditions.branch_in_service, **dict.fromkeys(branches, False)}
        return self._variant(replace(self.conditions, branch_in_service=status), self._mentioned)

    def around(self, base_point: BasePoint) -> "Market":
        """With its losses linearised there. A run finds each interval's base point by itself."""
        caches = Recent(MOST_KEPT), self._caches[1]
        return self._copy(
            base_point=base_point, _caches=caches, units=self.units, _energy=self._energy
        )

    def check(self) -> None:
        """Raises InputError if no dispatch can be built from this market."""
        _ = self.model
        if self.losses and not loss_coefficients(self.case).any():
            raise InputError(f"{self.case.name}: losses need resistances, and no branch has one")

    @cached_property
    def units(self) -> Units:
        ramps = self.ramp if self.ramp_down is None else self.ramp_down, self.ramp
        fast_start = [one.generator for one in self.fast_start]
        return Units.of(self.case, ramps, self.conditions, self._mentioned, fast_start)

    @cached_property
    def limited(self) -> Ints:
        """The branches whose flow has a limit."""
        limits = flow_limits(self.case, self._ratings, self._topology.network.closed)
        return np.flatnonzero(np.isfinite(limits).any(axis=0))

    @property
    def _ratings(self) -> Floats:
        """(2, branches) MW: in reverse, and forward."""
        rating = overlay(self.rating, self.conditions.rating)
        reverse = overlay(rating, self.reverse_rating, self.conditions.reverse_rating)
        return np.array([reverse, rating])

    @cached_property
    def _energy(self) -> EnergyOffers:
        """Shared by all its base points."""
        return EnergyOffers(self.case, self.units)

    @property
    def _topology(self) -> Topology:
        case, outages = self.case, (self.security or NO_OUTAGES).outages
        closed = overlay(case.branches.in_service, self.conditions.branch_in_service)
        return self._caches[1].get(closed.tobytes(), lambda: Topology(case, closed, outages))

    @cached_property
    def model(self) -> MarketModel:
        case, topology = self.case, self._topology
        if base := self.base_point:
            lossy = partial(topology.with_losses, loss_coefficients(case), base.flow)
            topology = base.topologies.get(topology, lossy)
        return MarketModel(case, topology, self.blocks(topology), base.pins if base else {})

    @cached_property
    def at_risk(self) -> Bools:
        """Which of the failures can happen: those of units that may run, and of closed branches."""
        running = self.units.committed | self.units.standby
        working = {"generator": running, "branch": self.model.network.closed}
        return np.array([working[one.kind][one.item] for one in self.failures], bool)

    @cached_property
    def _caches(self) -> tuple[Recent, Recent]:
        """Variants and topologies, shared by all variants."""
        outages = len(self.security.outages) if self.security else 0
        table_bytes = 8 * (len(self.rating) + 1) * (len(self.ramp) + outages + 100)
        size = int(np.clip(KEPT_BYTES / table_bytes, FEWEST_KEPT, MOST_KEPT))
        return Recent(size), Recent(size)

    def _variant(self, conditions: Conditions, mentioned: frozenset[int]) -> "Market":
        if (conditions, mentioned) == (self.conditions, self._mentioned):
            return self

        make = partial(self._copy, conditions=conditions, _mentioned=mentioned)
        parts = vars(conditions).values()
        key = [frozenset(part.items() if isinstance(part, Mapping) else part) for part in parts]
        return self._caches[0].get((mentioned, *key), make)

    def _copy(self, **changes: object) -> "Market":
        variant, kept = replace(self), ("conditions", "base_point", "_mentioned", "_caches")
        vars(variant).update({name: getattr(self, name) for name in kept} | changes)
        return variant


def ramp_limits(
    case: Case, minutes: float, share_per_minute: float, rates: Mapping[int, float] | None = None
) -> Floats:
    """MW per interval: the unit's own rate (MW a minute), else the case's, else a share of Pmax."""
    units = case.generators
    size = np.where(units.maximum > 0, units.maximum, np.abs(units.minimum))
    shared = size * share_per_minute if share_per_minute else np.zeros(len(size))
    rate = np.where(np.isnan(units.ramp_per_minute), shared, units.ramp_per_minute)
    return np.asarray(overlay(rate, rates or {}) * minutes, float)


def islanding_branches(case: Case) -> Bools:
    """Those whose loss would split an island of the case as it stands."""
    branches, live = case.branches, case.buses.in_service
    return bridges(case, branches.in_service & live[branches.from_bus] & live[branches.to_bus])
