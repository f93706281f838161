"""The three-bus market with a net load of just 120 MW, so that every forecast is known by hand.

The units give 90 and 30 MW, the flows are 30, 30 and 60 MW, and branch 3 is sure to bind.
That holds whatever the scans say, unless the settings have the grid estimated.
"""

import json

from tests.support.markets import AT, after, scan, write_market

SERIES = {"load": 130, "wind": 10}
ESTIMATED = "[estimation]\nenabled = true\n"
_PLAIN = """
[uncertainty]
model = "independent"
prices = "model"
"""


def write_certain_market(folder, settings=""):
    if ESTIMATED not in settings:
        settings += "\n[estimation]\nenabled = false\n"
    market = write_market(folder, _PLAIN + settings, top="samples = 20")
    rows = [f"{after(5 * t)},{name},{mw},0" for t in range(-12, 60) for name, mw in SERIES.items()]
    (folder / "forecast.csv").write_text("\n".join(["interval_start,series,mean,std", *rows]))
    return market


def write_recording(folder, points, settings="", runs=1, before=1):
    """Return a backtest's command. The scans are five minutes apart; `before` precede `AT`."""
    write_certain_market(folder, settings)
    scans = [scan(5 * step, series=SERIES, **one) for step, one in enumerate(points, start=-before)]
    (path := folder / "t.json").write_text("\n".join(map(json.dumps, scans)))
    return "backtest", folder, "--from", AT, "--to", after(5 * runs), "--telemetry", path
