"""A week of RTS-GMLC: 2,016 runs of 1,000 paths by 12 intervals, as the command runs it."""

import json
import subprocess
import sys
import tempfile
import time

from benchmarks.measure import table

PERIOD = ("--from", "2020-07-05T00:00:00Z", "--to", "2020-07-12T00:00:00Z")


def run(_):
    with tempfile.TemporaryDirectory() as folder:
        _lmpcast("example", folder, "--from", "2020-07-05")
        started = time.perf_counter()
        scores = json.loads(_lmpcast("backtest", folder, *PERIOD, "--processes", "2", "--json"))
        seconds = time.perf_counter() - started
    row = [f"{scores['runs']:,}", f"{seconds:.0f}", f"{scores['leads'][-1]['crps']:.2f}"]
    table("A week's backtest in two processes", ["Runs", "Seconds", "CRPS at 60 minutes"], [row])


def _lmpcast(*arguments):
    command = [sys.executable, "-m", "lmpcast", *arguments]
    return subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
