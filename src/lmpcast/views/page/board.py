"""What the page shows of each market: its newest run, and what came before it."""

import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import getitem
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lmpcast.core.messages.codec import Message
from lmpcast.core.messages.interval import TABLES
from lmpcast.core.messages.parts import Run
from lmpcast.core.settings.setup import Setup
from lmpcast.core.state.grid_scores import GridScore
from lmpcast.core.state.scores import Score
from lmpcast.engine.arrays import Floats
from lmpcast.formats.times import parse_time
from lmpcast.views.terminal.output import band_levels

INTERVALS_KEPT = 24
RUNS_KEPT = 60
MOST_KEPT_PRICES = 4_000_000  # for the changes from run to run, which a large grid keeps fewer of


class Bands(NamedTuple):
    """One run's prices, kept to show how later runs have changed them."""

    as_of: str
    starts: list[str]
    prices: NDArray[np.float32]  # (intervals, low and median and high, buses and then hubs)

    @classmethod
    def of(cls, run: Run) -> "Bands":
        levels, prices = band_levels(run.intervals[0]["lmp"]), []
        for one in run.intervals:
            tables = [one[key]["quantiles"] for key in ("lmp", "hubs") if key in one]
            prices.append(
                [np.hstack([np.array(t[at], np.float32) for t in tables]) for at in levels]
            )
        starts = [one["interval_start"] for one in run.intervals]
        return cls(run.run["as_of"], starts, np.array(prices))


@dataclass(frozen=True)
class Posting:
    """Never changed once made, so any thread may read it. Times are intervals' starts."""

    run: Run | None = None
    past: tuple[Message, ...] = ()  # the last forecast of each interval before the run's
    prices: Mapping[int, Floats] = field(default_factory=dict)
    outputs: Mapping[int, Mapping[str, float]] = field(default_factory=dict)  # by unit id
    work: tuple[Message, ...] = ()  # the `as_of` and `stats` of recent runs
    bands: tuple[Bands, ...] = ()  # of recent runs, and of this one
    scores: Sequence[Sequence[Score]] = ()  # of recent intervals
    grid_scores: Sequence[Sequence[GridScore]] = ()
    version: int = 0
    run_posted_at: float = 0.0  # on the monotonic clock

    def with_run(self, run: Run, interval_seconds: int) -> "Posting":
        first = _start(run.intervals[0])
        recent = range(first - INTERVALS_KEPT * interval_seconds, first)
        earlier = (*self.past, *(self.run.intervals if self.run else ()))
        outputs = {**self.outputs, first - interval_seconds: _measured_outputs(run.run)}
        work = [one for one in self.work if one["as_of"] != run.run["as_of"]]
        bands = [one for one in self.bands if one.as_of != run.run["as_of"]]
        bands.append(Bands.of(run))
        runs = int(np.clip(MOST_KEPT_PRICES // bands[-1].prices.size, 2, RUNS_KEPT))
        return replace(
            self,
            run=run,
            bands=tuple(bands[-runs:]),
            past=tuple(_tables(one) for one in earlier if _start(one) in recent),
            prices={start: lmp for start, lmp in self.prices.items() if start >= recent.start},
            outputs={start: mw for start, mw in outputs.items() if start in recent},
            work=(*work, {"as_of": run.run["as_of"], **run.run["stats"]})[-RUNS_KEPT:],
            run_posted_at=time.monotonic(),
        )

    def with_outcome(self, start: int, lmp: Floats) -> "Posting":
        prices = sorted({**self.prices, start: lmp}.items())
        return replace(self, prices=dict(prices[-INTERVALS_KEPT:]))


class Board:
    """The daemon posts from worker threads."""

    def __init__(self, setups: Sequence[Setup]) -> None:
        self.setups = {setup.name: setup for setup in setups}
        self.postings = dict.fromkeys(self.setups, Posting())
        self.looked_at = -float("inf")  # when a browser last asked, on the monotonic clock
        self._lock = threading.Lock()

    def post_run(
        self,
        market: str,
        run: Run,
        scores: Sequence[Sequence[Score]] = (),
        grid_scores: Sequence[Sequence[GridScore]] = (),
    ) -> None:
        step = self.setups[market].settings.interval_seconds
        with self._lock:
            posting = self.postings[market].with_run(run, step)
            self._replace(market, replace(posting, scores=scores, grid_scores=grid_scores))

    def post_outcome(self, market: str, interval_start: int, lmp: Floats) -> None:
        """`lmp` is by row of the bus table, NaN where it is not known."""
        with self._lock:
            self._replace(market, self.postings[market].with_outcome(interval_start, lmp))

    def withdraw(self, market: str) -> None:
        """Once this instance has ceased to own the market."""
        with self._lock:
            self._replace(market, Posting())

    def _replace(self, market: str, posting: Posting) -> None:
        self.postings[market] = replace(posting, version=self.postings[market].version + 1)


def _start(interval: Message) -> int:
    return int(parse_time(interval["interval_start"]))


def _tables(interval: Message) -> Message:
    return {key: interval[key] for key in ("interval_start", "storage", *TABLES) if key in interval}


def _measured_outputs(head: Message) -> dict[str, float]:
    inputs = head["inputs"]
    kinds = ("estimated_generators", "stale_generators", "unread_idle_generators")
    unmeasured = {unit for kind in kinds for unit in inputs.get(kind, ())}
    return {unit: mw for unit, mw in inputs["generation"].items() if unit not in unmeasured}


_DECIMALS = 3


def short(value: float | None) -> float | None:
    """With no more digits than a chart shows, and None for NaN."""
    return None if value is None or value != value else round(float(value), _DECIMALS) + 0.0


class TimeSeries:
    """One table, such as `lmp`, of each interval. An item may be missing from some."""

    def __init__(self, tables: Sequence[Message]) -> None:
        self._tables = tables
        self._rows = [{key: row for row, key in enumerate(table["ids"])} for table in tables]

    def fan(self, key: str) -> Message:
        levels = self._tables[-1]["quantiles"]
        return {
            "mean": self.column(key, "mean"),
            "quantiles": {level: self.column(key, "quantiles", level) for level in levels},
        }

    def column(self, key: str, *path: str) -> list[float | None]:
        values = []
        for table, rows in zip(self._tables, self._rows, strict=True):
            by_row: Any = reduce(getitem, path, table)
            values.append(short(by_row[rows[key]]) if key in rows else None)
        return values
