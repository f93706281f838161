"""Walks batches of paths through the intervals, each dispatch ramping from the one before."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from lmpcast.engine.arrays import Bools, Floats, Ints
from lmpcast.engine.dictionary.dictionary import Dictionary, ProgramRegions
from lmpcast.engine.dictionary.solver import Method, Solver
from lmpcast.engine.dictionary.store import ABSENT
from lmpcast.engine.errors import InputError
from lmpcast.engine.grid.loads import LoadMap, Loads
from lmpcast.engine.market.base_point import factors_moved, settle
from lmpcast.engine.market.block import Batch, Block, DeviceState, PathState
from lmpcast.engine.market.blocks.energy import EnergyOffers
from lmpcast.engine.market.blocks.lines import LineLimits
from lmpcast.engine.market.blocks.losses import BasePoint
from lmpcast.engine.market.dispatcher import Dispatched, Dispatcher
from lmpcast.engine.market.market import Market
from lmpcast.engine.summaries.outcome import Outcome
from lmpcast.engine.summaries.results import RunStats
from lmpcast.engine.summaries.tally import Tally

Progress = Callable[[int], None]

SETTLED_SHARE = 0.1  # of the losses' tolerance: how closely a new base point is found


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
        self.markets, self.tally = list(markets), Tally()
        self._lossless = markets
        self._around: dict[Market, Market] = {}  # the present base point
        self._map, self._watched, self._method = load_map, watched, method
        self._dictionary = Dictionary() if dictionary is None or method == "direct" else dictionary
        self._dictionary.tidy()
        self.dispatchers: dict[Market, Dispatcher] = {}
        self._solvers: dict[tuple[int, ProgramRegions], Solver] = {}  # by thread
        self._lock = threading.Lock()
        self._roots: list[int] = []
        self.start = np.zeros(0)
        self._carried: dict[type[Block], Floats] = {}  # where the paths start
        self.in_progress = int(ramp_left is not None)  # how many intervals are
        self._energy = markets[0].model[EnergyOffers]
        self._first_ramp = None if ramp_left is None else self._energy.ramp_left(ramp_left)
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
        """Dispatches the mean path, whose regions start each interval's searches.

        Units with no known output start at the ramp-free dispatch of its first interval.
        Returns its (intervals, wanted branches) flows. With losses, `markets` are from now on
        linearised around it.
        """
        flows, previous = [], None
        for interval, loads in enumerate(mean_path):
            base_point = self.markets[interval - 1].base_point if interval else None
            if base_point and not self.markets[interval].base_point:
                self._linearise(interval, base_point)
            previous = previous or self._begin(loads, generation, wanted, devices or DeviceState())
            ramp = None if interval else self._first_ramp
            batch = Batch(loads, self._carry(previous, interval), ramp=ramp)
            done = self._seed(interval, batch, wanted)
            dispatcher = self._dispatcher(self.markets[interval])
            if done.answers.place[0] == ABSENT and self._method == "odl":
                done = self._seed(interval, batch, wanted)  # a second sighting admits
            if done.answers.place[0] != ABSENT:
                dispatcher.root = int(done.answers.place[0])
            self._roots.append(dispatcher.root)
            previous = done.state()
            flows.append(done.flows[:, 0])
        return np.array(flows)

    def walk(
        self,
        path: Iterable[tuple[Loads, Bools]],
        wanted: Ints,
        counted: bool = True,
        first: int = 0,
        previous: PathState | None = None,
    ) -> Iterator[Outcome]:
        """`path` gives each interval's loads, and the (failures, samples) that are out in it.

        A path that resumes at interval `first` goes on from the `previous` interval's state.
        An interval with fewer samples than the one before goes on with the first of them.
        """
        for interval, (loads, failed) in enumerate(path, start=first):
            market, parts = self.markets[interval], []
            previous = previous or PathState.alike(self.start, self._carried, loads.samples)
            if previous.variables.values.shape[1] > loads.samples:
                previous = previous.take(np.arange(loads.samples))
            previous, is_published = self._carry(previous, interval), interval >= self.in_progress
            ramp = None if interval else self._first_ramp
            asked = wanted if is_published else wanted[:0]
            whole = Batch(loads, previous, self._failed_units(failed), ramp)
            for samples, lines in self._group_by_topology(failed):
                batch = whole.take(samples) if len(samples) < loads.samples else whole
                dispatcher = self._dispatcher(market.without(lines) if lines else market)
                root = dispatcher.root if lines else self._roots[interval]
                done = self._dispatch(dispatcher, batch, root, asked)
                if counted:
                    dispatcher.regions.count_uses(done.answers.place)
                if counted and is_published:
                    self.tally.add(done.answers)
                parts.append((samples, done))
            outcome = Outcome(parts, failed)
            previous = outcome.state
            if is_published:
                yield outcome

    def branches_with_rows(self) -> Ints:
        """Every branch that a sample has congested is among them."""
        views = [one.view(one.regions.rows) for one in list(self.dispatchers.values())]
        found = [view.model[LineLimits].branch(view.line_limits) for view in views]
        return np.intersect1d(np.concatenate(found), self._watched)

    def with_flows(self, outcome: Outcome, wanted: Ints) -> Outcome:
        """With other branches' flows. Its loads must not have been drawn over since."""
        of_model = {one.model: one for one in self.dispatchers.values()}
        parts = [
            (samples, of_model[done.view.model].with_flows(done, wanted))
            for samples, done in outcome.parts
        ]
        return Outcome(parts, outcome.failed)

    def stats(self) -> RunStats:
        programs = {dispatcher.regions for dispatcher in self.dispatchers.values()}
        regions = sum(len(known.places) for known in programs)
        return self.tally.stats(regions, time.perf_counter() - self.started)

    def _begin(
        self, loads: Loads, generation: Floats | None, wanted: Ints, devices: DeviceState
    ) -> PathState:
        """Of one path."""
        model, self.start = self._lossless[0].model, self._energy.start(generation)
        outputs = np.append(self.start, np.nan)[self._energy.places]
        self._carried = {type(one): one.first_state(outputs, devices) for one in model.carrying}
        if np.isnan(self.start).any():
            at_rest = PathState.alike(np.zeros(len(self.start)), self._carried, 1)
            free = Batch(loads, at_rest, ramp=np.full_like(model.variables.ramp, np.inf))
            mw = self._seed(0, free, wanted).variables.at()[:, 0]
            self.start = np.where(np.isnan(self.start), mw, self.start)
        return PathState.alike(self.start, self._carried, 1)

    def _seed(self, interval: int, batch: Batch, wanted: Ints) -> Dispatched:
        """One sample, around a new base point if the losses have moved too far from the last."""
        market = self.markets[interval]
        dispatcher = self._dispatcher(market)
        done = self._dispatch(dispatcher, batch, dispatcher.root, wanted)
        if not market.losses:
            return done
        tolerance = market.losses.tolerance
        if market.base_point and factors_moved(market, done) <= tolerance:
            return done
        base_point, limits, _ = settle(market, done, tolerance * SETTLED_SHARE)
        self._around.clear()
        model = self._linearise(interval, base_point).model
        dispatcher = self._dispatcher(self.markets[interval])
        dispatcher.regions.add_rows(model.program, model.line_limit_ids(limits))
        return self._dispatch(dispatcher, batch, dispatcher.root, wanted)

    def _linearise(self, interval: int, base_point: BasePoint) -> Market:
        if (lossless := self._lossless[interval]) not in self._around:
            self._around[lossless] = lossless.around(base_point)
        self.markets[interval] = self._around[lossless]
        return self.markets[interval]

    def _dispatch(
        self, dispatcher: Dispatcher, batch: Batch, root: int, wanted: Ints
    ) -> Dispatched:
        key = (threading.get_ident(), dispatcher.regions)
        if (solver := self._solvers.get(key)) is None:
            solver = self._solvers[key] = Solver(dispatcher.regions, self._method)
        calls, seconds = solver.highs.calls, solver.highs.seconds
        done = dispatcher.carry(solver, dispatcher.dispatch(solver, batch, root, wanted), root)
        self.tally.add_solver_work(solver.highs.calls - calls, solver.highs.seconds - seconds)
        return done

    def _dispatcher(self, market: Market) -> Dispatcher:
        with self._lock:
            if market not in self.dispatchers:
                regions = self._dictionary.open(market.model.program)
                self.dispatchers[market] = Dispatcher(
                    market.model, regions, self._map, self._watched
                )
            return self.dispatchers[market]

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

    def _carry(self, previous: PathState, interval: int) -> PathState:
        before, now = (self.markets[at].model.variables for at in (max(interval - 1, 0), interval))
        return previous.in_order(before, now)


def one_for_each_interval(market: Market | Sequence[Market], intervals: int) -> Sequence[Market]:
    markets = [market] * intervals if isinstance(market, Market) else market
    if len(markets) != intervals:
        raise InputError(f"there are {len(markets)} markets for {intervals} intervals")
    return markets
