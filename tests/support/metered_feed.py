"""The full market's feed with flows, bus loads and shadow prices, from a grid that hides things.

The stored checkpoint of version 3 was written from this, so a change means writing it again.
Any scans from minute 10 on must follow `troubles`, which report that a line has opened.
"""

import numpy as np

from tests.support.full_market import BUSES, stamp

OPEN, BAD_FLOW, BAD_LOAD, HELD = "20 to 40", "20 to 30", "bus 50", "40 to 50"
_OPENS_AT, _FAILS_AT, _TROUBLED_AT = -45, -35, 9  # minutes
_MINUTES = {stamp(minute): minute for minute in range(-60, 61)}
_AREAS = {1: "@west load", 2: "@east load"}
_BATTERIES = {"@big": 40, "@small": 20}


def metered(market, feed):
    """Return the feed with those fields in its scans. Flows run as this market's branches do."""
    return [one._replace(message=one.message | _changes(market, one.message)) for one in feed]


def _changes(market, message):
    """Units are judged only by prices that the limits explain, so these are the same everywhere."""
    changes = _fields(market, message) if "generation" in message else {}
    if prices := message.get("lmp"):
        changes["lmp"] = dict.fromkeys(prices, min(prices.values()) + 7)
    return changes


def _fields(market, scan):
    minute, loads = _MINUTES[scan["time"]], _loads(scan)
    flows = _flows(market, scan, loads, minute)
    if minute >= _FAILS_AT:
        flows[BAD_FLOW] *= -1
        loads[BAD_LOAD] *= -1
    fields = {
        name: {f"@{key}": round(mw, 2) for key, mw in points.items()}
        for name, points in (("flow", flows), ("bus_load", loads))
    }
    priced = {f"@{HELD}": 0.004, "@into east": 0, "@corridor": 0, "30-40/50-10": 0}
    return fields | {"shadow_price": priced}


def _loads(scan):
    usual = {area: sum(one.load for one in BUSES if one.area == area) for area in _AREAS}
    return {one.key: scan["series"][_AREAS[one.area]] * one.load / usual[one.area] for one in BUSES}


def _flows(market, scan, loads, minute):
    """A DC power flow, with the DC lines idle."""
    rows = {one.number: row for row, one in enumerate(BUSES)}
    injection = -np.array([loads[one.key] for one in BUSES])
    injection[rows[20]] += scan["series"]["@wind"]
    for unit in market.units:
        # The troubles misread one output by hundreds of MW.
        mw = scan["generation"][f"@{unit.key}"]
        injection[rows[unit.bus]] += mw if mw <= unit.maximum else 75.0
    for key, bus in _BATTERIES.items():
        injection[rows[bus]] += scan["storage_output"][key]
    closed = {f"@{OPEN}": minute < _OPENS_AT, "@50 to 60": minute < _TROUBLED_AT}
    closed |= scan["branch_in_service"]
    incidence = np.zeros((len(market.branches), len(BUSES)))
    for row, one in zip(incidence, market.branches, strict=True):
        row[[rows[one.start], rows[one.end]]] = 1, -1
    susceptance = np.array([closed.get(f"@{one.key}", True) / one.x for one in market.branches])
    by_angle = susceptance[:, None] * incidence[:, 1:]
    flows = by_angle @ np.linalg.solve(incidence[:, 1:].T @ by_angle, injection[1:])
    return {one.key: float(mw) for one, mw in zip(market.branches, flows, strict=True)}
