"""A run's prices as rows, under the column names that gridstatus uses."""

from collections.abc import Mapping
from datetime import datetime
from decimal import Decimal
from typing import Any

from lmpcast.streamer.messages.numbers import number

Interval = Mapping[str, Any]
Columns = dict[str, list[Any]]

TIMES = ("Interval Start", "Interval End", "Publish Time")
TEXTS = ("Location", "Location Name", "Location Type")  # every other column holds prices


def price_columns(interval: Interval, names: Mapping[str, str] | None = None) -> Columns:
    """A row for each bus, then for each hub. With `names`, by bus id, they get a column."""
    lmp, hubs = interval["lmp"], interval.get("hubs", {})
    tables, hub_ids = [lmp, hubs] if hubs else [lmp], hubs.get("ids", [])
    by_island = dict(zip(lmp["energy"]["ids"], lmp["energy"]["mean"], strict=True))
    # A hub may span islands, and the message does not say which.
    islands = set(lmp["island"]) - {None}
    energy = by_island[islands.pop()] if len(islands) == 1 else None
    hub_congestion = [
        None if mean is None or energy is None else number(mean - energy)
        for mean in hubs.get("mean", [])
    ]
    count = len(lmp["ids"]) + len(hub_ids)
    stamps = (interval["interval_start"], interval["interval_end"], interval["as_of"])
    columns: Columns = {
        name: [datetime.fromisoformat(stamp)] * count
        for name, stamp in zip(TIMES, stamps, strict=True)
    }
    columns["Location"] = [*lmp["ids"], *hub_ids]
    if names:
        columns["Location Name"] = [*map(names.get, lmp["ids"]), *hub_ids]
    columns |= {
        "Location Type": ["Node"] * len(lmp["ids"]) + ["Hub"] * len(hub_ids),
        "LMP": [mean for table in tables for mean in table["mean"]],
        "Energy": [*map(by_island.get, lmp["island"]), *[energy] * len(hub_ids)],
        "Congestion": [*lmp["congestion"]["mean"], *hub_congestion],
        "LMP Std": [std for table in tables for std in table["std"]],
    }
    for level in lmp["quantiles"]:
        name = f"LMP P{(100 * Decimal(level)).normalize():f}"
        columns[name] = [value for table in tables for value in table["quantiles"][level]]
    return columns
