"""python -m benchmarks [BENCHMARK...] [--workloads NAME...]"""

import argparse
import importlib
import os
import platform
from importlib.metadata import version

from benchmarks.workload import PAPERS, REAL_MARKETS, VOLATILE
from lmpcast.engine.forecast.warm_up import warm_up

BENCHMARKS = (
    "speed",
    "against_daqp",
    "inside",
    "phases",
    "threads",
    "scaling",
    "quantiles",
    "large",
    "paper",
    "backtest",
    "scans",
    "model_error",
    "tables",
    "load",
    "failover",
    "endurance",
)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("benchmarks", nargs="*", help=f"of {', '.join(BENCHMARKS)}; all by default")
    parser.add_argument("--workloads", nargs="+", default=[*PAPERS, *VOLATILE, *REAL_MARKETS])
    chosen = parser.parse_args()
    if unknown := set(chosen.benchmarks) - set(BENCHMARKS):
        parser.error(f"no benchmark is called {unknown.pop()!r}")
    versions = ", ".join(f"{name} {version(name)}" for name in ("highspy", "daqp", "numba"))
    machine = f"{platform.machine()}, {os.cpu_count()} cores"
    print(f"{machine}, Python {platform.python_version()}, {versions}")
    warm_up()
    for name in chosen.benchmarks or BENCHMARKS:
        importlib.import_module(f"benchmarks.{name}").run(chosen.workloads)


if __name__ == "__main__":
    main()
