"""Two markets on the same paths, and the distribution of the difference between them."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

import numpy as np

from lmpcast.engine.arrays import Bools, Floats, Ints
from lmpcast.engine.dictionary.dictionary import Dictionary
from lmpcast.engine.dictionary.solver import Method
from lmpcast.engine.forecast.batches import OrderedBatches
from lmpcast.engine.forecast.sampling import batch_path, batch_size
from lmpcast.engine.forecast.walker import Progress, Walker
from lmpcast.engine.market.block import DeviceState
from lmpcast.engine.market.dispatcher import one_blas_thread
from lmpcast.engine.market.market import Market
from lmpcast.engine.scenarios.model import NetLoadModel
from lmpcast.engine.summaries.correction import Correction
from lmpcast.engine.summaries.interval import plan_each
from lmpcast.engine.summaries.request import Report
from lmpcast.engine.summaries.results import Statistics
from lmpcast.engine.summaries.sketch import Sketch

UNCHANGED = 1e-6  # $/MWh or MW: a smaller difference is round-off


class Side(NamedTuple):
    """As `forecast` takes them."""

    markets: Sequence[Market]
    generation: Floats | None = None
    ramp_left: Floats | None = None
    devices: DeviceState | None = None


@dataclass(frozen=True, eq=False)
class Change:
    """The changed market less the base, path by path. NaN where either has no price."""

    statistics: Statistics
    rise_probability: Floats
    fall_probability: Floats


@dataclass(frozen=True, eq=False)
class Difference:
    lmp: Change
    hubs: Change
    flow: Change
    dispatch: Change


def compare(
    base: Side,
    changed: Side,
    model: NetLoadModel,
    branches: Ints,
    *,
    report: Report,
    samples: int,
    dictionary: Dictionary,
    correction: Correction | None = None,
    method: Method = "odl",
    threads: int = 1,
    on_progress: Progress | None = None,
) -> tuple[Difference, ...]:
    """By published interval, on the paths that `forecast` draws. `branches` are in order."""
    with one_blas_thread(), ThreadPoolExecutor(threads) as pool:
        sides = [
            _Walk(side, model, branches, report, dictionary, correction, method)
            for side in (base, changed)
        ]
        case = base.markets[0].case
        counts = len(case.buses.number), len(report.hubs), len(case.generators.bus)
        items = *map(np.arange, counts[:2]), branches, np.arange(counts[2])
        sums = [_Accumulator(sum(map(len, items)), report.quantiles) for _ in sides[0].plans]

        def walk(batch: int) -> Iterator[Floats]:
            for before, after in zip(*(one.values(batch, samples) for one in sides), strict=True):
                yield after - before
                if on_progress:
                    on_progress(after.shape[1])

        batches = OrderedBatches(walk, lambda at, values: sums[at].add(values), len(sums))
        batches.run(pool, threads, ceil(samples / batch_size(base.markets[0], model)), lambda: True)
    return tuple(Difference(*one.finish(items)) for one in sums)


class _Walk:
    def __init__(
        self,
        side: Side,
        model: NetLoadModel,
        branches: Ints,
        report: Report,
        dictionary: Dictionary,
        correction: Correction | None,
        method: Method,
    ) -> None:
        walker = Walker(side.markets, model.load_map, branches, dictionary, method, side.ramp_left)
        walker.seed(model.mean_path(), side.generation, branches[:0], side.devices)
        self._walker, self._model, self._branches = walker, model, branches
        self.plans = plan_each(
            walker.markets[walker.in_progress :], model.load_map, report, correction
        )

    def values(self, batch: int, samples: int) -> Iterator[Floats]:
        """By interval: the buses' and hubs' prices, the flows and the outputs, by sample."""
        path = batch_path(self._walker, self._model, batch, samples)
        outcomes = self._walker.walk(path, self._branches, counted=False)
        for plan, outcome in zip(self.plans, outcomes, strict=True):
            prices = plan.prices.at_buses_and_hubs(outcome)
            yield np.vstack([prices, outcome.flows(), outcome["dispatch"]])


class _Accumulator:
    def __init__(self, items: int, quantiles: tuple[float, ...]) -> None:
        self._sketch, self._counts = Sketch(items, quantiles), np.zeros((2, items))
        self._is_known: Bools = np.ones(items, bool)

    def add(self, values: Floats) -> None:
        self._is_known &= np.isfinite(values[:, 0])
        values = np.where(np.abs(values) > UNCHANGED, values, 0.0)
        self._counts += np.count_nonzero(values > 0, axis=1), np.count_nonzero(values < 0, axis=1)
        self._sketch.add(values)

    def finish(self, items: Sequence[Ints]) -> Iterator[Change]:
        """For each kind of item, in the order in which they were stacked."""
        odds = np.where(self._is_known, self._counts / self._sketch.samples, np.nan)
        ends = np.cumsum([len(names) for names in items])
        for names, rows in zip(items, np.split(np.arange(ends[-1]), ends[:-1]), strict=True):
            known = np.where(self._is_known[rows], rows, -1)
            yield Change(self._sketch.statistics(names, known, np.nan), *odds[:, rows])
