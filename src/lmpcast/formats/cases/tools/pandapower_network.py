"""A pandapower network, as `rundcopp` sees it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from lmpcast.engine.errors import InputError
from lmpcast.formats.cases.draft import Bus, CostRow, DcLine, Draft, Unit, piecewise, polynomial
from lmpcast.formats.cases.tools.library import using
from lmpcast.formats.cases.tools.pandapower_branches import add_branches, label
from lmpcast.formats.cases.tools.pandapower_file import load_net

Costs = dict[tuple[str, int], CostRow]

_UNITS = {"gen": 1, "ext_grid": 1, "sgen": 1, "storage": -1, "load": -1}  # the sign of p_mw
_READ = {
    *(*_UNITS, "bus", "motor", "ward", "xward", "shunt", "dcline"),
    *("line", "trafo", "trafo3w", "impedance"),
}
_REACTIVE = {"svc", "ssc"}


def read_pandapower(document: dict[str, Any], name: str) -> Draft:
    with using("pandapower", "a pandapower network"):
        net, controllers = load_net(document)
        draft = Draft(name, float(net.sn_mva))
        _add_buses(draft, net)
        _add_loads(draft, net)
        costs = _costs(net)
        draft.units += _units(draft, net, costs)
        draft.dc_lines += [_dc_line(one, costs) for one in net.dcline.itertuples()]
        add_branches(draft, net)
        slacks = [one.bus for one in _running(net.ext_grid)]
        slacks += [one.bus for one in _running(net.gen) if one.slack]
        draft.switch_off_islands(slacks, "no ext_grid or slack gen reaches them")
        draft.leave_out("controller", controllers)
        for key, table in net.items():
            if key not in _READ | _REACTIVE and "in_service" in getattr(table, "columns", ()):
                draft.leave_out(key, (one.Index for one in _running(table)))
    return draft


def _running(table: Any) -> Iterator[Any]:
    return (one for one in table.itertuples() if one.in_service)


def _number(element: Any, column: str, default: float) -> float:
    value = getattr(element, column, None)
    return default if value is None or np.isnan(value) else float(value)


def _add_buses(draft: Draft, net: Any) -> None:
    for bus in net.bus.itertuples():
        if bus.Index in draft.buses:
            raise InputError(f"two buses have the index {bus.Index}")
        zone = str(bus.zone).removesuffix(".0")
        name = bus.name if isinstance(bus.name, str) else ""
        draft.buses[bus.Index] = Bus(
            int(bus.Index) + 1,
            name,
            bool(bus.in_service),
            zone=int(zone) if zone.isdecimal() else 1,
        )


def _add_loads(draft: Draft, net: Any) -> None:
    for one in _running(net.load):
        if not _is_controllable("load", one):
            draft.draw(f"load {one.Index}", one.bus, one.p_mw * one.scaling)
    for one in _running(net.motor):
        mw = one.pn_mech_mw * one.scaling * one.loading_percent / one.efficiency_percent
        draft.draw(f"motor {one.Index}", one.bus, mw)
    for kind in ("ward", "xward"):  # the source behind an xward's impedance gives no MW
        for one in _running(net[kind]):
            draft.draw(f"{kind} {one.Index}", one.bus, one.ps_mw, one.pz_mw)
    for one in _running(net.shunt):
        mw, kv = one.p_mw * one.step, net.bus.vn_kv.get(one.bus, np.nan)
        if getattr(one, "step_dependency_table", None) is True:
            steps = net.shunt_characteristic_table.set_index(["id_characteristic", "step"])
            mw = steps.p_mw[one.id_characteristic_table, one.step]
        draft.draw(f"shunt {one.Index}", one.bus, shunt=mw * (kv / _number(one, "vn_kv", kv)) ** 2)


def _is_controllable(kind: str, element: Any) -> bool:
    if kind == "ext_grid":
        return True  # its own flag is about voltage
    if kind == "gen":
        return bool(getattr(element, "controllable", True))
    return str(getattr(element, "controllable", False)) in ("True", "1", "1.0")  # it may be NaN


def _units(draft: Draft, net: Any, costs: Costs) -> Iterator[Unit]:
    for kind, sign in _UNITS.items():
        for one in net[kind].itertuples():
            name, is_on, cost = label(kind, one), bool(one.in_service), costs.get((kind, one.Index))
            low, high = _number(one, "min_p_mw", -np.inf), _number(one, "max_p_mw", np.inf)
            if _is_controllable(kind, one):
                if is_on and costs and cost is None:
                    reading = "units with no cost are free, unless a table of units gives them one"
                    draft.note(reading, name)
                    cost = polynomial()
                if is_on and kind == "storage":
                    draft.note("storage is dispatched whatever its charge, as in pandapower", name)
                limits = (low, high) if sign > 0 else (-high, -low)
                yield Unit(name, one.bus, is_on, *limits, cost)
            elif kind == "gen":
                if is_on and one.scaling != 1:
                    draft.note("a fixed gen's scaling is ignored, as in pandapower's OPF", name)
                yield Unit(name, one.bus, is_on, one.p_mw, one.p_mw, cost or polynomial())
            elif kind != "load":
                mw = min(max(one.p_mw, low), high) if kind == "sgen" else one.p_mw
                yield Unit.fixed(name, one.bus, is_on, sign * mw * one.scaling)


def _costs(net: Any) -> Costs:
    """Of the MW put in; of the MW sent, for a DC line. pandapower negates the whole curve of an
    element that draws power, and then applies it to the MW put in."""
    costs: Costs = {}
    curves = net.pwl_cost[net.pwl_cost.power_type == "p"]
    for one in (*net.poly_cost.itertuples(), *curves.itertuples()):
        key, sign = (one.et, int(one.element)), _UNITS.get(one.et, -1)
        mirror = -1 if one.et == "dcline" else 1
        if key in costs:
            raise InputError(f"{one.et} {one.element} has two costs")
        if hasattr(one, "points"):
            points = [(mirror * mw, sign * cost) for mw, cost in _corners(one)]
            costs[key] = piecewise(points[::mirror])
        else:
            linear = mirror * sign * one.cp1_eur_per_mw
            costs[key] = polynomial(sign * one.cp0_eur, linear, sign * one.cp2_eur_per_mw2)
    return costs


def _corners(curve: Any) -> list[tuple[float, float]]:
    start, _, slope = curve.points[0]
    corners = [(start, start * slope)]
    for low, high, slope in curve.points:
        if low != corners[-1][0]:
            raise InputError(f"pwl_cost {curve.Index}: its segments do not meet at {low:g} MW")
        corners.append((high, corners[-1][1] + (high - low) * slope))
    return corners


def _dc_line(line: Any, costs: Costs) -> DcLine:
    """It runs only in the direction of its p_mw, and 1 + loss_percent/100 MW are sent for each
    that arrives, on top of loss_mw."""
    most, sent = _number(line, "max_p_mw", np.inf), 1 + line.loss_percent / 100
    limits = (
        (line.loss_mw, most) if line.p_mw > 0 else (max(-most, line.loss_mw - most * sent), 0.0)
    )
    ends, losses = (line.from_bus, line.to_bus), (line.loss_mw / sent, 1 - 1 / sent)
    cost = costs.get(("dcline", line.Index))
    return DcLine(label("dcline", line), *ends, bool(line.in_service), *limits, *losses, cost)
