"""Fits a run to its deadline on a grid where one batch of paths could outlast it.

A batch cannot be stopped half way, because its paths move through the intervals together. So a few
paths are rehearsed first, and their time says how many there is room for. Two rehearsals also show
how much of that time is fixed. All but the first are on every thread, to show what the threads
really give. A pace then makes up for any error in the estimate.
"""

import math
import time
from dataclasses import replace

from lmpcast.engine.forecast.pace import FEWEST_PATHS, PacedPass
from lmpcast.engine.forecast.sampling import Pass
from lmpcast.engine.summaries.selection import time_one_value

GROWTH = 4  # of a rehearsal that was too short to go by
TELLING_SECONDS = 0.25  # a shorter rehearsal shows the cost of the intervals, not of their paths
QUICK_SECONDS = 0.5  # a first batch that takes no longer runs whole, whatever the deadline
SAFETY = 0.8  # of the time left: the rest is for samples that are harder than those rehearsed


def fit_to_deadline(planned: Pass) -> Pass:
    """Sets time aside for the summaries, and takes fewer samples if a batch would not fit."""
    budget, started = planned.budget, planned.walker.started
    whole, paths = min(planned.batch, budget.samples), FEWEST_PATHS
    if budget.deadline is None or whole <= FEWEST_PATHS:
        return planned
    planned.value_seconds, before = time_one_value(), 0.0
    threads, most_threads = 1, min(planned.threads, math.ceil(budget.samples / planned.batch))
    while True:
        begun = time.perf_counter()
        tried = PacedPass.of(planned.unreported(), paths, threads, math.inf, 0.0)
        tried.until_budget()
        walked, selecting = time.perf_counter(), tried.selection_seconds()
        tried.finish(tried.tracked)
        taken, now = walked - begun + selecting, time.perf_counter()
        deadline = budget.deadline - (now - walked)
        left = SAFETY * (deadline - (now - started))
        if taken * whole / paths <= max(left / 2, QUICK_SECONDS):  # a second pass must fit too
            planned.budget = replace(budget, deadline=deadline)
            return planned
        is_first = paths == FEWEST_PATHS and threads < most_threads
        if is_first and most_threads * (now - begun) <= left / 2:
            threads = most_threads
            continue
        # The first folds set up every item's summary, which more paths would not make slower.
        set_up = tried.folding if paths == FEWEST_PATHS else 0.0
        is_rough = taken - set_up < TELLING_SECONDS or GROWTH**2 * (taken - set_up) < left
        is_affordable = GROWTH * (now - begun - set_up) + set_up <= max(left / 2, TELLING_SECONDS)
        if not (is_rough and is_affordable) or GROWTH * paths >= whole:
            fixed = min(max((GROWTH * before - taken) / (GROWTH - 1), 0.0), taken / 2)
            fitting = min(max(int(paths * (left - fixed) / (taken - fixed)), paths), whole)
            each = (tried.folding + selecting) / paths
            return PacedPass.of(planned, fitting, threads, started + deadline, each)
        paths, before = GROWTH * paths, taken
