"""Turn what powerio read into a draft of a case."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import count

import numpy as np

from lmpcast.formats.cases.draft import Bus, CostRow, DcLine, Draft, Unit
from lmpcast.formats.cases.exchange.branches import plain_branch, switch, windings
from lmpcast.formats.cases.exchange.network import Network, Record

_RAW_FORMATS = ("psse", "psse-rawx")
_SCHEDULED_DC = (*_RAW_FORMATS, "pslf")  # they state a DC line's flow, not its limits
_RAMP_MINUTES = {"ramp_agc": 1, "ramp_10": 10, "ramp_30": 30}


def draft_of(network: Network, name: str) -> Draft:
    tables, form = network.tables, network.tables["source_format"]
    draft, is_raw = Draft(name, float(tables["base_mva"])), form in _RAW_FORMATS
    for bus in tables["buses"]:
        is_on = bus["kind"] != "ISOLATED"
        label = bus.get("name") or (bus.get("uid") or "") * (form == "cgmes")
        draft.buses[bus["id"]] = Bus(bus["id"], label, is_on, bus["area"], bus["zone"])
    for row, load in enumerate(tables["loads"], 1):
        draft.draw(f"load {row}", load["bus"], load=float(load["p"]) * load["in_service"])
    for row, shunt in enumerate(tables["shunts"], 1):
        draft.draw(f"shunt {row}", shunt["bus"], shunt=float(shunt["g"]) * shunt["in_service"])
    for unit, label in zip(tables["generators"], _unit_names(tables), strict=True):
        limits, ramp = (float(unit["pmin"]), float(unit["pmax"])), _ramp(unit.get("caps") or {})
        draft.units.append(Unit(label, unit["bus"], unit["in_service"], *limits, _cost(unit), ramp))
    draft.branches += [plain_branch(record, is_raw) for record in tables["branches"]]
    for one in tables["transformers_3w"]:
        draft.add_star(list(windings(one.get("value", one), is_raw)))
    draft.branches += [switch(record, is_raw) for record in tables["switches"]]
    draft.dc_lines += [_dc_line(record, form in _SCHEDULED_DC) for record in tables["hvdc"]]
    draft.unmodelled += network.left_out + ("storage",) * bool(tables["storage"])
    if is_raw:
        _note_raw_readings(draft, tables)
    return draft


def _note_raw_readings(draft: Draft, tables: Record) -> None:
    load_buses = {bus["id"] for bus in tables["buses"] if bus["kind"] == "PQ"}
    running = [unit for unit in draft.units if unit.in_service]
    draft.note(
        "units at a bus of type 1 are dispatched, though PSS/E may ignore them",
        *(unit.name for unit in running if unit.bus in load_buses),
    )
    draft.note(
        "units have PSS/E's default limit of 9,999 MW, up or down; a table of units can set theirs",
        *(unit.name for unit in running if unit.maximum == 9999 or unit.minimum == -9999),
    )
    draft.leave_out(
        "the MW of line shunts, GI and GJ",
        (
            branch.name
            for branch, record in zip(draft.branches, tables["branches"], strict=False)
            if branch.in_service and not record["tap"]
            if any((record.get("charging") or {}).get(end) for end in ("g_fr", "g_to"))
        ),
    )


def _cost(record: Record) -> CostRow | None:
    cost = record.get("cost")
    return [cost["model"], 0, 0, cost["ncost"], *cost["coeffs"]] if cost else None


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


def _dc_line(record: Record, is_scheduled: bool) -> DcLine:
    keys = ("pmin", "pmax", "loss0", "loss1", "pf", "pt")
    minimum, maximum, fixed_loss, share, sent, received = (float(record[key]) for key in keys)
    if is_scheduled:
        minimum, maximum, fixed_loss = sent, sent, sent - received
    ends, is_on = (record["from"], record["to"]), record["in_service"]
    return DcLine("", *ends, is_on, minimum, maximum, fixed_loss, share, _cost(record))
