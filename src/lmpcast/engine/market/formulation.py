"""The market's levels and standing rows, as in section II of the paper.

Limits on branches, before and after an outage, get their rows later: see flow_limits.py.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from lmpcast.engine.dictionary.program import UNLIMITED, Label
from lmpcast.engine.errors import InputError
from lmpcast.engine.grid.case import Case, Interface, PolynomialCost
from lmpcast.engine.market.conditions import Conditions
from lmpcast.engine.market.levels import Level, Name
from lmpcast.engine.market.units import Units


@dataclass(frozen=True)
class Row:
    """Its value is an island's net injection, plus weighted flows, plus weighted levels."""

    label: Label
    lower: float
    upper: float
    penalty: float
    island: int = -1
    flows: Mapping[int, float] = field(default_factory=dict)
    levels: Mapping[Name, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Formulation:
    levels: list[Level]
    balances: list[Row]
    requirements: list[Row]
    headroom: dict[int, Row]  # by generator
    interfaces: list[Row]

    @property
    def rows(self) -> list[Row]:
        return [*self.balances, *self.requirements, *self.headroom.values(), *self.interfaces]


def energy_and_reserve(
    case: Case, units: Units, now: Conditions, islands: int, balance: float, line: float
) -> Formulation:
    """`balance` and `line` are penalties."""
    interfaces = [
        _limited(one, now.interface_limits.get(at)) for at, one in enumerate(case.interfaces)
    ]
    awards = reserve_offers(case, units, now)
    return Formulation(
        levels=[*energy_offers(case, units), *dc_transfers(case), *awards],
        balances=[power_balance(island, balance) for island in range(islands)],
        requirements=reserve_requirements(case, now, awards, interfaces),
        headroom=headroom(case, units, awards),
        interfaces=[interface_limit(interface, line) for interface in interfaces],
    )


def energy_offers(case: Case, units: Units) -> list[Level]:
    """A unit that is not committed is bound for zero, which it reaches at its ramp."""
    return [
        Level(
            Name("generator", unit),
            units.costs[unit],
            minimum=units.minimum[unit] if units.committed[unit] else 0.0,
            maximum=units.maximum[unit] if units.committed[unit] else 0.0,
            ramp=units.ramp[unit],
            injections=((case.generators.bus[unit], 1.0),),
            running=units.committed[unit],
            is_two_way=units.minimum[unit] < 0 < units.maximum[unit],
        )
        for unit in np.flatnonzero(units.has_column).tolist()
    ]


def dc_transfers(case: Case) -> list[Level]:
    lines, live = case.dc_lines, case.buses.in_service
    return [
        Level(
            Name("dc_line", line),
            lines.costs[line],
            lines.minimum[line],
            lines.maximum[line],
            is_two_way=lines.minimum[line] < 0 < lines.maximum[line],
            injections=(
                (lines.from_bus[line], -1.0),
                (lines.to_bus[line], 1 - lines.loss_share[line]),
            ),
        )
        for line in np.flatnonzero(
            lines.in_service & live[lines.from_bus] & live[lines.to_bus]
        ).tolist()
    ]


def reserve_offers(case: Case, units: Units, now: Conditions) -> list[Level]:
    awards = []
    for product, terms in enumerate(case.reserves.products):
        can_supply = units.committed if terms.spinning else units.available
        for unit in range(len(terms.cap)):
            cap = now.reserve_cap.get((product, unit), terms.cap[unit])
            if max(cap, terms.cap[unit]) > 0 and (units.has_column[unit] or not terms.spinning):
                offer = PolynomialCost(
                    linear=now.reserve_offer.get((product, unit), terms.offer[unit])
                )
                cap = cap if can_supply[unit] else 0.0
                awards.append(Level(Name("reserve", unit, product), offer, 0.0, cap))
    return awards


def power_balance(island: int, penalty: float) -> Row:
    return Row(Label("balance", str(island + 1)), 0.0, 0.0, penalty, island=island)


def reserve_requirements(
    case: Case, now: Conditions, awards: list[Level], interfaces: list[Interface]
) -> list[Row]:
    """awards + (import limit - import) ≥ requirement, where there is an interface."""
    rows = []
    for place, need in enumerate(case.reserves.requirements):
        names = [award.name for award in awards]
        counted = {n: 1.0 for n in names if n.product in need.products and need.generators[n.item]}
        mw, flows = now.requirement.get(place, need.mw), {}
        if need.interface is not None:
            mw -= interfaces[need.interface].upper
            flows = _flows(interfaces[need.interface], -1.0)
        label = Label("requirement", need.name)
        rows.append(Row(label, mw, np.inf, need.penalty, flows=flows, levels=counted))
    return rows


def headroom(case: Case, units: Units, awards: list[Level]) -> dict[int, Row]:
    """output + awards ≤ maximum. It is hard: its penalty exceeds all that an award can earn."""
    offers = [award.cost.linear for award in awards if isinstance(award.cost, PolynomialCost)]
    earnings = sum(need.penalty for need in case.reserves.requirements) - min([0.0, *offers])
    sharing: dict[int, dict[Name, float]] = {}
    for award in awards:
        unit = award.name.item
        output = {Name("generator", unit): 1.0} if units.has_column[unit] else {}
        sharing.setdefault(unit, output)[award.name] = 1.0
    return {
        unit: Row(
            Label("headroom", str(unit + 1)),
            -np.inf,
            min(units.maximum[unit], UNLIMITED),
            penalty=2 * earnings + 1,
            levels=levels,
        )
        for unit, levels in sorted(sharing.items())
    }


def interface_limit(interface: Interface, penalty: float) -> Row:
    label = Label("interface", interface.name)
    return Row(label, interface.lower, interface.upper, penalty, flows=_flows(interface, 1.0))


def _limited(interface: Interface, limits: tuple[float, float] | None) -> Interface:
    lower, upper = limits or (interface.lower, interface.upper)
    if not lower <= upper:
        raise InputError(
            f"interface {interface.name!r}: its lower limit of {lower:g} MW is over its upper "
            f"limit of {upper:g} MW"
        )
    return replace(interface, lower=lower, upper=upper)


def _flows(interface: Interface, sign: float) -> dict[int, float]:
    flows: dict[int, float] = {}
    for branch, weight in zip(interface.branches.tolist(), interface.signs.tolist(), strict=True):
        flows[branch] = flows.get(branch, 0.0) + sign * weight
    return flows
