"""The three 118-bus scenarios of Deng, Ji and Tong: python examples/paper_scenarios.py FILE.html

Samples 1,000 ramp-coupled days on the duck curve, and prints a link into the report for each
scenario. The paper gives neither its load curve nor its ramps as numbers, so the figures differ.
"""

import json
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

# The interval, what the load does then, and the lines whose flows the paper draws.
SCENARIOS = [
    (55, "steady load", ["147", "114"]),
    (142, "a downward ramp", ["147", "115", "153"]),
    (240, "a steep upward ramp", ["152", "128", "66"]),
]

report = Path(sys.argv[1] if sys.argv[1:] else "paper.html").resolve()
market = Path(__file__).with_suffix(".toml")
duck_curve = files("lmpcast") / "workloads/ieee118/forecast.csv"
command = [sys.executable, "-m", "lmpcast", "forecast", market, "--forecast", str(duck_curve)]
options = ["--at", "2026-06-01T00:00:00Z", "--bus", "95", "--report", report, "--json"]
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
