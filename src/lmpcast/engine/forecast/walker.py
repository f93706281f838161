"""Walks batches of paths through the intervals, each dispatch ramping from the one before."""

import functools
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from lmpcast.engine.arrays import Bools, Floats, Ints
from lmpcast.engine.dictionary.dictionary import Book, Dictionary
from lmpcast.engine.dictionary.solver import Method, Solver
from lmpcast.engine.dictionary.spread import Spread
from lmpcast.engine.dictionary.store import ABSENT
from lmpcast.engine.errors import InputError
from lmpcast.engine.forecast.outcome import Outcome, Part
from lmpcast.engine.forecast.results import RunStats
from lmpcast.engine.forecast.tally import Tally
from lmpcast.engine.grid.loads import LoadMap, Loads
from lmpcast.engine.market.dispatcher import Batch, Dispatched, Stage, dispatch
from lmpcast.engine.market.levels import Levels
from lmpcast.engine.market.market import Market

Progress = Callable[[int], None]


class Walker:
    """One run's dispatches. Call `seed` first; `walk` may then be called from any thread."""

    def __init__(
        self,
        markets: Sequence[Market],
        load_map: LoadMap,
        watched: Ints,
        dictionary: Dictionary | None,
        method: Method,
        ramp_left: Floats | None = None,
    ) -> None:
        """One market for each interval. Flows may be asked for on the `watched` branches.

        With `ramp_left`, as in `forecast`, the first interval is in progress and gives no outcome.
        """
        if method not in ("odl", "direct"):
            raise InputError(f"the method must be 'odl' or 'direct', not {method!r}")
        self.started = time.perf_counter()
        self.markets, self.tally = markets, Tally()
        self._map, self._watched, self._method = load_map, watched, method
        self._dictionary = Dictionary() if dictionary is None or method == "direct" else dictionary
        self._dictionary.tidy()
        self.stages: dict[Market, Stage] = {}
        self._solvers: dict[tuple[int, Book], Solver] = {}  # by thread
        self._lock = threading.Lock()
        self._roots: list[int] = []
        self.start = np.zeros(0)
        self.in_progress = int(ramp_left is not None)  # how many intervals are
        self._first_ramp = None if ramp_left is None else _ramp_left(markets[0], ramp_left)
        failures = markets[0].failures
        self._is_unit = np.array([failure.kind == "generator" for failure in failures], bool)
        self._failing = np.array([failure.item for failure in failures], np.int64)

    def seed(self, mean_path: Iterable[Loads], generation: Floats | None, wanted: Ints) -> Floats:
        """Dispatches the mean path, whose regions start each interval's searches.

        Units with no known output start at the ramp-free dispatch of its first interval.
        Returns its (intervals, wanted branches) flows.
        """
        flows, previous = [], None
        for interval, loads in enumerate(mean_path):
            stage = self._stage(self.markets[interval])
            if previous is None:
                self.start = self._known_levels(generation)
                if np.isnan(self.start).any():
                    free = self._dispatch(stage, Batch.intact(loads, None), stage.root, wanted)
                    self.start = np.where(np.isnan(self.start), free.spread.at()[:, 0], self.start)
                previous = Spread.alike(self.start, 1)
            ramp = None if interval else self._first_ramp
            batch = Batch.intact(loads, self._carry(previous, interval), ramp)
            done = self._dispatch(stage, batch, stage.root, wanted)
            if done.answers.place[0] == ABSENT and self._method == "odl":
                done = self._dispatch(stage, batch, stage.root, wanted)  # a second sighting admits
            if done.answers.place[0] != ABSENT:
                stage.root = int(done.answers.place[0])
            self._roots.append(stage.root)
            previous = done.spread
            flows.append(done.flows[:, 0])
        return np.array(flows)

    def walk(
        self,
        path: Iterable[tuple[Loads, Bools]],
        wanted: Ints,
        counted: bool = True,
        first: int = 0,
        previous: Spread | None = None,
    ) -> Iterator[Outcome]:
        """`path` gives each interval's loads, and the (failures, samples) that are out in it.

        A path that resumes at interval `first` ramps from the `previous` interval's levels.
        """
        for interval, (loads, failed) in enumerate(path, start=first):
            if previous is None:
                previous = Spread.alike(self.start, loads.samples)
            if interval < self.in_progress:
                previous = self._finish_interval(loads, previous, wanted[:0])
                continue
            previous, parts = self._carry(previous, interval), []
            for samples, lines in self._group_by_topology(failed):
                market = self.markets[interval]
                stage = self._stage(market.without(lines) if lines else market)
                units = self._failing[self._is_unit], failed[self._is_unit][:, samples]
                if len(samples) == loads.samples:
                    batch = Batch(loads, previous, *units)
                else:
                    batch = Batch(loads.take(samples), previous.take(samples), *units)
                done = self._dispatch(
                    stage, batch, stage.root if lines else self._roots[interval], wanted
                )
                if counted:
                    self.tally.add(done.answers)
                    stage.book.count_uses(done.answers.place)
                parts.append(Part(samples, done))
            outcome = Outcome(parts, loads, failed)
            previous = outcome.levels
            yield outcome

    def stats(self) -> RunStats:
        hits, derived, solver_calls = self.tally.tiers
        solvers = [solver.highs for solver in self._solvers.values()]
        return RunStats(
            dispatches=hits + derived + solver_calls,
            hits=hits,
            derived=derived,
            solver_calls=solver_calls,
            opf_calls=sum(highs.calls for highs in solvers),
            solver_seconds=sum(highs.seconds for highs in solvers),
            regions=sum(
                len(book.places) for book in {stage.book for stage in self.stages.values()}
            ),
            coverage=self.tally.coverage(),
            seconds=time.perf_counter() - self.started,
        )

    def _finish_interval(self, loads: Loads, start: Spread, wanted: Ints) -> Spread:
        """Where the units will be when the interval in progress ends."""
        stage, batch = self._stage(self.markets[0]), Batch.intact(loads, start, self._first_ramp)
        done = self._dispatch(stage, batch, self._roots[0], wanted)
        stage.book.count_uses(done.answers.place)
        return done.spread

    def _dispatch(self, stage: Stage, batch: Batch, root: int, wanted: Ints) -> Dispatched:
        key = (threading.get_ident(), stage.book)
        if key not in self._solvers:
            self._solvers[key] = Solver(stage.book, self._method)
        return dispatch(stage, self._solvers[key], batch, root, wanted)

    def _stage(self, market: Market) -> Stage:
        with self._lock:
            if market not in self.stages:
                book = self._dictionary.open(market.model.program)
                self.stages[market] = Stage(market.model, book, self._map, self._watched)
            return self.stages[market]

    def _group_by_topology(self, failed: Bools) -> Iterator[tuple[Ints, list[int]]]:
        """Samples, with the branches that have failed in them."""
        lines, out = self._failing[~self._is_unit], failed[~self._is_unit]
        is_hit = out.any(axis=0)
        if not is_hit.all():
            yield np.flatnonzero(~is_hit), []
        if is_hit.any():
            patterns, pattern = np.unique(out[:, is_hit].T, axis=0, return_inverse=True)
            for place, is_out in enumerate(patterns):
                yield np.flatnonzero(is_hit)[pattern.ravel() == place], lines[is_out].tolist()

    def _carry(self, previous: Spread, interval: int) -> Spread:
        """The last interval's levels in this one's order, which new offers can change."""
        before, now = (self.markets[at].model.levels for at in (max(interval - 1, 0), interval))
        return previous if before is now else _reorder(previous, before, now)

    def _known_levels(self, generation: Floats | None) -> Floats:
        """NaN where an output is unknown."""
        model = self.markets[0].model
        places = model.unit_levels
        generation = (
            np.full(len(places), np.nan) if generation is None else np.asarray(generation, float)
        )
        if generation.shape != places.shape or np.isinf(generation).any():
            raise InputError(
                f"generation must be {len(places)} values in MW, one for each generator"
            )
        levels = np.zeros(len(model.levels))
        levels[places[places >= 0]] = generation[places >= 0]
        return levels


