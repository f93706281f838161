"""Two threads against one, on runs of a few seconds that give each thread as many batches."""

import time
from concurrent.futures import ThreadPoolExecutor
from math import ceil
from statistics import median

import numpy as np

from benchmarks.measure import ROUNDS, table, times
from benchmarks.workload import Workload
from lmpcast.engine.forecast.sampling import batch_size
from lmpcast.engine.scenarios.normals import Normals

SECONDS, HARD_SECONDS = 3, 15  # on one thread, at least; a hard grid gets only one round


def run(names):
    table(
        "Two threads",
        ["Workload", "Paths", "Speed-up", "Range", "Of a plain loop"],
        map(_row, names),
    )


def _row(name):
    workload = Workload.named(name).warmed()
    pair = 2 * batch_size(workload.setup.market, workload.model())
    # This also warms the second thread, whose first use of its memory is slow.
    seconds = 2 * workload.forecast(pair, threads=2).stats.seconds
    pairs = (HARD_SECONDS if workload.is_hard else SECONDS) / seconds
    paths = pair * ceil(max(pairs, workload.paths / pair))
    gains, plain = [], []
    for _ in range(1 if workload.is_hard else ROUNDS):
        one, two = (workload.forecast(paths, threads=count).stats.seconds for count in (1, 2))
        gains.append(one / two)
        plain.append(_draw_seconds(1) / _draw_seconds(2))
    spread = f"{min(gains):.1f}-{max(gains):.1f}"
    return [f"`{name}`", f"{paths:,}", times(median(gains)), spread, times(median(plain))]


def _draw_seconds(threads):
    """Compiled code with nothing shared, which shows how much the machine's second core gives."""

    def draw(key):
        Normals([key]).fill(np.empty(1 << 22, np.float32))

    started = time.perf_counter()
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(draw, range(100)))
    return time.perf_counter() - started
