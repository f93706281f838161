"""Turn what powerio read into a `Case`."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import count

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
from lmpcast.formats.cases.exchange.branches import Branch, plain_branch, switch, windings
from lmpcast.formats.cases.exchange.network import Network, Record
from lmpcast.formats.cases.matpower.costs import CostError, read_cost

_RAW_FORMATS = ("psse", "psse-rawx")
_SCHEDULED_DC = (*_RAW_FORMATS, "pslf")  # they state a DC line's flow, not its limits
# These name their buses and do not number them.
_NAMED = ("xiidm", "jiidm", "cgmes", "pypsa-csv")
_RAMP_MINUTES = {"ramp_agc": 1, "ramp_10": 10, "ramp_30": 30}
_NO_ANGLE_LIMIT = 359.999  # degrees; 360 comes back from radians a little off


def build_case(network: Network, name: str) -> tuple[Case, frozenset[int]]:
    """With the units for which the source has no cost. Theirs is zero in the case."""
    tables = network.tables
    if not tables["buses"]:
        raise InputError("it has no buses")
    is_raw = tables["source_format"] in _RAW_FORMATS
    threes = [one.get("value", one) for one in tables["transformers_3w"]]
    first_star = max(bus["id"] for bus in tables["buses"]) + 1
    legs = [
        leg for star, one in enumerate(threes, first_star) for leg in windings(one, star, is_raw)
    ]
    buses = _Buses(tables, legs)
    branches = [plain_branch(record, is_raw) for record in tables["branches"]]
    branches += legs + [switch(record, is_raw) for record in tables["switches"]]
    units = tables["generators"]
    case = Case(
        name=name,
        base_mva=float(tables["base_mva"]),
        buses=buses.table,
        generators=_generators(units, buses, _unit_names(tables)),
        branches=_branches(branches, buses),
        dc_lines=_dc_lines(tables["hvdc"], buses, tables["source_format"] in _SCHEDULED_DC),
        unmodelled=network.left_out + ("storage",) * bool(tables["storage"]),
    )
    return case, frozenset(row for row, unit in enumerate(units) if not unit.get("cost"))


class _Buses:
    """The source's, then the star points of its three-winding transformers."""

    def __init__(self, tables: Record, legs: Sequence[Branch]) -> None:
        records = list(tables["buses"])
        self._row_of = {bus["id"]: row for row, bus in enumerate(records)}
        for first in range(0, len(legs), 3):
            three = legs[first : first + 3]
            ends = self.rows([leg.from_bus for leg in three])
            is_fed = any(
                leg.in_service and records[end]["kind"] != "ISOLATED"
                for leg, end in zip(three, ends, strict=True)
            )
            star = {"id": three[0].to_bus, "kind": "PQ" if is_fed else "ISOLATED", "name": ""}
            self._row_of[three[0].to_bus] = len(records)
            records.append(records[ends[0]] | star | {"uid": ""})
        is_named = tables["source_format"] in _NAMED
        self.table = Buses(
            number=np.array([bus["id"] for bus in records], np.int64),
            in_service=np.array([bus["kind"] != "ISOLATED" for bus in records]),
            load=self._sums(tables["loads"], "p", "load"),
            shunt=self._sums(tables["shunts"], "g", "shunt"),
            area=np.array([bus["area"] for bus in records], np.int64),
            zone=np.array([bus["zone"] for bus in records], np.int64),
            names=_names([bus.get("name") or (bus.get("uid") or "") * is_named for bus in records]),
        )

    def rows(self, numbers: Sequence[int]) -> Ints:
        """powerio has checked that each is a bus."""
        return np.array([self._row_of[number] for number in numbers], np.int64)

    def _sums(self, records: Sequence[Record], key: str, noun: str) -> Floats:
        mw = _column(records, key) * _flags(records)
        _require(np.isfinite(mw), noun, "its MW are not a finite number")
        sums = np.bincount(self.rows([one["bus"] for one in records]), mw, len(self._row_of))
        return sums.astype(np.float64)


def _generators(units: Sequence[Record], buses: _Buses, names: Sequence[str]) -> Generators:
    bus = buses.rows([unit["bus"] for unit in units])
    in_service = _flags(units) & buses.table.in_service[bus]
    minimum, maximum = _column(units, "pmin"), _column(units, "pmax")
    costs, faults = [], {}
    for row, unit in enumerate(units):
        try:
            costs.append(_cost(unit, minimum[row], maximum[row]))
        except CostError as cause:
            faults[row] = f"generator {row + 1}, at bus {unit['bus']}: {cause}"
            if in_service[row]:
                raise InputError(faults[row]) from None
            costs.append(PolynomialCost())
            minimum[row] = maximum[row] = 0.0
    ramps = np.array([_ramp(unit.get("caps") or {}) for unit in units], np.float64)
    return Generators(bus, in_service, minimum, maximum, ramps, tuple(costs), _names(names), faults)


