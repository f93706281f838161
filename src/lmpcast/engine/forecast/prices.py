"""One interval's prices: their distributions and components, and the same given each failure."""

import numpy as np

from lmpcast.engine.forecast.outcome import Outcome
from lmpcast.engine.forecast.price_map import PriceMap
from lmpcast.engine.forecast.price_moments import PriceMoments
from lmpcast.engine.forecast.price_sketch import PriceSketch
from lmpcast.engine.forecast.request import Report
from lmpcast.engine.forecast.results import Event, Prices, Statistics


class PriceAccumulator:
    def __init__(self, prices: PriceMap, given: PriceMap, failures: int, report: Report) -> None:
        """`given` maps the prices to report for each failure."""
        self._map, self._given_map, self._quantiles = prices, given, report.quantiles
        self._sketch = PriceSketch(prices, report.quantiles, report.price_thresholds)
        self._failures = failures
        self._given: dict[int, PriceSketch] = {}
        self._moments = PriceMoments(prices)

    def add(self, outcome: Outcome) -> None:
        for distinct in self._sketch.add(outcome):
            self._moments.add(distinct)
        for failure in np.flatnonzero(outcome.failed.any(axis=1)).tolist():
            if failure not in self._given:
                self._given[failure] = PriceSketch(self._given_map, self._quantiles, ())
            self._given[failure].add(outcome, outcome.failed[failure])

    def largest_std_error(self) -> float:
        std = np.nan_to_num(self._moments.at_buses(less_energy=False)[1])
        return float(std.max(initial=0.0) / np.sqrt(self._sketch.samples))

    def prices(self) -> Prices:
        prices, odds = self._map, self._sketch.odds()
        lmp, hubs = _buses_and_hubs(self._sketch, prices)
        islands = np.arange(prices.energy.stop - prices.energy.start)
        mean, std = self._moments.at_buses(less_energy=True)
        return Prices(
            lmp=lmp,
            energy=self._sketch.statistics(islands, prices.energy),
            congestion_mean=mean,
            congestion_std=std,
            island=prices.island,
            hubs=hubs,
            negative=odds[0],
            above=tuple(odds[1:]),
        )

    def events(self) -> tuple[Event, ...]:
        events = [Event(0, 0.0, None, None)] * self._failures
        for failure, sketch in self._given.items():
            given = _buses_and_hubs(sketch, self._given_map)
            events[failure] = Event(sketch.samples, sketch.samples / self._sketch.samples, *given)
        return tuple(events)


def _buses_and_hubs(sketch: PriceSketch, prices: PriceMap) -> tuple[Statistics, Statistics]:
    lmp = sketch.statistics(prices.buses, slice(len(prices.buses)))
    return lmp, sketch.statistics(np.arange(prices.hubs.stop - prices.hubs.start), prices.hubs)
