"""Ten times the samples."""

from benchmarks.measure import in_fresh_process, table, times
from benchmarks.workload import Workload


def run(names):
    table(
        "Ten times the samples", ["Workload", "Time", "Memory", "Usual peak, MB"], map(_row, names)
    )


def _row(name):
    _, usual_mb = in_fresh_process(_usual_runs, name)
    growth, tenfold_mb = in_fresh_process(_tenfold_run, name)
    return [f"`{name}`", times(growth), times(tenfold_mb / usual_mb), f"{usual_mb:.0f}"]


def _usual_runs(name):
    Workload.named(name).warmed().forecast()


def _tenfold_run(name):
    workload = Workload.named(name).warmed()
    before = workload.forecast().stats.seconds
    tenfold = workload.forecast(10 * workload.paths).stats.seconds
    return tenfold / ((before + workload.forecast().stats.seconds) / 2)
