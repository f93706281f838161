"""One interval's prices: their distributions and components, and the same given each failure."""

import numpy as np

from lmpcast.engine.arrays import Floats
from lmpcast.engine.forecast.outcome import Outcome
from lmpcast.engine.forecast.price_map import PriceMap
from lmpcast.engine.forecast.price_sketch import Block, PriceSketch
from lmpcast.engine.forecast.request import Report
from lmpcast.engine.forecast.results import Event, Prices, Statistics

LMP, CONGESTION = 0, 1


class PriceAccumulator:
    def __init__(self, prices: PriceMap, given: PriceMap, failures: int, report: Report) -> None:
        """`given` maps the prices to report for each failure."""
        self._map, self._given_map, self._quantiles = prices, given, report.quantiles
        self._sketch = PriceSketch(prices, report.quantiles, report.price_thresholds)
        self._failures = failures
        self._given: dict[int, PriceSketch] = {}
        self._samples = 0.0
        self._mean, self._scatter = np.zeros((2, 2, len(prices.buses)))

    def add(self, outcome: Outcome) -> None:
        for block in self._sketch.add(outcome):
            self._add_moments(block)
        for failure in np.flatnonzero(outcome.failed.any(axis=1)).tolist():
            if failure not in self._given:
                self._given[failure] = PriceSketch(self._given_map, self._quantiles, ())
            self._given[failure].add(outcome, outcome.failed[failure])

    def largest_std_error(self) -> float:
        return float(self._std()[LMP].max(initial=0.0) / np.sqrt(self._samples))

    def prices(self) -> Prices:
        prices, odds = self._map, self._sketch.odds()
        lmp, hubs = _buses_and_hubs(self._sketch, prices)
        islands = np.arange(prices.energy.stop - prices.energy.start)
        return Prices(
            lmp=lmp,
            energy=self._sketch.statistics(islands, prices.energy),
            congestion_mean=np.where(prices.island >= 0, self._mean[CONGESTION], np.nan),
            congestion_std=np.where(prices.island >= 0, self._std()[CONGESTION], np.nan),
            island=prices.island,
            hubs=hubs,
            negative=odds[0],
            above=tuple(odds[1:]),
        )

    def events(self) -> tuple[Event, ...]:
        events = [Event(0, 0.0, None, None)] * self._failures
        for failure, sketch in self._given.items():
            given = _buses_and_hubs(sketch, self._given_map)
            events[failure] = Event(sketch.samples, sketch.samples / self._samples, *given)
        return tuple(events)

    def _add_moments(self, block: Block) -> None:
        """From the row prices' own moments, with no work per bus and sample."""
        count, factors = block.weights.sum(), block.factors.values[block.rows]
        lmp = factors[:, : len(self._map.buses)]
        both = np.stack([lmp, lmp - factors[:, self._map.energy][:, self._map.island]])
        centre = block.prices @ block.weights / count
        about = block.prices - centre[:, None]
        change = centre @ both - self._mean
        self._samples += count
        self._scatter += (((about * block.weights) @ about.T @ both) * both).sum(axis=1)
        self._scatter += change**2 * (count * (self._samples - count) / self._samples)
        self._mean += change * (count / self._samples)

    def _std(self) -> Floats:
        return np.sqrt(np.maximum(self._scatter, 0.0) / max(self._samples - 1, 1))


def _buses_and_hubs(sketch: PriceSketch, prices: PriceMap) -> tuple[Statistics, Statistics]:
    lmp = sketch.statistics(prices.buses, slice(len(prices.buses)))
    return lmp, sketch.statistics(np.arange(prices.hubs.stop - prices.hubs.start), prices.hubs)
