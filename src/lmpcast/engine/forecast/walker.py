"""Walks batches of paths through the intervals, each dispatch ramping from the one before."""

import functools
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.dictionary.dictionary import Dictionary
from lmpcast.engine.dictionary.solver import Method
from lmpcast.engine.dictionary.store import ABSENT
from lmpcast.engine.errors import InputError
from lmpcast.engine.forecast.results import RunStats
from lmpcast.engine.forecast.tally import Tally
from lmpcast.engine.grid.loads import LoadMap, Loads
from lmpcast.engine.market.dispatcher import Dispatched, Dispatcher
from lmpcast.engine.market.market import Market
from lmpcast.engine.market.monitor import Monitor

Progress = Callable[[int], None]


class Walker:
    """One run's dispatchers. Call `seed` first; `walk` may then be called from any thread."""

    def __init__(
        self,
        market: Market,
        load_map: LoadMap,
        watched: Ints,
        dictionary: Dictionary | None,
        method: Method,
    ) -> None:
        if method not in ("odl", "direct"):
            raise InputError(f"the method must be 'odl' or 'direct', not {method!r}")
        self.started = time.perf_counter()
        self.model, self.tally = market.model, Tally()
        if dictionary is None or method == "direct":
            dictionary = Dictionary()
        dictionary.tidy()
        self.book = dictionary.open(self.model.program)
        monitor = Monitor(self.model, load_map, watched, batches=2)
        self._make = functools.partial(Dispatcher, self.model, load_map, self.book, monitor, method)
        self._dispatchers: list[Dispatcher] = []
        self._idle: list[Dispatcher] = []
        self._lock = threading.Lock()
        self._roots: list[int] = []
        self.start = np.zeros(len(self.model.levels.costs))

    def seed(self, mean_path: Iterable[Loads], generation: Floats | None, wanted: Ints) -> Floats:
        """Dispatches the mean path, whose regions start each interval's searches.

        Units with no known output start at the ramp-free dispatch of its first interval.
        Returns its (intervals, wanted branches) flows.
        """
        dispatcher, flows = self._borrow(), []
        root, previous = self.book.most_used(), None
        for loads in mean_path:
            if previous is None:
                self.start = self._known_levels(generation)
                if np.isnan(self.start).any():
                    free = dispatcher.dispatch(loads, None, root, wanted).answers.levels[0]
                    self.start = np.where(np.isnan(self.start), free, self.start)
                previous = self.start[None]
            done = dispatcher.dispatch(loads, previous, root, wanted)
            if done.answers.place[0] == ABSENT and dispatcher.solver.learns:
                done = dispatcher.dispatch(loads, previous, root, wanted)  # a second sighting
            root = root if done.answers.place[0] == ABSENT else int(done.answers.place[0])
            self._roots.append(root)
            previous = done.answers.levels
            flows.append(done.flows[:, 0])
        self._idle.append(dispatcher)
        return np.array(flows)

    def walk(
        self, path: Iterable[Loads], wanted: Ints, counted: bool = True
    ) -> Iterator[Dispatched]:
        dispatcher, previous = self._borrow(), None
        for root, loads in zip(self._roots, path, strict=True):
            if previous is None:
                previous = np.tile(self.start, (loads.samples, 1))
            done = dispatcher.dispatch(loads, previous, root, wanted)
            if counted:
                self.tally.add(done.answers)
                self.book.count_uses(done.answers.place)
            previous = done.answers.levels
            yield done
        self._idle.append(dispatcher)

    def stats(self) -> RunStats:
        hits, derived, solver_calls = self.tally.tiers
        solvers = [dispatcher.solver.highs for dispatcher in self._dispatchers]
        return RunStats(
            dispatches=hits + derived + solver_calls,
            hits=hits,
            derived=derived,
            solver_calls=solver_calls,
            opf_calls=sum(highs.calls for highs in solvers),
            solver_seconds=sum(highs.seconds for highs in solvers),
            regions=len(self.book.places),
            coverage=self.tally.coverage(),
            seconds=time.perf_counter() - self.started,
        )

    def _borrow(self) -> Dispatcher:
        with self._lock:
            if not self._idle:
                self._dispatchers.append(self._make())
                return self._dispatchers[-1]
            return self._idle.pop()

    def _known_levels(self, generation: Floats | None) -> Floats:
        """NaN where the output is unknown and matters."""
        levels, count = self.model.levels, len(self.model.case.generators.bus)
        generation = np.full(count, np.nan) if generation is None else np.asarray(generation, float)
        if generation.shape != (count,) or np.isinf(generation).any():
            raise InputError(f"generation must be {count} values in MW, one for each generator")
        is_unit = levels.running & (levels.generator >= 0)
        return np.where(is_unit, np.append(generation, 0.0)[levels.generator], 0.0)


@functools.cache
def _thread_pools() -> Any:
    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[Any]:
    """Threads work on whole batches; BLAS's own would only compete with them."""
    limit: AbstractContextManager[Any] = _thread_pools().limit(limits=1, user_api="blas")
    return limit
