"""A grid as a reader gathers it, element by element, and the checked `Case` that it becomes."""

import logging
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.cluster.hierarchy import DisjointSet

from lmpcast.engine.arrays import Bools, Ints
from lmpcast.engine.errors import InputError
from lmpcast.engine.grid.case import (
    Branches,
    Buses,
    Case,
    Cost,
    DcLines,
    Generators,
    Interface,
    PolynomialCost,
)
from lmpcast.formats.cases.matpower.costs import CostError, read_cost
from lmpcast.formats.wording import shown, some

log = logging.getLogger(__name__)

CostRow = Sequence[float]  # as in MATPOWER's gencost
_NO_ANGLE_LIMIT = 359.999  # degrees; 360 comes back from radians a little off
_NAMED = 3  # elements in a warning


def polynomial(constant: float = 0.0, linear: float = 0.0, quadratic: float = 0.0) -> CostRow:
    return 2, 0, 0, 3, quadratic, linear, constant


def piecewise(points: Sequence[Sequence[float]]) -> CostRow:
    """Through (MW, $/h) points."""
    return 1, 0, 0, len(points), *(value for point in points for value in point)


@dataclass
class Bus:
    number: int
    name: str = ""
    in_service: bool = True
    area: int = 1
    zone: int = 1
    load: float = 0.0
    shunt: float = 0.0


class Unit(NamedTuple):
    name: str
    bus: Hashable  # a key of `Draft.buses`
    in_service: bool
    minimum: float
    maximum: float
    cost: CostRow | None  # None where the source has none
    ramp: float = np.nan  # MW a minute

    @classmethod
    def fixed(cls, name: str, bus: Hashable, in_service: bool, mw: float) -> "Unit":
        return cls(name, bus, in_service, mw, mw, polynomial())


class Branch(NamedTuple):
    name: str
    from_bus: Hashable
    to_bus: Hashable
    in_service: bool
    resistance: float  # per unit
    reactance: float  # per unit, times the tap ratio
    rating: float = np.inf  # MW
    shift: float = 0.0  # degrees
    angles: tuple[float, float] = (-360.0, 360.0)


class DcLine(NamedTuple):
    name: str
    from_bus: Hashable
    to_bus: Hashable
    in_service: bool
    minimum: float
    maximum: float
    fixed_loss: float = 0.0
    loss_share: float = 0.0
    cost: CostRow | None = None


