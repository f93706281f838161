"""A whole backtest: history is replayed here, in order, and its runs are made anywhere."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from itertools import islice

from lmpcast.engine.errors import InputError
from lmpcast.engine.forecast.scores import BANDS
from lmpcast.streamer.backtest.calibration import calibration
from lmpcast.streamer.backtest.judge import MEASURES, Totals, Verdict, judge
from lmpcast.streamer.backtest.past import Past
from lmpcast.streamer.backtest.traces import Trace, Tracing
from lmpcast.streamer.messages.codec import Message
from lmpcast.streamer.runner.workers import Workers
from lmpcast.streamer.times import format_time

RUNS_A_TASK = 24


def backtest(
    past: Past, workers: Workers, on_progress: Callable[[int], None], tracing: Tracing
) -> tuple[Message, list[Trace]]:
    """The scores by lead time, and what was traced. `on_progress` gets the runs just made."""
    totals, traces = None, []
    for more, traced in _judged(past, workers, tracing):
        traces += traced
        totals = more if totals is None else totals + more
        on_progress(more.runs)
    times, settings = past.run_times, past.setup.settings
    first, end = format_time(times.start), format_time(times.stop)
    if totals is None:
        raise InputError(f"no forecast of every series was known at any time from {first} to {end}")
    if not totals.counts[:, 0].any():
        raise InputError(f"no two prices in a row are known from {first} to {end}")
    scores = {
        "market": past.setup.name,
        "model": settings.uncertainty.model,
        "outcome": "dispatch" if past.prices is None else "recorded",
        "from": first,
        "to": end,
        "runs": totals.runs,
        "skipped": len(times[:: past.every]) - totals.runs,
        "samples": settings.samples,
        "leads": [
            _lead((lead + 1) * settings.interval_minutes, totals, lead)
            for lead in range(settings.horizon)
            if totals.counts[lead, 0]
        ],
    }
    return scores, traces


def _judged(past: Past, workers: Workers, tracing: Tracing) -> Iterator[Verdict]:
    """In order. Few tasks wait at a time, so memory does not grow with the period."""
    settings = past.setup.settings
    # A deadline would make the scores depend on the machine.
    timeless = past.setup.overriding(run=settings.run.model_copy(update={"deadline_seconds": None}))
    setup, trials = timeless.portable(), past.trials()
    waiting: deque[Future[Verdict]] = deque()
    while task := list(islice(trials, RUNS_A_TASK)):
        waiting.append(workers.submit(judge, setup, task, tracing))
        while waiting and (waiting[0].done() or len(waiting) > 2 * workers.count):
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()


def _lead(minutes: int, totals: Totals, lead: int) -> Message:
    figures = zip(MEASURES, totals.sums[lead].tolist(), totals.counts[lead].tolist(), strict=True)
    means = {name: total / count if count else None for name, total, count in figures}
    coverage = {str(band): means.pop(str(band)) for band in BANDS}
    return {
        "minutes": minutes,
        **means,
        "coverage": coverage,
        "prices": int(totals.counts[lead, 0]),
        **calibration(totals.binned[lead]),
    }
