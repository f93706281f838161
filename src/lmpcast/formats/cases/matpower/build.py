"""Turn a case file's tables into a `Case`, by MATPOWER's rules."""

import math
import re

import numpy as np

from lmpcast.engine.arrays import Bools, Floats, Ints
from lmpcast.engine.errors import InputError
from lmpcast.engine.grid.case import (
    Branches,
    Buses,
    Case,
    Cost,
    DcLines,
    Generators,
    PolynomialCost,
)
from lmpcast.formats.cases.matpower.columns import BRANCH, BUS, BUS_TYPES, COST, DCLINE, GEN
from lmpcast.formats.cases.matpower.costs import CostError, read_cost
from lmpcast.formats.cases.matpower.extensions import read_interfaces, read_reserves
from lmpcast.formats.cases.matpower.fields import CaseFields, CaseTable, read_fields

_SIGNS_OF_A_CASE = re.compile("mpc|baseMVA")
_UNLIMITED_RATING = 1e10  # MW; MATPOWER drops a limit from here up
_RAMP_MINUTES = {"RAMP_AGC": 1, "RAMP_10": 10, "RAMP_30": 30}  # in order of preference

# Fields that change the dispatch in MATPOWER, or in PowerModels and its DC-grid extension.
_UNMODELLED = (
    *("A", "N", "softlims", "userfcn", "bus3p"),
    *("storage", "switch", "busdc", "convdc", "branchdc", "dcbus", "dcconv", "dcbranch"),
)


def parse_case(text: str, name: str) -> Case:
    """Read the text of a case file. `name` is what error messages call it."""
    if not _SIGNS_OF_A_CASE.search(text):
        raise InputError(f"{name}: not a MATPOWER case: it has neither mpc nor baseMVA")
    return case_of(read_fields(text, name))


def case_of(fields: CaseFields) -> Case:
    for field in ("baseMVA", "bus", "gen", "branch"):
        if fields.get(field) is None:
            raise fields.fault(f"not a whole MATPOWER case: it defines no {field}")
    version = _version(fields)
    buses = _buses(fields)
    return Case(
        name=fields.source,
        base_mva=_base_mva(fields),
        buses=buses,
        generators=_generators(fields, buses, version),
        branches=_branches(fields, buses, version),
        dc_lines=_dc_lines(fields, buses),
        reserves=read_reserves(fields, version),
        interfaces=read_interfaces(fields, len(fields.table("branch", BRANCH))),
        unmodelled=tuple(field for field in _UNMODELLED if fields.has(field)),
    )


def _version(fields: CaseFields) -> int:
    stated = fields.get("version")
    if stated is None:
        return 2 if fields.table("gen", GEN).has("APF") else 1
    if isinstance(stated, np.ndarray) and stated.size == 1:
        stated = f"{stated.item():g}"
    if not isinstance(stated, str) or stated not in ("1", "2"):
        raise fields.fault("version must be '1' or '2'")
    return int(stated)


def _base_mva(fields: CaseFields) -> float:
    base = fields.get("baseMVA")
    if not isinstance(base, np.ndarray) or base.size != 1 or not 0 < base.item() < math.inf:
        raise fields.fault("baseMVA must be one positive number")
    return float(base.item())


def _buses(fields: CaseFields) -> Buses:
    table = fields.table("bus", BUS)
    if len(table) == 0:
        raise fields.fault("the bus table is empty")
    number, kind = table.integers("BUS_I"), table.integers("BUS_TYPE")
    table.require(number >= 0, "the bus number {} is negative", number)
    table.require_distinct(number, "bus {} is also in row {}", number)
    table.require(np.isin(kind, list(BUS_TYPES.values())), "BUS_TYPE is {}, not 1 to 4", kind)
    return Buses(
        number=number,
        in_service=kind != BUS_TYPES["NONE"],
        load=table.finite("PD"),
        shunt=table.finite("GS"),
        area=table.integers("BUS_AREA"),
        zone=table.integers("ZONE"),
        names=fields.names("bus_name", len(table)),
    )


def _bus_rows(table: CaseTable, column: str, buses: Buses) -> Ints:
    wanted = table.integers(column)
    order = np.argsort(buses.number)
    rows: Ints = order.take(np.searchsorted(buses.number, wanted, sorter=order), mode="clip")
    table.require(buses.number[rows] == wanted, f"{column} {{}} is not in the bus table", wanted)
    return rows


def _generators(fields: CaseFields, buses: Buses, version: int) -> Generators:
    table = fields.table("gen", GEN)
    bus = _bus_rows(table, "GEN_BUS", buses)
    in_service = (table.finite("GEN_STATUS") > 0) & buses.in_service[bus]
    minimum, maximum = table.limit("PMIN"), table.limit("PMAX")
    costs, faults = _offers(table, fields.table("gencost", COST), in_service, "generator")
    minimum[list(faults)] = maximum[list(faults)] = 0
    return Generators(
        bus=bus,
        in_service=in_service,
        minimum=minimum,
        maximum=maximum,
        ramp_per_minute=_ramps(table) if version == 2 else np.full(len(table), np.nan),
        costs=costs if fields.has("gencost") else None,
        names=fields.names("gen_name", len(table)),
        faults=faults,
    )