def one_for_each_interval(market: Market | Sequence[Market], intervals: int) -> Sequence[Market]:
    markets = [market] * intervals if isinstance(market, Market) else market
    if len(markets) != intervals:
        raise InputError(f"there are {len(markets)} markets for {intervals} intervals")
    return markets


def _ramp_left(market: Market, shares: Floats) -> Floats:
    """MW by level. A unit that has tripped still falls to zero at once."""
    places, ramp = market.model.unit_levels, market.model.levels.ramp.copy()
    if np.shape(shares) != places.shape or not (np.isfinite(shares) & (shares >= 0)).all():
        raise InputError(f"ramp_left must be {len(places)} shares of 0 or more, one for each unit")
    is_scaled = (places >= 0) & (shares > 0)
    ramp[places[is_scaled]] *= shares[is_scaled]
    can_hold = market.units.committed | np.isfinite(market.units.ramp)
    ramp[places[(places >= 0) & (shares == 0) & can_hold]] = 0.0
    return ramp


def _reorder(values: Spread, before: Levels, now: Levels) -> Spread:
    if before.names == now.names:
        return values
    return Spread.of(
        values.at(np.array([before.place.get(name, -1) for name in now.names], np.int64))
    )


@functools.cache
def _thread_pools() -> Any:
    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[Any]:
    """Threads work on whole batches; BLAS's own would only compete with them."""
    limit: AbstractContextManager[Any] = _thread_pools().limit(limits=1, user_api="blas")
    return limit
