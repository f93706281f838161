"""A small trial forecast shows that a new market runs, and what in it is worth watching."""

import math
import threading
from collections import defaultdict
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path

import numpy as np

from lmpcast.core.messages.codec import Message
from lmpcast.core.messages.parts import Run
from lmpcast.core.runner.forecaster import make_run
from lmpcast.core.runner.offline import inputs_from_files
from lmpcast.core.runner.workers import prepare_kernels
from lmpcast.core.settings.schema import Watch
from lmpcast.core.settings.setup import Setup
from lmpcast.core.state.runs import RunInputs
from lmpcast.engine.arrays import Floats
from lmpcast.engine.dictionary.dictionary import Dictionary
from lmpcast.engine.market.market import islanding_branches
from lmpcast.formats.ids import IdTable

LONGEST_SECONDS = 60.0
_SAMPLES, _HORIZON = 50, 12
_BUSES, _LINES, _UNITS = 4, 3, 3


@dataclass(frozen=True)
class Findings:
    watch: Watch
    limits: dict[str, float] = field(default_factory=dict)  # that would bind, by line
    is_congested: bool = False
    seconds: float = math.inf  # that the trial took, if it ended


def try_market(setup: Setup, forecast: Path, at: float) -> Findings:
    """Where the trial does not end in time, the largest loads are watched."""
    setup = setup.overriding(samples=_SAMPLES, horizon=_HORIZON)
    setup = replace(setup, report=replace(setup.report, all_flows=True))
    inputs = inputs_from_files(setup, at, forecast, None, None)
    prepare_kernels().result()
    if (run := _run_within(LONGEST_SECONDS, setup, inputs)) is None:
        buses = setup.market.case.buses
        largest = np.argsort(-buses.load * buses.in_service, kind="stable")[:_BUSES]
        return Findings(Watch(buses=setup.ids.buses.of(largest.tolist())))
    return Findings(
        _worth_watching(setup, run.intervals),
        _limit_that_binds(setup, run.intervals),
        bool(_congested_lines(run.intervals)),
        run.run["stats"]["seconds"],
    )


def _run_within(seconds: float, setup: Setup, inputs: RunInputs) -> Run | None:
    """One dispatch cannot be interrupted, so the thread is one that the process need not await."""
    done: Future[Run] = Future()
    is_late = threading.Event()

    def work() -> None:
        try:
            done.set_result(make_run(setup, inputs, Dictionary(), cancelled=is_late.is_set))
        except Exception as error:
            done.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    try:
        return done.result(seconds)
    except TimeoutError:
        is_late.set()
        return None


def _congested_lines(intervals: list[Message]) -> list[str]:
    """Those that cost most first."""
    cost: defaultdict[str, float] = defaultdict(float)
    for limit in (limit for interval in intervals for limit in interval["congestion"]):
        if "branch" in limit:
            cost[limit["branch"]] += limit["probability"] * limit["shadow_price"]
    return sorted(cost, key=lambda line: -cost[line])


def _worth_watching(setup: Setup, intervals: list[Message]) -> Watch:
    """The lines that bind or come nearest, the prices across them, and what is least certain."""
    ids, case = setup.ids, setup.market.case

    def ranked(table: IdTable, score: Floats) -> list[str]:
        """Highest first, and with none that has no score."""
        return table.of(np.argsort(-score, kind="stable")[: np.isfinite(score).sum()].tolist())

    spread, price = _mean(intervals, "flow", "std"), _mean(intervals, "lmp", "mean")
    loading = (np.abs(_mean(intervals, "flow", "mean")) + spread) / setup.market.rating
    by_flow = np.where(case.branches.in_service, loading if loading.any() else spread, np.nan)
    lines = _first([*_congested_lines(intervals), *ranked(ids.branches, by_flow)], _LINES)

    rows = [ids.branches.row(line) for line in lines]
    ends = [(case.branches.from_bus[row], case.branches.to_bus[row]) for row in rows]
    across = [ids.buses.of(pair) for pair in ends if np.isfinite(price[[*pair]]).all()][:1]
    dearest, least_certain = (
        ranked(ids.buses, price),
        ranked(ids.buses, _mean(intervals, "lmp", "std")),
    )
    extremes = dearest[:1] + dearest[-1:]
    pairs = {frozenset(pair): pair for pair in [*across, extremes] if len(set(pair)) == 2}
    by_output = np.where(case.generators.in_service, _mean(intervals, "dispatch", "std"), np.nan)
    return Watch(
        buses=_first([*least_certain[:1], *extremes, *chain(*across)], _BUSES),
        lines=lines,
        generators=ranked(ids.generators, by_output)[:_UNITS],
        bus_pairs=[*pairs.values()],
        line_pairs=[lines[:2]] if len(lines) > 1 else [],
    )


def _limit_that_binds(setup: Setup, intervals: list[Message]) -> dict[str, float]:
    """A little under the largest flow that has another way to go, if there is one."""
    flow = np.abs(_mean(intervals, "flow", "mean")) * ~islanding_branches(setup.market.case)
    if not flow.any():
        return {}
    return {setup.ids.branches.ids[int(flow.argmax())]: float(f"{0.95 * flow.max():.3g}")}


def _mean(intervals: list[Message], part: str, statistic: str) -> Floats:
    return np.asarray(np.array([one[part][statistic] for one in intervals], float).mean(axis=0))


def _first(items: list[str], count: int) -> list[str]:
    return list(dict.fromkeys(items))[:count]
