"""Walks batches of paths through the intervals, each dispatch ramping from the one before."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from lmpcast.engine.arrays import Bools, Floats, Ints
from lmpcast.engine.dictionary.dictionary import Dictionary
from lmpcast.engine.dictionary.solver import Method
from lmpcast.engine.forecast.horizon import Horizon
from lmpcast.engine.grid.loads import LoadMap, Loads
from lmpcast.engine.market.block import DeviceState, PathState
from lmpcast.engine.market.blocks.lines import LineLimits
from lmpcast.engine.market.dispatcher import Dispatched
from lmpcast.engine.market.market import Market
from lmpcast.engine.summaries.outcome import Grid, Outcome
from lmpcast.engine.summaries.results import RunStats
from lmpcast.engine.summaries.tally import Tally

Progress = Callable[[int], None]

SMALL_ARRAY = 50_000  # numbers


class Walker:
    """It dispatches under one hypothesis. After `seed`, any thread may `walk` or `step`."""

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
        self.started, self.tally = time.perf_counter(), Tally()
        self.horizon = Horizon(markets, load_map, watched, dictionary, method, ramp_left)
        self.markets, self.dispatchers = self.horizon.markets, self.horizon.dispatchers
        self._watched = watched
        self.in_progress = int(ramp_left is not None)  # how many intervals are
        failures = markets[0].failures
        self._is_unit = np.array([failure.kind == "generator" for failure in failures], bool)
        self._failing = np.array([failure.item for failure in failures], np.int64)

    def seed(
        self,
        mean_path: Iterable[Loads],
        generation: Floats | None,
        wanted: Ints,
        devices: DeviceState | None = None,
    ) -> Floats:
        """Dispatch the mean path, and return its (intervals, wanted branches) flows."""
        path = self.horizon.seed(mean_path, generation, wanted, devices)
        return np.array([done.flows[:, 0] for done in path])

    def walk(
        self, path: Iterable[tuple[Loads, Bools]], wanted: Ints, counted: bool = True
    ) -> Iterator[Outcome]:
        """`path` gives each interval's loads, and the (failures, samples) that are out in it."""
        previous, tally = None, self.tally if counted else None
        for interval, (loads, failed) in enumerate(path):
            is_published = interval >= self.in_progress
            asked = wanted if is_published else wanted[:0]
            outcome = self.step(interval, loads, failed, previous, asked, tally)
            previous = outcome.state
            if is_published:
                yield outcome

    def step(
        self,
        interval: int,
        loads: Loads,
        failed: Bools,
        previous: PathState | None,
        wanted: Ints,
        tally: Tally | None,
        later: float = np.inf,
    ) -> Outcome:
        """Dispatch one interval. With fewer samples than the `previous` one, it takes the first.

        The outcome's state serves for so many `later` intervals.
        """
        if previous and previous.variables.values.shape[1] > loads.samples:
            previous = previous.take(np.arange(loads.samples))
        whole = self.horizon.batch(interval, loads, previous, self._failed_units(failed))
        whole = replace(whole, later=later)
        parts, grids = [], []
        for samples, lines in self._group_by_topology(failed):
            batch = whole.take(samples) if len(samples) < loads.samples else whole
            done = self.horizon.dispatch(interval, batch, wanted, lines)
            if tally:
                self.horizon.dispatcher(interval, lines).regions.count_uses(done.answers.place)
            if tally and interval >= self.in_progress:
                tally.add(done.answers)
            parts.append((samples, _compact(done)))
            grids.append(Grid(opened=tuple(lines)))
        return Outcome(parts, failed, grids)

    def branches_with_rows(self) -> Ints:
        """Every branch that a sample has congested is among them."""
        views = [one.view(one.regions.rows) for one in list(self.dispatchers.values())]
        found = [view.model[LineLimits].branch(view.line_limits) for view in views]
        return np.intersect1d(np.concatenate(found), self._watched)

    def stats(self) -> RunStats:
        self.tally.add_solver_work(*self.horizon.solver_work())
        return self.tally.stats(self.horizon.stored_regions(), time.perf_counter() - self.started)

    def _failed_units(self, failed: Bools) -> dict[int, Bools]:
        units: dict[int, Bools] = {}
        if not len(failed):
            return units
        for unit, out in zip(self._failing[self._is_unit], failed[self._is_unit], strict=True):
            units[unit] = out | units.get(unit, False)
        return units

    def _group_by_topology(self, failed: Bools) -> Iterator[tuple[Ints, list[int]]]:
        """Samples, with the branches that have failed in them."""
        if not len(failed):
            yield np.arange(failed.shape[1]), []
            return
        lines, out = self._failing[~self._is_unit], failed[~self._is_unit]
        is_hit = out.any(axis=0)
        if not is_hit.all():
            yield np.flatnonzero(~is_hit), []
        if is_hit.any():
            patterns, pattern = np.unique(out[:, is_hit].T, axis=0, return_inverse=True)
            for place, is_out in enumerate(patterns):
                yield np.flatnonzero(is_hit)[pattern.ravel() == place], lines[is_out].tolist()


def _compact(done: Dispatched) -> Dispatched:
    """The variables outlive the dispatch, and would hold on to the room for all that might vary."""
    variables = done.variables
    unused = (len(variables.shared) - len(variables.varying)) * done.batch.loads.samples
    if unused < max(variables.values.size, SMALL_ARRAY):
        return done
    return replace(done, variables=variables._replace(values=variables.values.copy()))
