"""Two threads against one."""

from statistics import median

from benchmarks.measure import ROUNDS, table, times
from benchmarks.workload import Workload


def run(names):
    table("Two threads", ["Workload", "Speed-up", "Range"], map(_row, names))


def _row(name):
    workload = Workload.named(name).warmed()
    workload.forecast(threads=2)  # the second thread's first use of its memory is slow
    gains = [
        workload.forecast().stats.seconds / workload.forecast(threads=2).stats.seconds
        for _ in range(2 * ROUNDS - 1)
    ]
    return [f"`{name}`", times(median(gains)), f"{min(gains):.1f}-{max(gains):.1f}"]
