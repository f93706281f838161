"""`backtest --telemetry` on the demo's moving grid, and on a year of RTS-GMLC's readings."""

import csv
import json
import tempfile
from collections import defaultdict
from pathlib import Path

from benchmarks.backtest import lmpcast
from benchmarks.measure import table
from lmpcast.core.runner.offline import load_forecast
from lmpcast.core.settings.market_file import find_market, forecast_beside
from lmpcast.core.settings.setup import load_setup
from lmpcast.formats.times import format_time, parse_time
from lmpcast.streamer.demo.grid import SCAN_SECONDS, MovingGrid

DAYS, STD_MW, LEARNING_SECONDS = 2, 80, 3 * 3600


def run(_):
    with tempfile.TemporaryDirectory() as folder:
        scores = _moving_grid(Path(folder))
    header = ["Seconds in", "Runs", "50 % band", "90 % band", "90 % band, first interval"]
    table("Coverage by phase on the moving grid", header, map(_phase_row, scores["phases"]))
    with tempfile.TemporaryDirectory() as folder:
        counts = {"The moving grid": scores["telemetry"], "RTS-GMLC": _rts_gmlc(Path(folder))}
    rows = (
        [name, f"{one['readings']:,}", f"{sum(one['set_aside'].values()):,}"]
        for name, one in counts.items()
    )
    table("True readings that were set aside", ["Feed", "Readings", "Set aside"], rows)


def _moving_grid(folder):
    """`ieee118` with the conditional model, and a load that strays from its forecast."""
    source = find_market("ieee118")
    text = source.read_text().replace("independent", "conditional").replace("10000", "500")
    (folder / "market.toml").write_text(text.replace("bus_noise = 0.0015", ""))
    setup = load_setup(str(folder))
    (day,) = load_forecast(forecast_beside(source), setup, None)
    means = day.series["load"]["mean"] * (DAYS + 1)
    rows = [f"{format_time(day.start + 300 * t)},load,{mw},{STD_MW}" for t, mw in enumerate(means)]
    (folder / "forecast.csv").write_text("\n".join(["interval_start,series,mean,std", *rows]))
    grid = MovingGrid(setup, load_forecast(folder / "forecast.csv", setup, None), day.start)
    end = day.start + DAYS * 86_400
    with (folder / "t.json").open("w") as file:
        for time in range(day.start, end + 3601, SCAN_SECONDS):
            prices = {"lmp": {}} if time % 300 else {}  # once an interval keeps the file small
            print(json.dumps(grid.scan(time) | prices), file=file)
    return _backtest(folder, day.start + LEARNING_SECONDS, end)


def _rts_gmlc(folder):
    lmpcast("example", folder, "--from", "2020-01-01", "--days", "365")
    scans = defaultdict(dict)
    with (folder / "actual.csv").open(newline="") as file:
        for row in csv.DictReader(file):
            scans[row["interval_start"]][row["series"]] = float(row["value"])
    (folder / "schedule.json").unlink()
    messages = [{"time": parse_time(at) + 300, "series": series} for at, series in scans.items()]
    (folder / "t.json").write_text(json.dumps(messages))
    first = parse_time("2020-01-01T12:00:00Z")
    return _backtest(folder, first, first + 600)["telemetry"]


def _backtest(folder, first, end):
    options = ("--from", format_time(first), "--to", format_time(end), "--json")
    return json.loads(lmpcast("backtest", folder, "--telemetry", folder / "t.json", *options))


def _phase_row(phase):
    shares = (*phase["coverage"].values(), phase["leads"][0]["coverage"]["0.9"])
    return [f"{phase['up_to_seconds']}", f"{phase['runs']:,}", *(f"{one:.1%}" for one in shares)]