def _cost(record: Record, minimum: float, maximum: float) -> Cost:
    if not (minimum <= maximum and minimum < np.inf and maximum > -np.inf):
        raise CostError(f"no output lies from its minimum {minimum:g} to its maximum {maximum:g}")
    if not (cost := record.get("cost")):
        return PolynomialCost()
    row = [cost["model"], 0, 0, cost["ncost"], *cost["coeffs"]]
    try:
        return read_cost([*map(float, row)], minimum, maximum)
    except CostError as cause:
        raise CostError(f"its cost is unusable: {cause}") from None


def _ramp(stated: Mapping[str, float | None]) -> float:
    rates = (float(stated.get(key) or 0) / minutes for key, minutes in _RAMP_MINUTES.items())
    return next((rate for rate in rates if rate > 0), np.nan)


def _unit_names(tables: Record) -> list[str]:
    """In a RAW file, BUS_ID. powerio drops an id that is the lowest one free at the bus."""
    units, made_up = tables["generators"], set(tables.get("generated_uids") or ())
    if tables["source_format"] not in _RAW_FORMATS:
        return ["" if unit.get("uid") in made_up else unit.get("uid") or "" for unit in units]
    stated = {
        one["component"]["local_id"]: one["properties"].get("psse_eqid")
        for one in (tables.get("detailed_connectivity") or {}).get("component_metadata", ())
        if one["component"]["component_type"] == "generator"
    }
    taken: defaultdict[int, set[str]] = defaultdict(set)
    names = []
    for unit in units:
        used = taken[unit["bus"]]
        own = stated.get(unit["uid"]) or next(str(n) for n in count(1) if str(n) not in used)
        used.add(own)
        names.append(f"{unit['bus']}_{own.strip()}")
    return names


def _branches(branches: Sequence[Branch], buses: _Buses) -> Branches:
    from_bus = buses.rows([one.from_bus for one in branches])
    to_bus = buses.rows([one.to_bus for one in branches])
    numbers = [(one.reactance, one.shift, one.rating, *one.angles) for one in branches]
    reactance, shift, rating, low, high = np.array(numbers, np.float64).reshape(-1, 5).T.copy()
    _require(np.isfinite(reactance + shift), "branch", "its reactance or shift is not finite")
    _require(rating >= 0, "branch", "its rating is negative or not a number")
    _require(low <= high, "branch", "no angle lies within its limits")
    is_limited = (low != 0) | (high != 0)
    is_live = buses.table.in_service[from_bus] & buses.table.in_service[to_bus]
    return Branches(
        from_bus=from_bus,
        to_bus=to_bus,
        in_service=np.array([one.in_service for one in branches], bool) & is_live,
        reactance=reactance,
        shift=np.radians(shift),
        rating=np.where(rating == 0, np.inf, rating),
        angle_minimum=np.where(is_limited & (low > -_NO_ANGLE_LIMIT), np.radians(low), -np.inf),
        angle_maximum=np.where(is_limited & (high < _NO_ANGLE_LIMIT), np.radians(high), np.inf),
        names=_names([one.name for one in branches]),
        resistance=np.array([one.resistance for one in branches], np.float64),
    )


def _dc_lines(lines: Sequence[Record], buses: _Buses, are_scheduled: bool) -> DcLines:
    from_bus, to_bus = (buses.rows([line[end] for line in lines]) for end in ("from", "to"))
    in_service = _flags(lines) & buses.table.in_service[from_bus] & buses.table.in_service[to_bus]
    keys = ("pmin", "pmax", "loss0", "loss1", "pf", "pt")
    minimum, maximum, fixed_loss, loss_share, sent, received = (_column(lines, key) for key in keys)
    if are_scheduled:
        minimum, maximum, fixed_loss = sent, sent.copy(), sent - received
    _require(np.isfinite(fixed_loss) & (loss_share < 1), "DC line", "its losses are impossible")
    costs = []
    for row, line in enumerate(lines):
        try:
            costs.append(_cost(line, minimum[row], maximum[row]))
        except CostError as cause:
            raise InputError(f"DC line {row + 1}: {cause}") from None
    limits = minimum, maximum
    return DcLines(from_bus, to_bus, in_service, *limits, fixed_loss, loss_share, tuple(costs))


def _column(records: Sequence[Record], key: str) -> Floats:
    return np.array([float(record[key]) for record in records], np.float64)  # "Infinity" is text


def _flags(records: Sequence[Record]) -> Bools:
    return np.array([record["in_service"] for record in records], bool)


def _names(names: Sequence[str]) -> tuple[str, ...]:
    return tuple(name.strip() for name in names) if any(names) else ()


def _require(valid: Bools, noun: str, cause: str) -> None:
    if not valid.all():
        raise InputError(f"{noun} {np.argmin(valid) + 1}: {cause}")
