"""An IIDM or CGMES network, as the DC load flow of PowSyBl sees it."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator
from pathlib import Path
from typing import Any

from lmpcast.formats.cases.draft import Branch, Bus, DcLine, Draft, Unit
from lmpcast.formats.cases.tools.library import using
from lmpcast.formats.cases.tools.powsybl_file import cgmes_profiles, load_network

_BASE_MVA = 100.0
_SIDES = {"": "NONE", "1": "ONE", "2": "TWO", "3": "THREE"}
_PERMANENT = -1  # a limit's acceptable duration
_UNLIMITED = 1e10
_NOT_MODELLED = (
    *("voltage_source_converters", "dc_lines", "dc_nodes"),
    *("voltage_angle_limits", "overload_management_systems"),
)


def read_iidm(data: bytes, suffix: str, name: str) -> Draft:
    with using("pypowsybl", "an IIDM network", logger="powsybl"):
        return _Reader(load_network({f"grid{suffix}": data}), name).read()


def read_cgmes(path: Path) -> Draft:
    profiles = cgmes_profiles(path)
    with using("pypowsybl", "a CGMES model", logger="powsybl"):
        return _Reader(load_network(profiles), str(path), is_cgmes=True).read()


class _Reader:
    """A `side` is "1", "2" or "3" in the names of an element's columns, or "" if it has one."""

    def __init__(self, network: Any, name: str, is_cgmes: bool = False) -> None:
        self._network, self._draft, self._is_cgmes = network, Draft(name, _BASE_MVA), is_cgmes
        levels = network.get_voltage_levels(all_attributes=True)
        self._kv: dict[str, float] = levels.nominal_v.to_dict()
        self._has_nodes = set(levels.index[levels.topology_kind == "NODE_BREAKER"])
        self._dead: Hashable = None
        self._limits = defaultdict[str, list[Any]](list)
        limits = network.get_loading_limits(all_attributes=True, show_inactive_sets=True)
        for one in limits.reset_index().itertuples():
            if one.acceptable_duration == _PERMANENT:
                self._limits[one.element_id].append(one)

    def read(self) -> Draft:
        draft = self._draft
        self._add_buses()
        transformers = self._all("2_windings_transformers")
        lines = [self._line(one) for one in self._all("lines")]
        if self._is_cgmes:  # users' files name branches by row, so each format keeps its order
            draft.branches += lines + [self._transformer(one) for one in sorted(transformers)]
        else:
            draft.branches += [self._transformer(one) for one in transformers] + lines
        halves = {one.Index: one for one in self._all("boundary_lines")}
        for tie in self._all("tie_lines"):
            pair = halves.pop(tie.boundary_line1_id), halves.pop(tie.boundary_line2_id)
            draft.branches.append(self._tie_line(self._label(tie), *pair))
        for one in self._all("3_windings_transformers"):
            draft.add_star([self._winding(one, side) for side in "123"])
        for one in self._all("switches"):
            if one.voltage_level_id not in self._has_nodes:
                ends = one.bus_breaker_bus1_id, one.bus_breaker_bus2_id
                draft.branches.append(Branch(one.Index, *ends, not one.open, 0.0, 0.0))
        self._add_injections()
        generation = self._network.get_boundary_lines_generation().target_p
        for one in halves.values():
            self._add_boundary(one, generation.get(one.Index))
        draft.dc_lines += self._hvdc_lines()
        sources = [unit.bus for unit in draft.units if unit.in_service and unit.cost is None]
        draft.switch_off_islands(sources, "no generator reaches them")
        shifters = self._network.get_phase_tap_changers()
        reading = "phase shifters are held at their taps, though they are set to regulate"
        draft.note(reading, *shifters.index[shifters.regulating])
        for kind in _NOT_MODELLED:
            draft.leave_out(kind.replace("_", " "), (one.Index for one in self._all(kind)))
        return draft

    def _all(self, kind: str) -> Iterator[Any]:
        yield from getattr(self._network, f"get_{kind}")(all_attributes=True).itertuples()

    def _label(self, one: Any) -> str:
        """CGMES ids are not meant for people."""
        return str((self._is_cgmes and one.name) or one.Index)

    def _add_buses(self) -> None:
        """The file's own buses, or where it has nodes, those that its closed switches join."""
        by_level = defaultdict(list)
        for kind, for_nodes in (("buses", True), ("bus_breaker_view_buses", False)):
            for one in self._all(kind):
                if (one.voltage_level_id in self._has_nodes) == for_nodes:
                    by_level[one.voltage_level_id].append(one)
        busbars = {one.bus_id: self._label(one) for one in [*self._all("busbar_sections")][::-1]}
        areas = {one.Index: number for number, one in enumerate(self._all("areas"), 1)}
        area_of = {
            one.voltage_level_id: areas[one.Index] for one in self._all("areas_voltage_levels")
        }
        for number, one in enumerate((one for level in self._kv for one in by_level[level]), 1):
            name, area = (
                busbars.get(one.Index, self._label(one)),
                area_of.get(one.voltage_level_id, 1),
            )
            self._draft.buses[one.Index] = Bus(number, name, area=area, load=one.fictitious_p0)

    def _terminal(self, one: Any, side: str = "") -> tuple[Hashable, bool]:
        """Its bus, and whether it is connected there."""
        has_nodes = getattr(one, f"voltage_level{side}_id") in self._has_nodes
        bus = getattr(one, f"bus{side}_id" if has_nodes else f"bus_breaker_bus{side}_id")
        if bus in self._draft.buses:
            return bus, getattr(one, f"connected{side}")
        if self._dead is None:
            self._dead = self._draft.add_bus_beside(next(iter(self._draft.buses)), "disconnected")
            self._draft.buses[self._dead].in_service = False
        return self._dead, False

    def _nominal(self, one: Any, side: str = "") -> float:
        return self._kv[getattr(one, f"voltage_level{side}_id")]

    def _rating(self, one: Any, *sides: str) -> float:
        """The least permanent limit, with amperes taken at nominal voltage."""
        limits = self._limits[one.Index]
        if selected := [limit for limit in limits if limit.selected]:
            limits = selected
        elif limits:
            reading = "branches with no group of limits selected get the least of all their groups"
            self._draft.note(reading, self._label(one))
        ratings = (
            limit.value * (self._mw_per_ampere(one, side) if limit.type == "CURRENT" else 1)
            for side in sides
            for limit in limits
            if limit.side == _SIDES[side] and limit.value < _UNLIMITED
        )
        return float(min(ratings, default=math.inf))

    def _mw_per_ampere(self, one: Any, side: str) -> float:
        return math.sqrt(3) * self._nominal(one, side) / 1000

    def _between(self, one: Any, *values: float) -> Branch:
        (start, is_on), (end, is_also_on) = self._terminal(one, "1"), self._terminal(one, "2")
        resistance, reactance, shift = values
        rating = self._rating(one, "1", "2")
        return Branch(
            self._label(one), start, end, is_on and is_also_on, resistance, reactance, rating, shift
        )

    def _line(self, one: Any) -> Branch:
        ohms = self._nominal(one, "1") * self._nominal(one, "2") / _BASE_MVA
        return self._between(one, one.r / ohms, one.x / ohms, 0.0)

    def _transformer(self, one: Any) -> Branch:
        """Its impedance is on side 2, behind a ratio rho and an angle alpha."""
        first, second = self._nominal(one, "1"), self._nominal(one, "2")
        ohms, ratio = second**2 / _BASE_MVA, one.rho * first / second
        r, x = one.r_at_current_tap / ohms, one.x_at_current_tap / ohms
        return self._between(one, r, x / ratio, -one.alpha)

    def _winding(self, one: Any, side: str) -> Branch:
        ohms = one.rated_u0**2 / _BASE_MVA
        r, x = (getattr(one, f"{part}{side}_at_current_tap") / ohms for part in "rx")
        ratio = getattr(one, f"rho{side}") * self._nominal(one, side) / one.rated_u0
        (bus, is_on), shift = self._terminal(one, side), -getattr(one, f"alpha{side}")
        name, rating = f"{one.name or one.Index}_w{side}", self._rating(one, side)
        return Branch(name, bus, None, is_on, r, x / ratio, rating, shift)

    def _tie_line(self, name: str, first: Any, second: Any) -> Branch:
        (start, is_on), (end, is_also_on) = self._terminal(first), self._terminal(second)
        ohms = self._nominal(first) * self._nominal(second) / _BASE_MVA
        near, far = complex(first.r, first.x), complex(second.r, second.x)
        z, rating = (near + far) / ohms, min(self._rating(first, ""), self._rating(second, ""))
        return Branch(name, start, end, is_on and is_also_on, z.real, z.imag, rating)

    def _add_boundary(self, one: Any, generation: float | None) -> None:
        """A line with no other half ends at a bus that stands for the grid beyond."""
        draft, (bus, is_on) = self._draft, self._terminal(one)
        beyond, ohms = draft.add_bus_beside(bus, one.Index), self._nominal(one) ** 2 / _BASE_MVA
        draft.buses[beyond].in_service = is_on
        draft.draw(f"boundary line {one.Index}", beyond, one.p0 if is_on else 0.0)
        impedance, rating = (one.r / ohms, one.x / ohms), self._rating(one, "")
        draft.branches.append(Branch(self._label(one), bus, beyond, is_on, *impedance, rating))
        if generation is not None and not math.isnan(generation):
            draft.units.append(Unit.fixed(one.Index, beyond, is_on, generation))

    def _add_injections(self) -> None:
        draft = self._draft
        for one in self._all("generators"):
            draft.units.append(Unit(one.Index, *self._terminal(one), one.min_p, one.max_p, None))
        for one in self._all("batteries"):
            draft.units.append(Unit.fixed(one.Index, *self._terminal(one), one.target_p))
        for one in self._all("loads"):
            if one.connected:
                draft.draw(f"load {one.Index}", self._terminal(one)[0], one.p0)
        for one in self._all("shunt_compensators"):
            if one.connected and not math.isnan(mw := one.g * self._nominal(one) ** 2):
                draft.draw(f"shunt {one.Index}", self._terminal(one)[0], shunt=mw)
                if mw:
                    reading = "the MW of shunts count, though not in PowSyBl's DC load flow"
                    draft.note(reading, self._label(one))

    def _hvdc_lines(self) -> Iterator[DcLine]:
        """Each is held at its set point, which the rectifier draws."""
        kinds = ("vsc_converter_stations", "lcc_converter_stations")
        stations = {one.Index: one for kind in kinds for one in self._all(kind)}
        droops = self._network.get_extensions("hvdcAngleDroopActivePowerControl")
        self._draft.leave_out("HVDC lines' AC emulation", droops.index[droops.enabled])
        for one in self._all("hvdc_lines"):
            ends = stations[one.converter_station1_id], stations[one.converter_station2_id]
            rectifier, inverter = ends[:: 1 if "SIDE_1_RECTIFIER" in one.converters_mode else -1]
            (start, is_on), (end, is_also_on) = map(self._terminal, (rectifier, inverter))
            self._draft.note("HVDC lines are held at their set points", self._label(one))
            sent = one.target_p
            direct = sent * (1 - rectifier.loss_factor / 100)
            direct -= one.r * (direct / one.nominal_v) ** 2
            loss = sent - direct * (1 - inverter.loss_factor / 100)
            yield DcLine(one.Index, start, end, is_on and is_also_on, sent, sent, loss)
