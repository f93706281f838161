"""A whole warm forecast against warm HiGHS, per dispatch, on one core."""

from statistics import median

from benchmarks.measure import ROUNDS, one_core, table, times
from benchmarks.workload import Workload

HIGHS_SECONDS = 1.5  # of solving in each round, roughly


def run(names):
    header = ["Workload", "HiGHS, µs", "lmpcast, µs", "Speed-up", "Range", "Run, s"]
    with one_core():
        table("Speed", [*header, "Hit", "Derived", "Solver"], map(_row, names))


def _row(name):
    workload = Workload.named(name).warmed()
    paths = max(25, int(HIGHS_SECONDS / _highs_seconds(workload, 5) / len(workload.outlook.starts)))
    theirs, runs = [], []
    for _ in range(ROUNDS):
        theirs.append(_highs_seconds(workload, paths))
        runs.append(workload.forecast().stats)
    ours = [stats.seconds / stats.dispatches for stats in runs]
    ratios = [highs / own for highs, own in zip(theirs, ours, strict=True)]
    dispatches = sum(stats.dispatches for stats in runs)
    hits, derived = sum(s.hits for s in runs), sum(s.derived for s in runs)
    return [
        f"`{name}`",
        f"{median(theirs) * 1e6:,.0f}",
        f"{median(ours) * 1e6:.1f}",
        f"**{times(median(ratios))}**",
        f"{min(ratios):.0f}-{max(ratios):.0f}",
        f"{median(stats.seconds for stats in runs):.2f}",
        f"{hits / dispatches:.2%}",
        f"{derived / dispatches:.2%}",
        f"{dispatches - hits - derived:,}",
    ]


def _highs_seconds(workload, paths):
    """HiGHS's own time for one solve: neither sampling nor our checks count."""
    stats = workload.forecast(paths, method="direct").stats
    return stats.solver_seconds / stats.opf_calls
