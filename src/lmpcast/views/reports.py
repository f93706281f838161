"""A forecast or a backtest as one HTML file that holds its data, its charts and their code."""

import base64
import hashlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from lmpcast.core.messages.codec import Message
from lmpcast.core.messages.parts import Run
from lmpcast.core.settings.setup import Setup
from lmpcast.formats.atomic import replacing
from lmpcast.views.page import assets
from lmpcast.views.page.board import Posting, TimeSeries
from lmpcast.views.page.catalogue import HUB, catalogue
from lmpcast.views.page.limits import MOST_LIMITS
from lmpcast.views.page.slices import Slicer
from lmpcast.views.terminal.what_if import changed_risks, most_moved

MOST_NUMBERS = 1_500_000  # for the items of one kind: about 10 MB
_BESIDE_QUANTILES = 10  # numbers for a bus and an interval
_MOST_MOVED = 8  # buses and lines of a what-if that are sure to be shown
_TABLE_OF = {"bus": "lmp", "line": "flow", "unit": "dispatch"}


def write_forecast_report(
    path: Path, setup: Setup, run: Run, buses: Sequence[str] = (), difference: Message | None = None
) -> None:
    """It opens on the first of `buses`, and holds them all even if it cannot hold every bus."""
    slicer = Slicer(setup, run, Posting().with_run(run, setup.settings.interval_seconds))
    if difference and not buses:
        buses = [bus for bus, _ in most_moved(difference["intervals"], "lmp")[:_MOST_MOVED]]
    choice = slicer.complete({"bus": buses[0]} if buses else {})
    keys, left_out = dict(slicer.keys), {}
    for kind, table in _TABLE_OF.items():
        asked = {choice.get(kind, ""), *(buses if kind == "bus" else ())}
        kept = _kept(run, table, keys[kind], asked)
        keys[kind], left_out[kind] = kept, len(keys[kind]) - len(kept)
    held = [bus for bus in keys["bus"] if not bus.startswith(HUB)]
    makers = slicer.makers | {"interval": lambda index: slicer.profile(index, held)}
    data: Message = {
        "overview": slicer.overview(),
        "catalogue": _only(catalogue(setup), keys),
        "choice": choice,
        "left_out": left_out,
        "slices": {kind: {key: makers[kind](key) for key in keys[kind]} for kind in keys},
    }
    if difference:
        data["what_if"] = _what_if(difference, keys["bus"])
    _write(path, "forecast", data)


def _what_if(difference: Message, buses: Sequence[str]) -> Message:
    intervals = difference["intervals"]
    tables = {
        key: TimeSeries([one[key] for one in intervals])
        for key in ("lmp", "hubs", "flow")
        if key in intervals[0]
    }
    lines = [line for line, _ in most_moved(intervals, "flow")[:_MOST_MOVED]]
    return {
        "bus": {
            key: tables["hubs" if key.startswith(HUB) else "lmp"].fan(key.removeprefix(HUB))
            for key in buses
        },
        "lines": [{"id": line, **tables["flow"].fan(line)} for line in lines],
        "risks": changed_risks(difference)[: 2 * _MOST_MOVED],
    }


def write_backtest_report(path: Path, setup: Setup, scores: Message, fans: Message) -> None:
    buses = _only(catalogue(setup), {"bus": list(fans["buses"])})["bus"]
    data = {"scores": scores, "fans": fans, "catalogue": buses, "bus_count": len(setup.ids.buses)}
    _write(path, "backtest", data)


def _kept(run: Run, table: str, keys: list[str], asked: set[str]) -> list[str]:
    """All that fit: the hubs, the asked for and the watched, then the least certain."""
    first = run.intervals[0]
    each = len(run.intervals) * (len(first[table]["quantiles"]) + _BESIDE_QUANTILES) + MOST_LIMITS
    if len(keys) <= (room := MOST_NUMBERS // each):
        return keys
    spread = dict.fromkeys(keys, 0.0)
    for interval in run.intervals:
        stds = np.nan_to_num(np.array(interval[table]["std"], float)).tolist()
        for key, std in zip(interval[table]["ids"], stds, strict=True):
            spread[key] += std
    needed = {*asked, *first["watched"][table], *(key for key in keys if key.startswith(HUB))}
    others = sorted((key for key in keys if key not in needed), key=lambda key: -spread[key])
    kept = needed.union(others[: max(room - len(needed), 0)])
    return [key for key in keys if key in kept]


def _only(entries: Message, keys: dict[str, list[str]]) -> Message:
    kept = {kind: set(keys[kind]) for kind in entries if kind in keys}
    return {kind: [entry for entry in entries[kind] if entry[0] in kept[kind]] for kind in kept}


def _write(path: Path, kind: str, data: Message) -> None:
    scripts = [assets.read(script) for script in assets.scripts(kind)]
    policy = assets.security_policy(" ".join(map(_hash_source, scripts)))
    head = (
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        f"<style>{assets.read(assets.STYLE)}</style>"
    )
    tail = f'<script id="data" type="application/json">{assets.compact_json(data)}</script>\n'
    tail += "\n".join(f"<script>{script}</script>" for script in scripts)
    with replacing(path) as file:
        file.write(assets.document(f"{kind}.html", head, tail).encode())


def _hash_source(script: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
