"""What the dictionary gives, apart from the pivots: warm runs with look-ups and without."""

import time
from statistics import median
from unittest.mock import patch

from benchmarks.measure import one_core, table, times
from benchmarks.workload import Workload
from lmpcast.engine.dictionary import solver

ROUNDS = 3


def run(names):
    with one_core():
        header = ["Workload", "Pivots alone, µs", "With look-ups, µs", "Gain"]
        table("Look-ups", header, map(_row, names))


def _row(name):
    usual, pivoting = Workload.named(name).warmed(), Workload.named(name)
    alone, both = [], []
    for _ in range(ROUNDS):
        with patch.object(solver, "_regions_recur", return_value=False):
            alone.append(_seconds_each(pivoting))
        both.append(_seconds_each(usual))
    gain = median(slow / quick for slow, quick in zip(alone, both, strict=True))
    return [f"`{name}`", *(f"{median(side) * 1e6:,.1f}" for side in (alone, both)), times(gain)]


def _seconds_each(workload):
    started, stats = time.process_time(), workload.forecast(workload.paths // 4).stats
    return (time.process_time() - started) / stats.dispatches
