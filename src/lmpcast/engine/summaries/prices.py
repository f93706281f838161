"""One interval's prices: their distributions and components, and the same given each failure."""

from typing import Literal

import numpy as np

from lmpcast.engine.arrays import Bools
from lmpcast.engine.market.model import lmp
from lmpcast.engine.summaries.outcome import Outcome
from lmpcast.engine.summaries.price_map import Factors, PriceMap
from lmpcast.engine.summaries.price_sketch import DistinctPrices, PriceSketch
from lmpcast.engine.summaries.request import Report
from lmpcast.engine.summaries.results import Event, Moments, Prices, Statistics


class _RowMoments:
    def __init__(self, rows: int) -> None:
        self.count, self.mean, self.scatter = 0.0, np.zeros(rows), np.zeros((rows, rows))

    def add(self, distinct: DistinctPrices) -> None:
        count, centre = float(distinct.weights.sum()), np.zeros(len(self.mean))
        centre[distinct.rows] = distinct.prices @ distinct.weights / count
        about, change = distinct.prices - centre[distinct.rows, None], centre - self.mean
        self.count += count
        weighted = about if count == about.shape[1] else about * distinct.weights
        within = np.dot(weighted, about.T)
        self.scatter[distinct.rows[:, None], distinct.rows] += within
        self.scatter += np.outer(change, change * (count * (self.count - count) / self.count))
        self.mean += change * (count / self.count)


class PriceMoments:
    """Means and deviations of sums of row prices, from those prices' own moments."""

    def __init__(self, prices: PriceMap) -> None:
        self._map = prices
        self._tables: dict[Factors, _RowMoments] = {}

    def add(self, distinct: DistinctPrices) -> None:
        if distinct.factors not in self._tables:
            self._tables[distinct.factors] = _RowMoments(len(distinct.factors.values))
        self._tables[distinct.factors].add(distinct)

    def of(self, part: Literal["lmp", "congestion", "loss"], chosen: slice) -> Moments:
        """Of the chosen prices, or of one of their components. Only buses have congestion."""
        prices, means = self._map, []
        scatter = np.zeros(len(priced := prices.priced[chosen]))
        for table, moments in self._tables.items():
            is_priced = (moments.mean != 0) | (moments.scatter.diagonal() != 0)
            is_priced[table.balances] = True
            rows = table.balances if part == "loss" else np.flatnonzero(is_priced)
            factors = table.losses[:, chosen] if part == "loss" else table.values[rows, chosen]
            if part == "congestion":
                factors -= table.values[rows, prices.energy][:, prices.island]
                factors[rows.searchsorted(table.balances)] -= table.losses[:, chosen]
            means.append(lmp(factors, moments.mean[rows]))
            scatter += (np.dot(moments.scatter[rows][:, rows], factors) * factors).sum(axis=0)
        counts = np.array([moments.count for moments in self._tables.values()])
        mean = counts @ means / counts.sum()
        scatter += counts @ (means - mean) ** 2
        std = np.sqrt(np.maximum(scatter, 0.0) / max(counts.sum() - 1, 1))
        return Moments(np.where(priced, mean, np.nan), np.where(priced, std, np.nan))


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

    @property
    def samples(self) -> int:
        return self._sketch.samples

    def work_left(self) -> float:
        return sum(sketch.work_left() for sketch in (self._sketch, *list(self._given.values())))

    def largest_std_error(self) -> float:
        std = np.nan_to_num(self._moments.of("lmp", slice(len(self._map.buses))).std)
        return float(std.max(initial=0.0) / np.sqrt(self._sketch.samples))

    def prices(self) -> Prices:
        prices, odds = self._map, self._sketch.odds()
        buses, hubs = _buses_and_hubs(self._sketch, prices)
        islands = np.arange(prices.energy.stop - prices.energy.start)
        at_buses = slice(len(prices.buses))
        congestion, has_losses = self._moments.of("congestion", at_buses), prices.has_losses
        energy, mean = self._sketch.statistics(islands, prices.energy), congestion.mean
        loss = self._moments.of("loss", at_buses) if has_losses else None
        if prices.limits:  # congestion takes up what the floor and the cap cut off
            mean = buses.mean - energy.mean[prices.island] - (loss.mean if loss else 0.0)
        return Prices(
            lmp=buses,
            energy=energy,
            congestion_mean=mean,
            congestion_std=congestion.std,
            island=prices.island,
            hubs=hubs,
            negative=odds[0],
            above=tuple(odds[1:]),
            loss=loss,
            hub_loss=self._moments.of("loss", prices.hubs) if has_losses else None,
        )

    def beyond_by_sample(self) -> Bools:
        return self._sketch.beyond_by_sample()

    def events(self) -> tuple[Event, ...]:
        events = [Event(0, 0.0, None, None)] * self._failures
        for failure, sketch in self._given.items():
            given = _buses_and_hubs(sketch, self._given_map)
            events[failure] = Event(sketch.samples, sketch.samples / self._sketch.samples, *given)
        return tuple(events)


def _buses_and_hubs(sketch: PriceSketch, prices: PriceMap) -> tuple[Statistics, Statistics]:
    buses = sketch.statistics(prices.buses, slice(len(prices.buses)))
    return buses, sketch.statistics(np.arange(prices.hubs.stop - prices.hubs.start), prices.hubs)