def _offers(
    table: CaseTable, cost_table: CaseTable, in_service: Bools, noun: str
) -> tuple[tuple[Cost, ...], dict[int, str]]:
    """Each row's cost, and the faults in limits or cost of the rows that are out of service."""
    if 0 < len(cost_table) < len(table):
        raise InputError(
            f"{table.source}: {cost_table.name} has {len(cost_table)} rows, "
            f"but {table.name} has {len(table)}"
        )
    costs: list[Cost] = [PolynomialCost()] * len(table)
    faults: dict[int, str] = {}
    limits = zip(table.limit("PMIN").tolist(), table.limit("PMAX").tolist(), strict=True)
    for row, (minimum, maximum) in enumerate(limits):
        fault = None
        if minimum > maximum or minimum == math.inf or maximum == -math.inf:
            fault = table.fault(row, f"no output lies from PMIN {minimum:g} to PMAX {maximum:g}")
        elif len(cost_table):
            try:
                costs[row] = read_cost(cost_table.values[row].tolist(), minimum, maximum)
            except CostError as cause:
                fault = cost_table.fault(row, f"the cost of {noun} {row + 1} is unusable: {cause}")
        if fault is not None:
            if in_service[row]:
                raise fault
            faults[row] = str(fault)
    return tuple(costs), faults


def _ramps(table: CaseTable) -> Floats:
    ramp = np.full(len(table), np.nan)
    for column, minutes in _RAMP_MINUTES.items():
        if table.has(column):
            mw = table.raw(column)  # 0 and NaN both mean that none is given
            table.require(~(mw < 0), f"{column} is negative ({{}})", mw)
            ramp = np.where(np.isnan(ramp) & (mw > 0), mw / minutes, ramp)
    return ramp


def _branches(fields: CaseFields, buses: Buses, version: int) -> Branches:
    table = fields.table("branch", BRANCH)
    from_bus, to_bus = _bus_rows(table, "F_BUS", buses), _bus_rows(table, "T_BUS", buses)
    connected = buses.in_service[from_bus] & buses.in_service[to_bus]
    tap, rating = table.finite("TAP"), table.limit("RATE_A")
    table.require(rating >= 0, "RATE_A is negative ({})", rating)
    angle_minimum, angle_maximum = _angle_limits(table, version)
    return Branches(
        from_bus=from_bus,
        to_bus=to_bus,
        in_service=(table.finite("BR_STATUS") != 0) & connected,
        reactance=table.finite("BR_X") * np.where(tap == 0, 1, tap),
        shift=np.radians(table.finite("SHIFT")),
        rating=np.where((rating == 0) | (rating >= _UNLIMITED_RATING), np.inf, rating),
        angle_minimum=angle_minimum,
        angle_maximum=angle_maximum,
        names=fields.names("branch_name", len(table)),
        resistance=table.raw("BR_R"),
    )


def _angle_limits(table: CaseTable, version: int) -> tuple[Floats, Floats]:
    """The rule of MATPOWER's makeAang: a lone 0 is a limit, and so is 360 opposite a real one."""
    if version == 1 or not table.has("ANGMIN"):
        return np.full(len(table), -np.inf), np.full(len(table), np.inf)
    low, high = table.limit("ANGMIN"), table.limit("ANGMAX")
    valid = (low <= high) & (low < np.inf) & (high > -np.inf)
    table.require(valid, "no angle lies from ANGMIN {} to ANGMAX {}", low, high)
    limited = ~(((low == 0) & (high == 0)) | ((low <= -360) & (high >= 360)))
    return (
        np.where(limited & (low >= -360), np.radians(low), -np.inf),
        np.where(limited & (high <= 360), np.radians(high), np.inf),
    )


def _dc_lines(fields: CaseFields, buses: Buses) -> DcLines:
    table = fields.table("dcline", DCLINE)
    from_bus, to_bus = _bus_rows(table, "F_BUS", buses), _bus_rows(table, "T_BUS", buses)
    connected = buses.in_service[from_bus] & buses.in_service[to_bus]
    in_service = (table.finite("BR_STATUS") > 0) & connected
    fixed_loss, loss_share = table.finite("LOSS0"), table.finite("LOSS1")
    table.require(loss_share < 1, "LOSS1 is {}, but a share must be under 1", loss_share)
    costs, faults = _offers(table, fields.table("dclinecost", COST), in_service, "DC line")

    def at_from_bus(column: str) -> Floats:
        """MATPOWER applies a negative limit at the to-bus, where reverse flow enters."""
        limit = table.limit(column)
        limit[list(faults)] = 0
        return np.where(limit < 0, (limit + fixed_loss) / (1 - loss_share), limit)

    minimum, maximum = at_from_bus("PMIN"), at_from_bus("PMAX")
    table.require((minimum <= maximum) | ~in_service, "the losses leave no flow within the limits")
    return DcLines(from_bus, to_bus, in_service, minimum, maximum, fixed_loss, loss_share, costs)