@dataclass
class Draft:
    name: str
    base_mva: float
    buses: dict[Hashable, Bus] = field(default_factory=dict)  # by the source's own id
    units: list[Unit] = field(default_factory=list)
    branches: list[Branch] = field(default_factory=list)
    dc_lines: list[DcLine] = field(default_factory=list)
    interfaces: list[Interface] = field(default_factory=list)
    unmodelled: list[str] = field(default_factory=list)
    _notes: defaultdict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    _highest: int = 0

    def add_bus_beside(self, neighbour: Hashable, name: str = "") -> Hashable:
        """One that the source lacks, such as a star point. Call it once the source's are in."""
        self._highest = (self._highest or max(bus.number for bus in self.buses.values())) + 1
        key, like = object(), self.bus(neighbour, name or "a transformer")
        self.buses[key] = Bus(self._highest, name, area=like.area, zone=like.zone)
        return key

    def bus(self, key: Hashable, user: str) -> Bus:
        if key not in self.buses:
            raise InputError(f"{user}: it is at unknown bus {shown(key)}")
        return self.buses[key]

    def draw(self, user: str, key: Hashable, load: float = 0.0, shunt: float = 0.0) -> None:
        if not np.isfinite(load + shunt):
            raise InputError(f"{user}: its MW are not a finite number")
        bus = self.bus(key, user)
        bus.load += load
        bus.shunt += shunt

    def add_star(self, legs: Sequence[Branch]) -> None:
        """A three-winding transformer. Each leg's `to_bus` is replaced by the star point."""
        star = self.add_bus_beside(legs[0].from_bus)
        self.buses[star].in_service = any(
            leg.in_service and self.bus(leg.from_bus, leg.name).in_service for leg in legs
        )
        self.branches += [leg._replace(to_bus=star) for leg in legs]

    def leave_out(self, what: str, places: Iterable[object]) -> None:
        """Of something that would change the dispatch, if it is at any place."""
        if names := [str(place) for place in places]:
            self.unmodelled.append(f"{what} ({some(names, _NAMED)})")

    def note(self, reading: str, *places: object) -> None:
        """Of a reading that the user may not expect. Each gives one warning, with its places."""
        if places:
            self._notes[reading] += map(str, places)

    def switch_off_islands(self, sources: Iterable[Hashable], why: str) -> None:
        """Those with none of these buses, if they hold any load or unit."""
        live = {key: bus for key, bus in self.buses.items() if bus.in_service}
        islands = DisjointSet(live)
        for one in self.branches:
            if one.in_service and one.from_bus in live and one.to_bus in live:
                islands.merge(one.from_bus, one.to_bus)
        fed = {islands[key] for key in sources if key in live}
        used = [key for key, bus in live.items() if bus.load or bus.shunt]
        used += [unit.bus for unit in self.units if unit.in_service and unit.bus in live]
        dead = {islands[key] for key in used} - fed if fed else set()
        for key, bus in live.items():
            if islands[key] in dead:
                bus.in_service = False
                reading = f"buses are out of service, with their loads and units, as {why}"
                self.note(reading, bus.name or bus.number)

    def case(self) -> tuple[Case, frozenset[int]]:
        """With the units for which the source has no cost. Theirs is zero in the case."""
        if not self.buses:
            raise InputError("it has no buses")
        if not 0 < self.base_mva < np.inf:
            raise InputError(f"its MVA base is {self.base_mva:g}, not a positive number")
        tables = _Tables(self)
        case = Case(
            name=self.name,
            base_mva=self.base_mva,
            buses=tables.buses,
            generators=tables.generators(self.units),
            branches=tables.branches(self.branches),
            dc_lines=tables.dc_lines(self.dc_lines),
            interfaces=tuple(self.interfaces),
            unmodelled=tuple(dict.fromkeys(self.unmodelled)),
        )
        for reading, places in self._notes.items():
            log.warning("%s: %s: %s", self.name, reading, some([*dict.fromkeys(places)], _NAMED))
        return case, frozenset(row for row, unit in enumerate(self.units) if unit.cost is None)


