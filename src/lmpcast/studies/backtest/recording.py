"""Recorded scans: what the daemon's checks make of them, and what they say happened."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from lmpcast.core.messages.codec import Message
from lmpcast.core.messages.inputs import Scan
from lmpcast.core.messages.problems import Check, Problem, Reason
from lmpcast.core.runner.replay import Replay
from lmpcast.core.settings.setup import Setup
from lmpcast.core.state.learning import measured_values
from lmpcast.core.state.scans import measured_interval
from lmpcast.core.state.stamps import least_leap
from lmpcast.engine.arrays import Floats
from lmpcast.formats.tables.forecasts import Block
from lmpcast.formats.tables.records import Records
from lmpcast.formats.times import format_time


@dataclass(frozen=True, eq=False)
class Recording:
    scans: list[Scan]  # in order of time
    actuals: Records  # each series at each interval's end
    prices: Records | None
    readings: int  # of units and series
    set_aside: Counter[str]  # by check
    rejected: int  # messages or points that were not well formed
    first_fault: str

    @classmethod
    def of(
        cls,
        setup: Setup,
        scans: Sequence[Scan],
        rejections: Sequence[Problem],
        blocks: Sequence[Block],
        schedules: Sequence[Message],
    ) -> "Recording":
        """`scans` are in the order in which they were recorded."""
        step, strays = setup.settings.interval_seconds, set(_strays(scans, setup))
        kept = sorted((one for at, one in enumerate(scans) if at not in strays), key=_time)
        problems = [*rejections, *(_stray_problem(scans[at]) for at in sorted(strays))]
        unlearned = setup.settings.uncertainty.model_copy(
            update={"model": "independent", "prices": "model"}
        )
        plain = replace(setup.overriding(uncertainty=unlearned), history=None)
        replay = Replay(plain, blocks, schedules, undated=kept[0].time)
        values: dict[int, Floats] = {}
        prices: dict[int, Floats] = {}
        for start, within in groupby(kept, lambda scan: measured_interval(scan.time, step)):
            for scan in within:
                problems += (_dated(one, scan) for one in replay.advance(scan, is_checked=True))
            if recent := replay.state.recent.get(start):  # those that were believed
                prices[start] = np.full(len(setup.locations), np.nan)
                prices[start][list(recent.lmp)] = [price for _, price in recent.lmp.values()]
            if start + step <= kept[-1].time:
                values[start] = measured_values(replay.state, plain, start)
        checks = Counter(problem.check.value for problem in problems if problem.check)
        return cls(
            kept,
            _records(values, len(setup.series)),
            _records(prices, len(setup.locations)) if prices else None,
            sum(len(one.generation) + len(one.series) + len(one.set_point) for one in scans),
            checks,
            len(problems) - checks.total(),
            problems[0].detail if problems else "",
        )

    def summary(self) -> Message:
        by_check = {check.value: self.set_aside[check] for check in Check}
        counts = {"scans": len(self.scans), "readings": self.readings}
        return counts | {"set_aside": by_check, "rejected": self.rejected}


def _strays(scans: Sequence[Scan], setup: Setup) -> Iterator[int]:
    """The places of scans that leap ahead for a while, until the feed goes on from where it was.

    Sorted into place, such scans would pass for true ones.
    """
    settings, checks = setup.settings, setup.settings.telemetry.checks
    pieces = [list(same) for _, same in groupby(range(len(scans)), lambda at: scans[at].time)]
    times = np.array([scans[same[0]].time for same in pieces])
    gaps = np.diff(times)
    if not (checks.enabled and (gaps > 0).any()):
        return
    least = min(checks.leap_seconds, least_leap(float(np.median(gaps[gaps > 0]))))
    for back in np.flatnonzero(gaps < 0) + 1:
        first = back - 1
        while first and times[back] < times[first - 1] < times[first]:
            first -= 1
        # A clock that was wrong for a while leaves a hole about that long in the true times.
        hole, span = times[back] - times[first - 1], times[back - 1] - times[first]
        goes_on = first and hole >= 0 and abs(hole - span) <= 2 * settings.interval_seconds
        if goes_on and times[first] - times[back] > least:
            yield from (at for same in pieces[first:back] for at in same)


def _stray_problem(scan: Scan) -> Problem:
    detail = f"the scan at {format_time(scan.time)} is far ahead of those around it; set aside"
    return Problem(Reason.FUTURE_TIME, detail, Check.STAMP)


def _dated(problem: Problem, scan: Scan) -> Problem:
    return replace(problem, detail=f"the scan at {format_time(scan.time)}: {problem.detail}")


def _records(rows: dict[int, Floats], items: int) -> Records:
    return Records(np.array(list(rows), np.int64), np.reshape(list(rows.values()), (-1, items)))


def _time(scan: Scan) -> float:
    return scan.time
