"""What the benchmarks share: one core, fresh processes and tables."""

import multiprocessing
import os
import re
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from lmpcast.engine.forecast.warm_up import warm_up

ROUNDS = 5  # of each comparison. Its two sides take turns, so a busy machine slows both alike.


@contextmanager
def one_core():
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(allowed)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def in_fresh_process(function, *arguments):
    """Its result, and the peak resident MB of the whole process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, arguments).result()


def _with_peak(function, arguments):
    warm_up()
    with one_core():
        result = function(*arguments)
    if (status := Path("/proc/self/status")).exists():  # getrusage would count the parent's peak
        return result, int(re.search(r"VmHWM:\s+(\d+)", status.read_text())[1]) / 1000
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return result, peak / (1e6 if sys.platform == "darwin" else 1e3)


def table(title, header, rows):
    """As Markdown, a row at a time."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def times(ratio):
    return f"{ratio:.0f}x" if ratio >= 20 else f"{ratio:.1f}x" if ratio >= 3 else f"{ratio:.2f}x"
