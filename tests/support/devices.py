"""A market of 100 MW at 20 $/MWh at bus 1, and 80 MW at 90 $/MWh beside the load at bus 2."""

from tests.support.case_text import branch, bus, case_text, gen
from tests.support.markets import AT, after, schedule, write_market

BATTERY = """
[[storage]]
name = "b1"
bus = 2
mw = 30
mwh = 60
charge_below = 15
discharge_above = 50
"""
PEAKER = """
[[fast_start]]
generators = [2]
start_minutes = 10
minimum_run_minutes = 30
"""
NOMOGRAM = """
[[constraints]]
name = "nomogram"
generators = { 1 = 2.5 }
lines = { 1 = -0.5 }
upper = 140
"""
# The units have 60 MW to spare at the mean load, so it is short about half the time.
TIGHT = """
[[reserves.products]]
name = "spin"
offer = 1
[[reserves.requirements]]
name = "north"
mw = 60
"""
OFF = schedule(commitment=[{"generator": 2, "on": False}])
LOAD = {"schema": 1, "issued_at": AT, "start": AT, "interval_minutes": 5}
LOAD["series"] = {"load": {"mean": [120] * 12, "std": [0] * 12}}


def write_peaky_market(folder, settings, status=1, minimum=0, ends=(1, 2), std=0, name="small"):
    """With a forecast.csv of 120 MW beside it. `status` and `minimum` are the dear unit's."""
    series = '[uncertainty]\nmodel = "independent"'
    path = write_market(folder, settings, name, series, "samples = 50")
    path.write_text(path.read_text().replace("horizon = 3", "horizon = 4"))
    case = case_text(
        bus=[bus(1, kind=3), bus(2, load=120)],
        gen=[gen(1, maximum=100), gen(2, maximum=80, minimum=minimum, status=status)],
        branch=[branch(*ends)],
        gencost=["2 0 0 2 20 0", "2 0 0 2 90 0"],
    )
    (folder / "small.m").write_text(case)
    rows = [f"{after(minutes)},load,120,{std}" for minutes in range(0, 600, 5)]
    (folder / "forecast.csv").write_text("\n".join(["interval_start,series,mean,std", *rows]))
    return path
