"""Reserves, co-optimised with energy as in section II-B of the paper."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from lmpcast.engine.arrays import Bools, Floats, Ints
from lmpcast.engine.dictionary.program import UNLIMITED, Label
from lmpcast.engine.grid.case import Case, PolynomialCost
from lmpcast.engine.market.block import Batch, Block, Cleared, Row
from lmpcast.engine.market.blocks.energy import EnergyOffers, stopped_by_failures
from lmpcast.engine.market.blocks.lines import InterfaceLimits
from lmpcast.engine.market.conditions import Conditions, Units
from lmpcast.engine.market.variables import Name, Variable, Variables


class ReserveOffers(Block):
    """0 ≤ award ≤ cap. `places` is (products, generators)."""

    results = ("reserve",)

    def __init__(self, case: Case, units: Units, now: Conditions) -> None:
        self._shape = len(case.reserves.products), len(units.committed)
        self.lowest_offer, awards = 0.0, []
        for product, terms in enumerate(case.reserves.products):
            can_supply = units.committed if terms.spinning else units.available
            for unit in range(len(terms.cap)):
                cap = now.reserve_cap.get((product, unit), terms.cap[unit])
                if max(cap, terms.cap[unit]) > 0 and (units.has_column[unit] or not terms.spinning):
                    offer = now.reserve_offer.get((product, unit), terms.offer[unit])
                    name, cost = Name("reserve", unit, product), PolynomialCost(linear=offer)
                    cap = cap if can_supply[unit] else 0.0
                    awards.append(Variable(name, cost, 0.0, cap, label_prefix=f"{terms.name}|"))
                    self.lowest_offer = min(self.lowest_offer, offer)
        self.variables = awards

    def locate(self, variables: Variables) -> None:
        names = (Name("reserve", unit, product) for product, unit in np.ndindex(self._shape))
        self.places = variables.places(names).reshape(self._shape)

    def ceilings(self, batch: Batch) -> Iterator[tuple[Ints, Floats]]:
        for places in self.places:
            yield from stopped_by_failures(places, batch)

    def reserve(self, cleared: Cleared) -> Floats:
        awards = cleared.variables.at(self.places.ravel())
        return awards.reshape(*self._shape, cleared.batch.loads.samples)


class ReserveRequirements(Block):
    """awards ≥ requirement. Behind an interface, (import limit - import) counts as awards do."""

    results = ("requirement_price", "deficit")

    def __init__(
        self, case: Case, now: Conditions, offers: ReserveOffers, interfaces: InterfaceLimits
    ) -> None:
        self._offers, self._needs, rows = offers, case.reserves.requirements, []
        names = [award.name for award in offers.variables]
        for place, need in enumerate(self._needs):
            counted = (n for n in names if n.product in need.products and need.generators[n.item])
            mw, flows = now.requirement.get(place, need.mw), {}
            if need.interface is not None:
                imports = interfaces.rows[need.interface]
                mw -= imports.upper
                flows = {
                    line: 0.0 - sign for line, sign in interfaces.signs[need.interface].items()
                }
            label, awards = Label("requirement", need.name), dict.fromkeys(counted, 1.0)
            rows.append(Row(label, mw, np.inf, need.penalty, flows=flows, variables=awards))
        self.rows = rows

    @cached_property
    def coverage(self) -> Bools:
        """(products, generators, requirements): whether such an award counts for it."""
        coverage = np.zeros((*self._offers.places.shape, len(self._needs)), bool)
        for place, need in enumerate(self._needs):
            coverage[list(need.products), :, place] = need.generators
        return coverage

    def requirement_price(self, cleared: Cleared) -> Floats:
        return np.maximum(cleared.prices, 0.0)

    def deficit(self, cleared: Cleared) -> Floats:
        return cleared.excess()

    def explain(self, row: Row, value: float, excess: str) -> str:
        return f"reserve requirement {row.label.id!r} is short by {excess}"


class Headroom(Block):
    """output + awards ≤ maximum. It is hard: its penalty exceeds all that an award can earn.

    Only a unit that its ramp holds too high breaks it. That is not a choice, so it is not charged.
    """

    def __init__(
        self, units: Units, energy: EnergyOffers, offers: ReserveOffers, needs: ReserveRequirements
    ) -> None:
        penalty = 2 * (sum(need.penalty for need in needs.rows) - offers.lowest_offer) + 1
        sharing: dict[int, dict[Name, float]] = {}
        for name in (award.name for award in offers.variables):
            sharing.setdefault(name.item, energy.outputs({name.item: 1.0}))[name] = 1.0
        self._units, self._maximum = sorted(sharing), units.maximum.clip(None, UNLIMITED)
        self.rows = [
            Row(
                Label("headroom", str(unit + 1)),
                -np.inf,
                self._maximum[unit],
                penalty,
                variables=sharing[unit],
                is_charged=False,
            )
            for unit in self._units
        ]

    def shift_bounds(self, batch: Batch, shift: Floats) -> None:
        """A curtailable unit's maximum falls to its available capacity."""
        if self.rows and len(curtailable := batch.loads.map.curtailable):
            units, rows, places = np.intersect1d(self._units, curtailable, return_indices=True)
            shift[rows] += np.minimum(batch.loads.available[places] - self._maximum[units, None], 0)

    def explain(self, row: Row, value: float, excess: str) -> str:
        return f"generator {row.label.id} is {excess} over its maximum"