class _Tables:
    def __init__(self, draft: Draft) -> None:
        buses = list(draft.buses.values())
        self._row_of = {key: row for row, key in enumerate(draft.buses)}
        self.buses = Buses(
            number=_column(buses, "number", np.int64),
            in_service=_column(buses, "in_service", bool),
            load=_column(buses, "load"),
            shunt=_column(buses, "shunt"),
            area=_column(buses, "area", np.int64),
            zone=_column(buses, "zone", np.int64),
            names=_names(buses),
        )

    def generators(self, units: Sequence[Unit]) -> Generators:
        (bus,), in_service = self._connect(units, "generator", "bus")
        minimum, maximum = _column(units, "minimum"), _column(units, "maximum")
        costs, faults = [], {}
        for row, unit in enumerate(units):
            try:
                costs.append(_cost(unit))
            except CostError as cause:
                place = f"{_place('generator', row, unit)}, at bus {self.buses.number[bus[row]]}"
                faults[row] = f"{place}: {cause}"
                if in_service[row]:
                    raise InputError(faults[row]) from None
                costs.append(PolynomialCost())
                minimum[row] = maximum[row] = 0.0
        ramp, names = _column(units, "ramp"), _names(units)
        return Generators(bus, in_service, minimum, maximum, ramp, tuple(costs), names, faults)

    def branches(self, branches: Sequence[Branch]) -> Branches:
        (from_bus, to_bus), in_service = self._connect(branches, "branch", "from_bus", "to_bus")
        reactance, shift, rating = (_column(branches, k) for k in ("reactance", "shift", "rating"))
        low, high = _column(branches, "angles").reshape(-1, 2).T
        is_finite = np.isfinite(reactance + shift)
        _require(is_finite, "branch", branches, "its reactance or shift is not finite")
        _require(rating >= 0, "branch", branches, "its rating is negative or not a number")
        _require(low <= high, "branch", branches, "no angle lies within its limits")
        is_limited = (low != 0) | (high != 0)
        return Branches(
            from_bus=from_bus,
            to_bus=to_bus,
            in_service=in_service,
            reactance=reactance,
            shift=np.radians(shift),
            rating=rating,
            angle_minimum=np.where(is_limited & (low > -_NO_ANGLE_LIMIT), np.radians(low), -np.inf),
            angle_maximum=np.where(is_limited & (high < _NO_ANGLE_LIMIT), np.radians(high), np.inf),
            names=_names(branches),
            resistance=_column(branches, "resistance"),
        )

    def dc_lines(self, lines: Sequence[DcLine]) -> DcLines:
        (from_bus, to_bus), in_service = self._connect(lines, "DC line", "from_bus", "to_bus")
        limits = _column(lines, "minimum"), _column(lines, "maximum")
        losses = fixed, share = _column(lines, "fixed_loss"), _column(lines, "loss_share")
        _require(np.isfinite(fixed) & (share < 1), "DC line", lines, "its losses are impossible")
        costs = []
        for row, line in enumerate(lines):
            try:
                costs.append(_cost(line))
            except CostError as cause:
                raise InputError(f"{_place('DC line', row, line)}: {cause}") from None
        return DcLines(from_bus, to_bus, in_service, *limits, *losses, tuple(costs))

    def _connect(
        self, elements: Sequence[Unit | Branch | DcLine], noun: str, *ends: str
    ) -> tuple[list[Ints], Bools]:
        """The bus rows of each end, and whether each element and its buses are in service."""
        found, in_service = [], _column(elements, "in_service", bool)
        for end in ends:
            keys = [getattr(one, end) for one in elements]
            rows = np.array([self._row_of.get(key, -1) for key in keys], np.int64)
            for row in np.flatnonzero(rows < 0).tolist():
                place = _place(noun, row, elements[row])
                raise InputError(f"{place}: it is at unknown bus {shown(keys[row])}")
            found.append(rows)
            in_service &= self.buses.in_service[rows]
        return found, in_service


def _cost(one: Unit | DcLine) -> Cost:
    minimum, maximum = one.minimum, one.maximum
    if not (minimum <= maximum and minimum < np.inf and maximum > -np.inf):
        raise CostError(f"no output lies from its minimum {minimum:g} to its maximum {maximum:g}")
    if one.cost is None:
        return PolynomialCost()
    try:
        return read_cost([*map(float, one.cost)], minimum, maximum)
    except CostError as cause:
        raise CostError(f"its cost is unusable: {cause}") from None


def _column(elements: Sequence[object], key: str, kind: type = np.float64) -> NDArray[Any]:
    return np.array([getattr(one, key) for one in elements], kind)


def _names(elements: Sequence[Bus | Unit | Branch]) -> tuple[str, ...]:
    names = tuple(one.name.strip() for one in elements)
    return names if any(names) else ()


def _place(noun: str, row: int, element: Unit | Branch | DcLine) -> str:
    return f"{noun} {row + 1}" + (f" ({element.name[:60]})" if element.name else "")


def _require(valid: Bools, noun: str, elements: Sequence[Branch | DcLine], cause: str) -> None:
    for row in np.flatnonzero(~valid).tolist():
        raise InputError(f"{_place(noun, row, elements[row])}: {cause}")
