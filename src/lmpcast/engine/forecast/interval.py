"""Everything that one interval's summary needs, accumulated batch by batch."""

import numpy as np

from lmpcast.engine.arrays import Ints
from lmpcast.engine.forecast.limits import LimitAccumulator
from lmpcast.engine.forecast.price_points import PointFinder
from lmpcast.engine.forecast.prices import PriceAccumulator
from lmpcast.engine.forecast.request import Report
from lmpcast.engine.forecast.results import IntervalSummary, Watched
from lmpcast.engine.forecast.sketch import Sketch
from lmpcast.engine.forecast.watch import Watch
from lmpcast.engine.market.dispatcher import Dispatched
from lmpcast.engine.market.model import MarketModel


class IntervalAccumulator:
    def __init__(
        self, model: MarketModel, points: PointFinder, tracked: Ints, report: Report
    ) -> None:
        """`tracked` lists, in order, the branches whose flows come with each batch."""
        levels = report.quantiles
        self._report, self._tracked = report, tracked
        self.prices = PriceAccumulator(points, report)
        self.limits = LimitAccumulator(model)
        self._flow = Sketch(len(tracked), levels)
        self._dispatch = Sketch(len(model.levels.costs), levels)
        owners = model.levels.generator
        self._level_of = np.full(len(model.case.generators.bus), -1)
        self._level_of[owners[owners >= 0]] = np.flatnonzero(owners >= 0)
        self._buses = Watch(
            [bus for bus in report.buses if points.priced[bus]],
            [pair for pair in report.bus_pairs if points.priced[list(pair)].all()],
            levels,
        )
        self._branches = Watch(report.branches, report.branch_pairs, levels)
        self._units = Watch(report.generators, (), levels)

    def add(self, done: Dispatched) -> None:
        answers, spread = done.answers, done.spread
        self.prices.add(done.view, answers.prices)
        self.limits.add(done)
        self._dispatch.add(spread.values, spread.varying, spread.least)
        if len(self._tracked):
            self._flow.add(done.flows)
        if len(self._buses.items):
            self._buses.add(done.view.factors[:, self._buses.items].T @ answers.prices)
        if len(self._branches.items):
            self._branches.add(done.flows[np.searchsorted(self._tracked, self._branches.items)])
        if len(self._units.items):
            levels = self._level_of[self._units.items]
            values = np.zeros((len(levels), len(answers.levels)))
            values[levels >= 0] = answers.levels.T[levels[levels >= 0]]
            self._units.add(values)

    def finish(self, branches: Ints) -> IntervalSummary:
        """With the flows of `branches`, which must all have been tracked."""
        shortage, surplus, stranded_mw = self.limits.imbalance()
        lmp_shapes, bus_pairs = self._buses.finish()
        flow_shapes, branch_pairs = self._branches.finish()
        units, places = np.arange(len(self._level_of)), np.searchsorted(self._tracked, branches)
        return IntervalSummary(
            prices=self.prices.finish(),
            flow=self._flow.statistics(branches, places, np.nan),
            dispatch=self._dispatch.statistics(units, self._level_of, 0.0),
            congestion=self.limits.congestion(),
            patterns=self.limits.patterns(self._report.patterns),
            shortage=shortage,
            surplus=surplus,
            stranded_mw=stranded_mw,
            watched=Watched(
                lmp_shapes, flow_shapes, self._units.finish()[0], bus_pairs, branch_pairs
            ),
        )
