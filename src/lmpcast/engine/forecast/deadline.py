"""Fits a run to its deadline on a grid where one batch of paths could outlast it.

A batch cannot be stopped half way, because its paths move through the intervals together. So a few
paths are rehearsed first, and their time says how many there is room for.
"""

import time
from dataclasses import replace

from lmpcast.engine.forecast.sampling import Pass
from lmpcast.engine.summaries.request import Budget

FEWEST_PATHS = 16  # rehearsed, and run however late it is
GROWTH = 4  # of a rehearsal that was too short to go by
TELLING_SECONDS = 0.25  # a shorter rehearsal shows the cost of the intervals, not of their paths
QUICK_SECONDS = 2.0  # a first batch that takes no longer runs whole, whatever the deadline
SAFETY = 0.8  # of the time left: the rest is for samples that are harder than those rehearsed


def fit_to_deadline(planned: Pass) -> Budget:
    """With time set aside for the summaries, and with fewer samples if a batch would not fit."""
    budget, started = planned.budget, planned.walker.started
    whole, paths = min(planned.batch, budget.samples), FEWEST_PATHS
    if budget.deadline is None or whole <= FEWEST_PATHS:
        return budget
    while True:
        begun, tried = time.perf_counter(), planned.rehearsal(paths)
        tried.until_budget()
        walked = time.perf_counter()
        tried.finish(tried.tracked)
        walking, now = walked - begun, time.perf_counter()
        deadline = budget.deadline - (now - walked)
        left = SAFETY * (deadline - (now - started))
        if walking * whole / paths <= max(left, QUICK_SECONDS):
            return replace(budget, deadline=deadline)
        is_rough = walking < TELLING_SECONDS or GROWTH**2 * walking < left
        if not is_rough or GROWTH * paths >= whole:
            return Budget(max(int(paths * left / walking), paths), budget.target_error)
        paths *= GROWTH
