"""Everything that one interval's summary needs, accumulated batch by batch."""

import copy
from collections.abc import Sequence

import numpy as np

from lmpcast.engine.arrays import Bools, Ints
from lmpcast.engine.grid.loads import LoadMap
from lmpcast.engine.market.blocks.energy import EnergyOffers
from lmpcast.engine.market.market import Market
from lmpcast.engine.summaries.capacity import CurtailmentAccumulator, ReserveAccumulator
from lmpcast.engine.summaries.correction import Correction, IntervalCorrection
from lmpcast.engine.summaries.devices import FastStartAccumulator, StorageAccumulator
from lmpcast.engine.summaries.limits import LimitAccumulator
from lmpcast.engine.summaries.outcome import Outcome
from lmpcast.engine.summaries.price_map import PriceMap
from lmpcast.engine.summaries.prices import PriceAccumulator
from lmpcast.engine.summaries.request import Report
from lmpcast.engine.summaries.results import IntervalSummary, Watched
from lmpcast.engine.summaries.shapes import Watch
from lmpcast.engine.summaries.sketch import Sketch


class SummaryPlan:
    """What the intervals with one market share."""

    def __init__(self, market: Market, load_map: LoadMap, report: Report) -> None:
        self.market, self.load_map, self.report = market, load_map, report
        self.prices, self.given = self._price_map(None), self._price_map(report.event_buses)

    def _price_map(self, buses: tuple[int, ...] | None) -> PriceMap:
        model, key = self.market.model, (self.load_map, self.report.hubs, buses)
        return model.derived.get(key, lambda: PriceMap(model, self.load_map.loaded, *key[1:]))

    def corrected(self, correction: Correction, interval: int) -> "SummaryPlan":
        plan, own, paths = copy.copy(self), None, correction.paths
        if paths is not None:
            grid = self.market.case, self.report.hubs
            own = IntervalCorrection(paths, interval, correction.points, *grid)
        plan.prices, plan.given = (
            one.corrected(own, correction.floor, correction.cap)
            for one in (self.prices, self.given)
        )
        return plan


def plan_each(
    markets: Sequence[Market], load_map: LoadMap, report: Report, correction: Correction | None
) -> list[SummaryPlan]:
    plans = {market: SummaryPlan(market, load_map, report) for market in dict.fromkeys(markets)}
    if correction is None:
        return [plans[market] for market in markets]
    return [plans[market].corrected(correction, index) for index, market in enumerate(markets)]


class IntervalAccumulator:
    def __init__(self, plan: SummaryPlan, tracked: Ints) -> None:
        """`tracked` lists, in order, the branches whose flows come with each batch."""
        market, report, prices = plan.market, plan.report, plan.prices
        model, quantiles, units = market.model, report.quantiles, plan.load_map.curtailable
        self._plan, self._tracked = plan, tracked
        self.prices = PriceAccumulator(prices, plan.given, len(market.failures), report)
        self.limits = LimitAccumulator()
        self._incidents: list[Bools] = []  # by batch
        self._flow = Sketch(len(tracked), quantiles)
        self._variables = Sketch(len(model.variables), quantiles)
        self._interface_flow = Sketch(len(model.case.interfaces), quantiles)
        reserves = model.case.reserves
        has_reserves = reserves.products or reserves.requirements
        self._reserves = ReserveAccumulator(model, quantiles) if has_reserves else None
        self._curtailment = CurtailmentAccumulator(units, quantiles) if len(units) else None
        self._storage = StorageAccumulator(model, quantiles) if market.storage else None
        self._fast_start = FastStartAccumulator(model) if market.fast_start else None
        constraints = len(market.constraints)
        self._constraints = Sketch(constraints, quantiles) if constraints else None
        self._buses = Watch(
            [bus for bus in report.buses if prices.priced[bus]],
            [pair for pair in report.bus_pairs if prices.priced[list(pair)].all()],
            quantiles,
            report.keeps_paths,
        )
        hubs = np.flatnonzero(prices.priced[prices.hubs]).tolist()
        self._hubs = Watch(hubs, (), quantiles, report.keeps_paths)
        self._branches = Watch(report.branches, report.branch_pairs, quantiles)
        self._units = Watch(report.generators, (), quantiles)

    def add(self, outcome: Outcome) -> None:
        model, dispatch, flows = self._plan.market.model, outcome.state.variables, outcome.flows()
        self.prices.add(outcome)
        incidents = np.zeros((4, outcome.samples), bool)  # in the order of `AnyTime`
        for samples, done in outcome.parts:
            incidents[:3, samples if len(outcome.parts) > 1 else slice(None)] = self.limits.add(
                done
            )
        if self._reserves:
            incidents[3] = self._reserves.add(outcome)
        self._incidents.append(incidents)
        self._variables.add(dispatch.values, dispatch.varying, dispatch.shared)
        if len(self._tracked):
            self._flow.add(flows)
        if model.case.interfaces:
            self._interface_flow.add(outcome["interface_flow"])
        if self._constraints:
            self._constraints.add(np.ascontiguousarray(outcome["constraint_value"]))
        for accumulator in (self._curtailment, self._storage, self._fast_start):
            if accumulator:
                accumulator.add(outcome)

        prices = self._plan.prices
        for watch, first in ((self._buses, 0), (self._hubs, prices.hubs.start)):
            if len(watch.items):
                watch.add(prices.values(outcome, first + watch.items))
        if len(self._branches.items):
            self._branches.add(flows[np.searchsorted(self._tracked, self._branches.items)])
        if len(self._units.items):
            self._units.add(dispatch.at(model[EnergyOffers].places[self._units.items]))

    def finish(self, branches: Ints) -> IntervalSummary:
        """With the flows of `branches`, which must all have been tracked."""
        shortage, surplus, stranded_mw = self.limits.imbalance()
        (lmp, bus_pairs), (flow, branch_pairs) = self._buses.finish(), self._branches.finish()
        units, hubs = self._units.finish()[0], self._hubs.finish()[0]
        unit_levels = self._plan.market.model[EnergyOffers].places
        incidents = np.vstack([np.hstack(self._incidents), self.prices.beyond_by_sample()])
        keeps_paths, samples = self._plan.report.keeps_paths, incidents.shape[1]
        return IntervalSummary(
            prices=self.prices.prices(),
            flow=self._flow.statistics(branches, np.searchsorted(self._tracked, branches), np.nan),
            dispatch=self._variables.statistics(np.arange(len(unit_levels)), unit_levels, 0.0),
            congestion=self.limits.congestion(),
            patterns=self.limits.patterns(self._plan.report.patterns),
            shortage=shortage,
            surplus=surplus,
            stranded_mw=stranded_mw,
            watched=Watched(lmp, flow, units, bus_pairs, branch_pairs, hubs),
            interface_flow=self._interface_flow.whole(slice(None)),
            reserves=self._reserves.finish(self._variables) if self._reserves else None,
            curtailment=self._curtailment.finish() if self._curtailment else None,
            events=self.prices.events(),
            storage=self._storage.finish(self._variables) if self._storage else None,
            fast_start=self._fast_start.finish() if self._fast_start else None,
            constraint_value=self._constraints.whole(slice(None)) if self._constraints else None,
            paths=self._buses.paths(samples) if keeps_paths else None,
            hub_paths=self._hubs.paths(samples) if keeps_paths else None,
            incidents=np.packbits(incidents, axis=1),
        )
