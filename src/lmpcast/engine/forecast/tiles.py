"""One run on many machines, with the result that it has on one.

A summary depends on the order of its batches, and a path's dispatch on the interval before. So the
work is cut into tiles of a few batches by a few intervals. A tile takes its intervals' accumulators
from the tile of the batches before, and its paths' states from the tile of the intervals before.
The tiles along a diagonal run at once. Each is a pure function, so a lost one can be run again.
"""

import io
import math
import pickle
import threading
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice, pairwise
from operator import attrgetter
from typing import Any

import numpy as np

from lmpcast.engine.arrays import Floats, Ints, Keys
from lmpcast.engine.dictionary.solver import Method
from lmpcast.engine.forecast.interval import IntervalAccumulator, SummaryPlan
from lmpcast.engine.forecast.request import Report
from lmpcast.engine.forecast.results import RunStats
from lmpcast.engine.forecast.sampling import Pass, batch_path
from lmpcast.engine.forecast.tally import Tally
from lmpcast.engine.forecast.walker import Walker
from lmpcast.engine.market.block import PathState
from lmpcast.engine.market.dispatcher import one_blas_thread
from lmpcast.engine.market.market import Market
from lmpcast.engine.scenarios.model import NetLoadModel

Study = Callable[[], tuple[Sequence[Market], NetLoadModel]]

ROWS_A_COLUMN = 8  # of tiles: the more, the sooner a diagonal is full, but the more is sent
MOST_BATCHES = 16  # in a tile

_worker = threading.local()  # its last recipe's walker, model and plans


@dataclass(frozen=True)
class Cluster:
    submit: Callable[..., Any]  # (function, *arguments) gives a future; an argument may be one
    workers: int
    study: Study  # is sent to the workers, and gives the run's markets and model there


@dataclass(frozen=True, eq=False)
class Recipe:
    """What a worker needs to set up a run."""

    study: Study
    generation: Floats | None
    ramp_left: Floats | None
    report: Report
    method: Method
    branches: Ints  # those whose flows may be asked for
    key: uuid.UUID = field(default_factory=uuid.uuid4)


@dataclass(frozen=True, eq=False)
class _Tile:
    batches: range
    intervals: range
    samples: int  # in the whole run
    tracked: Ints
    counted: bool


@dataclass(frozen=True, eq=False)
class _Effort:
    dispatches: int
    counts: tuple[Ints, Keys, Ints]
    opf_calls: int
    solver_seconds: float


@dataclass(frozen=True, eq=False)
class _Done:
    accumulators: bytes
    states: list[PathState]  # of each batch, after the last interval
    effort: _Effort


class Tiling:
    """What a run's passes share."""

    def __init__(self, cluster: Cluster, recipe: Recipe) -> None:
        self.cluster = cluster
        self.recipe = cluster.submit(replace, recipe)  # a future, so that it is sent once
        self.opf_calls, self.solver_seconds = 0, 0.0

    def added_to(self, stats: RunStats) -> RunStats:
        return replace(
            stats,
            opf_calls=stats.opf_calls + self.opf_calls,
            solver_seconds=stats.solver_seconds + self.solver_seconds,
        )


