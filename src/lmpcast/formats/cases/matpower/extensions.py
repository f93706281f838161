"""MATPOWER's extensions: reserve zones and interface limits."""

import numpy as np

from lmpcast.engine.arrays import Bools, Floats
from lmpcast.engine.grid.case import Interface, Requirement, ReserveProduct, Reserves
from lmpcast.formats.cases.matpower.columns import GEN, INTERFACE_LIMITS, INTERFACE_MAP
from lmpcast.formats.cases.matpower.fields import CaseFields, CaseTable


def read_reserves(fields: CaseFields, version: int) -> Reserves:
    if not fields.has("reserves"):
        return Reserves()
    fields.require_parts("reserves", ("zones", "req", "cost"))
    units = fields.table("gen", GEN)
    zones = _zones(fields, len(units))
    required = fields.vector("reserves.req", "the requirement")
    if len(required) != len(zones):
        raise fields.fault(f"reserves.req has {len(required)} values for {len(zones)} zones")
    mw = required.finite("the requirement")
    required.require(mw >= 0, "the requirement is negative ({})", mw)
    offers = zones.sum(axis=0) > 0
    costs = fields.vector("reserves.cost", "the cost")
    offer = _by_generator(costs, costs.finite("the cost"), offers)
    cap = np.where(offers, np.inf, 0.0)
    if version == 2 and units.has("RAMP_10"):
        ramp = units.raw("RAMP_10")
        cap = np.where(offers & (ramp > 0), ramp, cap)
    if fields.has("reserves.qty"):
        cap = np.minimum(cap, _quantities(fields, len(costs), offers))
    requirements = (
        Requirement(f"zone{zone + 1}", float(mw[zone]), (0,), members)
        for zone, members in enumerate(zones)
    )
    return Reserves((ReserveProduct("reserve", offer, cap),), tuple(requirements))


def _zones(fields: CaseFields, generators: int) -> Bools:
    table = fields.table("reserves.zones", {})
    if (width := table.values.shape[1]) != generators:
        raise table.fault(0, f"there are {width} columns for {generators} generators")
    is_plain = np.asarray(np.isin(table.values, (0, 1)).all(axis=1))
    table.require(is_plain, "each entry must be 0 or 1")
    return table.values > 0


def _quantities(fields: CaseFields, costs: int, offers: Bools) -> Floats:
    table = fields.vector("reserves.qty", "the quantity")
    if len(table) != costs:
        raise fields.fault(f"reserves.qty has {len(table)} values, but reserves.cost has {costs}")
    mw = table.limit("the quantity")
    table.require(mw >= 0, "the quantity is negative ({})", mw)
    return _by_generator(table, mw, offers)


def _by_generator(table: CaseTable, values: Floats, offers: Bools) -> Floats:
    """The file lists every generator, or just those that are in a zone."""
    if len(values) == len(offers):
        return values
    if len(values) != offers.sum():
        counts = f"{len(offers)} generators, of which {offers.sum()} are in a zone"
        raise table.fault(0, f"there are {len(values)} values for {counts}")
    spread = np.zeros(len(offers))
    spread[offers] = values
    return spread


def read_interfaces(fields: CaseFields, branches: int) -> tuple[Interface, ...]:
    if not fields.has("if"):
        return ()
    fields.require_parts("if", ("map", "lims"))
    members = fields.table("if.map", INTERFACE_MAP)
    owner, signed = members.integers("the interface"), members.integers("the branch")
    branch = np.abs(signed)
    members.require((branch >= 1) & (branch <= branches), "the case has no branch {}", branch)
    members.require_distinct(np.c_[owner, branch], "branch {} is also in row {}", branch)

    limits = fields.table("if.lims", INTERFACE_LIMITS)
    number = limits.integers("the interface")
    limits.require_distinct(number, "interface {} is also in row {}", number)
    limits.require(np.isin(number, owner), "if.map gives interface {} no branch", number)
    lower, upper = limits.limit("the lower limit"), limits.limit("the upper limit")
    valid = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
    limits.require(valid, "no flow lies from {} to {} MW", lower, upper)
    return tuple(
        Interface(
            str(number[row]),
            branch[owner == number[row]] - 1,
            np.sign(signed[owner == number[row]]).astype(np.float64),
            float(lower[row]),
            float(upper[row]),
        )
        for row in np.argsort(number)
    )
