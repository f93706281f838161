"""A month of RTS-GMLC, with a run of 1,000 paths every 25 minutes, as the command runs it."""

import json
import subprocess
import sys
import tempfile
import time

from benchmarks.measure import table

PERIOD = ("--from", "2020-07-01T00:00:00Z", "--to", "2020-08-01T00:00:00Z", "--every", "5")


def run(_):
    with tempfile.TemporaryDirectory() as folder:
        lmpcast("example", folder, "--from", "2020-07-01", "--days", "31")
        started = time.perf_counter()
        scores = json.loads(lmpcast("backtest", folder, *PERIOD, "--processes", "2", "--json"))
        seconds = time.perf_counter() - started
    row = [f"{scores['runs']:,}", f"{seconds:.0f}"]
    table("A month's backtest in two processes", ["Runs", "Seconds"], [row])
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
    print(*scores["verdict"], sep="\n")


def _row(lead):
    errors = (
        f"{lead[key]:.2f}" for key in ("crps", "point_mae", "persistence_mae", "persistence_crps")
    )
    return [f"{lead['minutes']}", *errors, *(f"{share:.1%}" for share in lead["coverage"].values())]


def lmpcast(*arguments):
    command = [sys.executable, "-m", "lmpcast", *arguments]
    return subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
