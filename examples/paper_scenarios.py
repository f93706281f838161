"""The three 118-bus scenarios of Deng, Ji and Tong: python examples/paper_scenarios.py FILE.html

Samples 1,000 ramp-coupled days on the duck curve, and prints a link into the report for each
scenario. Line 147 is always congested in the first, rarely in the second, and about half the time
in the third.

The paper states neither its net-load curve, nor its ramps, nor nine of its ten limited lines. The
ramps and the lines here are in the market file. With the load spread as in the case, line 147
carries under half of its 175 MW. So the net load is the ieee118 workload's duck curve less a known
and nearly steady wind in the south-east, whose three values were tuned to give those odds.
"""

import csv
import json
import subprocess
import sys
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

# The interval, what the load does then, and the lines whose flows the paper draws.
SCENARIOS = [
    (55, "steady load", ["147", "114"]),
    (142, "a downward ramp", ["147", "115", "153"]),
    (240, "a steep upward ramp", ["152", "128", "66"]),
]
WIND = {55: 1100.0, 142: 1020.6, 240: 1060.95}  # MW by interval, and linear between them

report = Path(sys.argv[1] if sys.argv[1:] else "paper.html").resolve()
market = Path(__file__).with_suffix(".toml")
duck_curve = (files("lmpcast") / "workloads/ieee118/forecast.csv").read_text().splitlines()
times = [row["interval_start"] for row in csv.DictReader(duck_curve)]
wind = np.interp(range(len(times)), list(WIND), list(WIND.values()))
with TemporaryDirectory() as folder:
    rows = [f"{time},wind,{mw:.2f},0" for time, mw in zip(times, wind, strict=True)]
    (forecast := Path(folder, "forecast.csv")).write_text("\n".join([*duck_curve, *rows]))
    command = [sys.executable, "-m", "lmpcast", "forecast", market, "--forecast", forecast]
    options = ["--at", times[0], "--bus", "95", "--report", report, "--json"]
    done = subprocess.run([*command, *options], stdout=subprocess.PIPE)
if done.returncode:
    sys.exit(done.returncode)
intervals = json.loads(done.stdout)["intervals"]

for index, load, lines in SCENARIOS:
    interval = intervals[index]
    spread = interval["watched"]["bus_pairs"][0]["spread"]
    odds = (f"{one['branch']} ({one['probability']:.0%})" for one in interval["congestion"])
    flow = interval["flow"]
    print(f"Interval {index}, {interval['interval_start'][11:16]}: {load}")
    print(f"  Congested lines: {', '.join(odds)}")
    print(f"  Bus 94 less bus 95: {spread['mean']:.2f} $/MWh, std {spread['std']:.4f}")
    for line in lines:
        row = flow["ids"].index(line)
        print(f"  Line {line}: {flow['mean'][row]:.1f} MW, std {flow['std'][row]:.2f}")
        print(f"    {report.as_uri()}#interval={index}&line={line}")
