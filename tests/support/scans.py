"""What a telemetry message in our own format says, by field."""

import math
from dataclasses import dataclass, field

from lmpcast.core.messages.telemetry import TelemetryDecoder


@dataclass
class Said:
    """The good points by row, but the series by name."""

    time: float
    generation: dict = field(default_factory=dict)
    series: dict = field(default_factory=dict)
    branch_in_service: dict = field(default_factory=dict)
    generator_in_service: dict = field(default_factory=dict)
    rating: dict = field(default_factory=dict)
    lmp: dict = field(default_factory=dict)
    set_point: dict = field(default_factory=dict)
    stored_energy: dict = field(default_factory=dict)
    storage_output: dict = field(default_factory=dict)
    flow: dict = field(default_factory=dict)
    bus_load: dict = field(default_factory=dict)
    shadow_price: dict = field(default_factory=dict)


def said(message, setup):
    """Return what the message says, and its problems."""
    decoder = TelemetryDecoder(setup)
    found = decoder.read(decoder.shapes[setup.settings.topics.telemetry], message, {})
    ((time, values),) = found.points
    good = {
        name: {row: value for row, value in by_row.items() if row >= 0 and not math.isnan(value)}
        for name, by_row in values.items()
    }
    series = {setup.series_ids.ids[row]: mw for row, mw in good.pop("series", {}).items()}
    return Said(time, series=series, **good), found.problems
