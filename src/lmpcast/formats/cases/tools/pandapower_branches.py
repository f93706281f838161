"""A pandapower network's lines, transformers and switches, with pandapower's own impedances."""

from typing import Any

import numpy as np

from lmpcast.formats.cases.draft import Branch, Draft

_ENDS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
}
_SWITCHED = {"line": "l", "trafo": "t", "trafo3w": "t3"}
_COLUMNS = [2, 3, 5, 8, 9]  # MATPOWER's BR_R, BR_X, RATE_A, TAP and SHIFT
_UNLIMITED = 1e10  # MW
_SWITCH = (1 + 2j) / abs(1 + 2j)  # rundcopp's share of r and x in a switch's z_ohm


def label(kind: str, element: Any) -> str:
    is_named = isinstance(element.name, str) and element.name.strip()
    return str(element.name) if is_named else f"{kind}_{element.Index}"


def add_branches(draft: Draft, net: Any) -> None:
    for kind, ends in _ENDS.items():
        for end in ends:
            for index, bus in net[kind][end].items():
                draft.bus(bus, f"{kind} {index}")
    opened = {(one.et, one.element, one.bus) for one in net.switch.itertuples() if not one.closed}
    parameters = _parameters(net)
    for kind, ends in _ENDS.items():
        count, legs = len(net[kind]), 3 if kind == "trafo3w" else 1
        own, parameters = parameters[: count * legs], parameters[count * legs :]
        for row, one in enumerate(net[kind].itertuples()):
            name, buses = label(kind, one), [getattr(one, end) for end in ends]
            closed = [
                one.in_service and (_SWITCHED.get(kind), one.Index, bus) not in opened
                for bus in buses
            ]
            if legs == 1:
                draft.branches.append(Branch(name, buses[0], buses[1], all(closed), *own[row]))
            else:
                draft.add_star(_windings(name, buses, closed, own[row::count]))
            if kind != "impedance" and np.isnan(getattr(one, "max_loading_percent", np.nan)):
                reading = "branches with no max_loading_percent are unlimited, as in pandapower"
                draft.note(reading, name)
            if getattr(one, "tap_dependent_impedance", None) is True:
                draft.note("an impedance's spline by tap position is not applied", name)
    for one in net.switch[net.switch.et == "b"].itertuples():
        kv = net.bus.vn_kv.get(one.bus, np.nan)
        z = one.z_ohm * _SWITCH * net.sn_mva / kv**2 if one.z_ohm > 0 else 0j
        name = label("switch", one)
        draft.branches.append(Branch(name, one.bus, one.element, one.closed, z.real, z.imag))


def _windings(name: str, buses: list[int], closed: list[bool], legs: list[Any]) -> list[Branch]:
    """pandapower's second and third legs start at the star point, and ours end there."""
    return [
        Branch(
            f"{name}_w{leg + 1}", buses[leg], None, closed[leg], r, x, mw, -shift if leg else shift
        )
        for leg, (r, x, mw, shift) in enumerate(legs)
    ]


def _parameters(net: Any) -> list[Any]:
    """Resistance, reactance, rating and shift by branch, in the order of `_ENDS`. pandapower drops
    a branch that is out of service, so it converts a copy in which all are in."""
    import pandapower
    from pandapower.converter.pypower import to_ppc

    if not any(len(net[kind]) for kind in _ENDS):
        return []
    whole = pandapower.create_empty_network(f_hz=net.f_hz, sn_mva=net.sn_mva)
    for kind in ("bus", *_ENDS):
        whole[kind] = net[kind].assign(in_service=True)
        if kind in _SWITCHED and "max_loading_percent" not in net[kind]:
            whole[kind]["max_loading_percent"] = np.nan
        whole[kind] = whole[kind].drop(columns="tap_dependent_impedance", errors="ignore")
    if "trafo_characteristic_table" in net:
        whole["trafo_characteristic_table"] = net.trafo_characteristic_table
    pandapower.create_ext_grid(whole, whole.bus.index[0])
    table = to_ppc(whole, init="flat", mode="pf", check_connectivity=False)["branch"]
    r, x, mw, tap, shift = table[:, _COLUMNS].real.T
    mw = np.where((mw != 0) & (mw < _UNLIMITED), mw, np.inf)
    return list(np.c_[r, x * np.where(tap == 0, 1, tap), mw, shift].tolist())
