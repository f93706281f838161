"""A month of RTS-GMLC, with a run of 1,000 paths every 25 minutes, as the command runs it."""

import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import fmean

from benchmarks.measure import table

PERIOD = ("--from", "2020-07-01T00:00:00Z", "--to", "2020-08-01T00:00:00Z", "--every", "5")
ERRORS = ("crps", "point_mae", "persistence_mae", "persistence_crps")


def run(_):
    with tempfile.TemporaryDirectory() as folder:
        lmpcast("example", folder, "--from", "2020-07-01", "--days", "31")
        _score(folder, "A month's backtest")
        _leave_out_devices(Path(folder))
        _score(folder, "Without the battery, the fast starts and the downward reserves")


def _leave_out_devices(folder):
    tables = (folder / "market.toml").read_text().split("\n\n")
    kept = [one for one in tables if not re.search(r"\[storage]|\[fast_start]|-down", one)]
    (folder / "market.toml").write_text("\n\n".join(kept))
    days = [*map(json.loads, (folder / "schedule.json").read_text().splitlines())]
    for day in days:
        needs = day["reserve_requirements"]
        needs[:] = [need for need in needs if not need["requirement"].endswith("-down")]
    (folder / "schedule.json").write_text("\n".join(map(json.dumps, days)))


def _score(folder, title):
    started = time.perf_counter()
    scores = json.loads(lmpcast("backtest", folder, *PERIOD, "--processes", "2", "--json"))
    seconds = time.perf_counter() - started
    row = [f"{scores['runs']:,}", f"{seconds:.0f}"]
    table(f"{title}, in two processes", ["Runs", "Seconds"], [row])
    header = [
        "Minutes",
        "CRPS",
        "Point MAE",
        "Persistence MAE",
        "Persistence CRPS",
        "50 % band",
        "90 % band",
    ]
    leads = [lead for lead in scores["leads"] if lead["minutes"] in (15, 30, 60)]
    table("Its scores", header, map(_row, leads))
    means = {key: fmean(lead[key] for lead in scores["leads"]) for key in ERRORS}
    print("Over all leads:", ", ".join(f"{key} {mean:.2f}" for key, mean in means.items()))
    print(*scores["verdict"], sep="\n")


def _row(lead):
    errors = (f"{lead[key]:.2f}" for key in ERRORS)
    return [f"{lead['minutes']}", *errors, *(f"{share:.1%}" for share in lead["coverage"].values())]


def lmpcast(*arguments):
    command = [sys.executable, "-m", "lmpcast", *arguments]
    return subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