class TiledPass(Pass):
    def __init__(self, tiling: Tiling, *arguments: Any, counted: bool) -> None:
        super().__init__(*arguments, counted=counted)  # type: ignore[misc]
        self._tiling = tiling

    def _advance(self, until: int, may_start: Callable[[], bool]) -> None:
        run, tiling, submit = self._run, self._tiling, self._tiling.cluster.submit
        count = min(tiling.cluster.workers, len(run.plans))
        edges = np.linspace(0, len(run.plans), count + 1).round().astype(int).tolist()
        columns = [range(first, end) for first, end in pairwise(edges)]
        plans = [run.plans[column.start : column.stop] for column in columns]
        held: list[Any] = [
            _pack(self._intervals[column.start : column.stop], own)
            for column, own in zip(columns, plans, strict=True)
        ]
        batches, efforts = range(self._batches.started, until), []
        size = min(math.ceil(len(batches) / (ROWS_A_COLUMN * count)), MOST_BATCHES)
        for first in range(0, len(batches), size):
            states = None
            for place, column in enumerate(columns):
                chosen = batches[first : first + size]
                tile = _Tile(chosen, column, run.budget.samples, self._tracked, self._counted)
                done = submit(_run_tile, tiling.recipe, tile, held[place], states)
                held[place], states, effort = (
                    submit(attrgetter(part), done) for part in ("accumulators", "states", "effort")
                )
                efforts.append(effort)
        for future in efforts:
            effort = future.result()
            run.walker.tally.add_counts(*effort.counts)
            tiling.opf_calls += effort.opf_calls
            tiling.solver_seconds += effort.solver_seconds
            if self._on_progress:
                self._on_progress(effort.dispatches)
        self._intervals = [
            accumulator
            for future, own in zip(held, plans, strict=True)
            for accumulator in _unpack(future.result(), own)
        ]
        self._batches.started = until


def _run_tile(recipe: Recipe, tile: _Tile, held: bytes, before: list[PathState] | None) -> _Done:
    with one_blas_thread():
        walker, model, every_plan = _set_up(recipe)
        walker.tally, earlier = Tally(), walker.stats()
        plans = every_plan[tile.intervals.start : tile.intervals.stop]
        # The first column's paths begin with the interval in progress.
        first = tile.intervals.start + walker.in_progress if before else 0
        length = tile.intervals.stop + walker.in_progress - first
        accumulators, states, dispatches = _unpack(held, plans), [], 0
        for place, batch in enumerate(tile.batches):
            path = islice(batch_path(walker, model, batch, tile.samples, first), length)
            previous = before[place] if before else None
            outcomes = walker.walk(path, tile.tracked, tile.counted, first, previous)
            for accumulator, outcome in zip(accumulators, outcomes, strict=True):
                accumulator.add(outcome)
                dispatches += outcome.loads.samples
            states.append(outcome.state)
    now = walker.stats()
    solver = now.opf_calls - earlier.opf_calls, now.solver_seconds - earlier.solver_seconds
    return _Done(
        _pack(accumulators, plans), states, _Effort(dispatches, walker.tally.counts(), *solver)
    )


def _set_up(recipe: Recipe) -> tuple[Walker, NetLoadModel, list[SummaryPlan]]:
    if getattr(_worker, "key", None) != recipe.key:
        markets, model = recipe.study()
        walker = Walker(
            markets, model.load_map, recipe.branches, None, recipe.method, recipe.ramp_left
        )
        walker.seed(model.mean_path(), recipe.generation, recipe.branches[:0])
        markets = markets[walker.in_progress :]
        plans = {one: SummaryPlan(one, model.load_map, recipe.report) for one in set(markets)}
        _worker.run, _worker.key = (walker, model, [plans[one] for one in markets]), recipe.key
    run: tuple[Walker, NetLoadModel, list[SummaryPlan]] = _worker.run
    return run


def _shared(plans: Sequence[SummaryPlan]) -> list[object]:
    """What accumulators refer to, but each process has for itself."""
    return [part for plan in plans for part in (plan, plan.prices, plan.given)]


def _pack(accumulators: list[IntervalAccumulator], plans: Sequence[SummaryPlan]) -> bytes:
    places = {id(part): place for place, part in enumerate(_shared(plans))}

    class Packer(pickle.Pickler):
        def persistent_id(self, value: object) -> int | None:
            return places.get(id(value))

    Packer(file := io.BytesIO()).dump(accumulators)
    return file.getvalue()


def _unpack(data: bytes, plans: Sequence[SummaryPlan]) -> list[IntervalAccumulator]:
    """Only of what `_pack` made, within a cluster whose members already run each other's code."""
    shared = _shared(plans)

    class Unpacker(pickle.Unpickler):
        def persistent_load(self, place: int) -> object:
            return shared[place]

    accumulators: list[IntervalAccumulator] = Unpacker(io.BytesIO(data)).load()
    return accumulators
