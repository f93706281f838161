"""A three-bus market, and messages for it.

Unit 1 at bus 1 costs 20 $/MWh, and unit 2 at bus 3 costs 50. The load is at bus 3. Two thirds of
unit 1's output takes branch 3, whose 60 MW limit therefore binds above 90 MW of net load.
"""

import shutil

from lmpcast.core.runner.offline import load_forecast
from lmpcast.core.settings.market_file import find_market, forecast_beside
from lmpcast.core.settings.setup import load_setup
from lmpcast.formats.times import format_time, parse_time
from tests.support.case_text import branch, bus, case_text, gen

AT = "2026-06-01T18:00:00Z"
START = parse_time(AT)

CASE = case_text(
    bus=[bus(1, kind=3), bus(2, area=2), bus(3, load=90, area=2, zone=7)],
    gen=[gen(1, maximum=200), gen(3, maximum=200)],
    branch=[branch(1, 2), branch(2, 3), branch(1, 3, rating=60)],
    gencost=["2 0 0 2 20 0", "2 0 0 2 50 0"],
    after="mpc.bus_name = {'North'; 'Twin'; 'Twin'};",
)
SERIES = """
[[series]]
name = "load"
kind = "load"

[[series]]
name = "wind"
kind = "renewable"
bus = 3
"""


def write_market(folder, settings="", name="small", series=SERIES, top="samples = 400"):
    """With a forecast.csv beside it: an hour of 100 MW of load and 10 of wind from `AT`."""
    folder.mkdir(exist_ok=True)
    (folder / "small.m").write_text(CASE)
    rows = [
        f"{after(minutes)},{series_name},{mean},{std}"
        for minutes in range(0, 60, 5)
        for series_name, mean, std in (("load", 100, 8), ("wind", 10, 1))
    ]
    (folder / "forecast.csv").write_text("\n".join(["interval_start,series,mean,std", *rows]))
    if "[generators]" not in settings:
        settings += "\n[generators]\nramp_share_per_minute = 1.0\n"
    path = folder / "market.toml"
    path.write_text(f'name = "{name}"\ncase = "small.m"\nhorizon = 3\n{top}\n{settings}\n{series}')
    return path


def workload(folder, name, settings=""):
    """ieee118-volatile under another name, and its day's forecast as one message."""
    source = find_market("ieee118-volatile")
    text = source.read_text().replace("ieee118-volatile", name).replace("10000", "500")
    (path := folder / f"{name}.toml").write_text(text + settings)
    shutil.copy(forecast_beside(source), folder)
    (block,) = load_forecast(forecast_beside(path), load_setup(str(path)), None)
    return path, netload(-18 * 60) | {"series": block.series}


def after(minutes):
    return format_time(START + 60 * minutes)


def scan(minutes=0, **points):
    return {"schema": 1, "time": after(minutes), **points}


def schedule(issued=0, **sections):
    """An entry's `start` and `end` are given in minutes after `AT`."""

    def timed(entry):
        return entry | {key: after(entry[key]) for key in ("start", "end") if key in entry}

    lists = {name: list(map(timed, entries)) for name, entries in sections.items()}
    return {"schema": 1, "issued_at": after(issued), **lists}


def netload(minutes=0, steps=12, load=100, issued=0, step=5, **series):
    """By default, the same as the market's forecast.csv."""
    usual = {
        "load": {"mean": [load] * steps, "std": [8] * steps},
        "wind": {"mean": [10] * steps, "std": [1] * steps},
    }
    return {
        "schema": 1,
        "issued_at": after(issued),
        "start": after(minutes),
        "interval_minutes": step,
        "series": {name: curve for name, curve in (usual | series).items() if curve is not None},
    }
