"""The pieces of an interval message that several tables show."""

from lmpcast.streamer.display.terminal import figure
from lmpcast.streamer.messages.codec import Message

_BAND = (0.05, 0.5, 0.95)


def band_columns(interval: Message) -> list[str]:
    return [f"{100 * float(level):g}%" for level in band_levels(interval["lmp"])]


def band(statistics: Message, row: int | None = None) -> list[str]:
    """With no `row`, of statistics that are plain numbers."""
    values = (statistics["quantiles"][level] for level in band_levels(statistics))
    return [figure(value if row is None else value[row]) for value in values]


def line_name(line: Message) -> str:
    """A branch with its buses in the order that the power flows, or an interface with its side."""
    if "interface" in line:
        return f"interface {line['interface']} ({'upper' if line['direction'] > 0 else 'lower'})"
    source, sink = (line["from_bus"], line["to_bus"])[:: line["direction"]]
    after = f" if {branch_name(line['contingency'])} trips" if "contingency" in line else ""
    return f"{line['branch']} ({source}>{sink}){after}"


def branch_name(branch: Message) -> str:
    return f"{branch['branch']} ({branch['from_bus']}-{branch['to_bus']})"


def clock(stamp: str) -> str:
    return stamp[11:16]


def band_levels(statistics: Message) -> list[str]:
    """The published levels nearest to 5, 50 and 95 %."""
    levels = list(statistics["quantiles"])
    return [min(levels, key=lambda level: abs(float(level) - wanted)) for wanted in _BAND]
