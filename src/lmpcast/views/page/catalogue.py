"""The buses, lines, units and batteries that a reader can choose from, as [key, label] pairs."""

from collections.abc import Sequence

from lmpcast.core.messages.codec import Message
from lmpcast.core.settings.setup import Setup

HUB = "hub:"  # before a hub's name, which may look like a bus's number


def catalogue(setup: Setup) -> Message:
    case, ids = setup.market.case, setup.ids
    buses, branches, units = ids.buses.ids, case.branches, case.generators
    ends = zip(ids.buses.of(branches.from_bus), ids.buses.of(branches.to_bus), strict=True)
    lines = [f"({start}\N{EN DASH}{end})" for start, end in ends]
    places = [f"(bus {bus})" for bus in ids.buses.of(units.bus)]
    sites = ids.buses.of(one.bus for one in setup.market.storage)
    hubs = [[HUB + name, f"Hub {name}"] for name in setup.hub_names]
    return {
        "bus": hubs + _entries("Bus", buses, case.buses.names, ()),
        "line": _entries("Line", ids.branches.ids, branches.names, lines),
        "unit": _entries("Unit", ids.generators.ids, units.names, places),
        "battery": _entries("Battery", ids.storage.ids, (), [f"(bus {bus})" for bus in sites]),
    }


def _entries(
    noun: str, ids: Sequence[str], names: Sequence[str], places: Sequence[str]
) -> list[list[str]]:
    columns = [column for column in (ids, names, places) if column]
    return [
        [words[0], " ".join(" ".join([noun, *words]).split())]
        for words in zip(*columns, strict=True)
    ]
