"""Two threads against one, and ten times the samples."""

from statistics import median

from benchmarks.measure import ROUNDS, in_fresh_process, table, times
from benchmarks.workload import SAMPLES, Workload


def run(names):
    header = ["Workload", "Two threads", "10x samples: time", "10x samples: memory", "Peak MB"]
    table("Scaling", header, map(_row, names))


def _row(name):
    workload = Workload.named(name).warmed()
    gains = [
        workload.forecast().stats.seconds / workload.forecast(threads=2).stats.seconds
        for _ in range(ROUNDS)
    ]
    _, usual_mb = in_fresh_process(_usual_runs, name)
    growth, tenfold_mb = in_fresh_process(_tenfold_run, name)
    memory = times(tenfold_mb / usual_mb)
    return [f"`{name}`", times(median(gains)), times(growth), memory, f"{usual_mb:.0f}"]


def _usual_runs(name):
    Workload.named(name).warmed().forecast()


def _tenfold_run(name):
    workload = Workload.named(name).warmed()
    before = workload.forecast().stats.seconds
    tenfold = workload.forecast(10 * SAMPLES).stats.seconds
    return tenfold / ((before + workload.forecast().stats.seconds) / 2)
