"""Means and deviations of sums of row prices, from those prices' own moments."""

import numpy as np

from lmpcast.engine.arrays import Floats
from lmpcast.engine.forecast.price_map import Factors, PriceMap
from lmpcast.engine.forecast.price_sketch import DistinctPrices


class _RowMoments:
    def __init__(self, rows: int) -> None:
        self.count, self.mean, self.scatter = 0.0, np.zeros(rows), np.zeros((rows, rows))

    def add(self, distinct: DistinctPrices) -> None:
        count, centre = float(distinct.weights.sum()), np.zeros(len(self.mean))
        centre[distinct.rows] = distinct.prices @ distinct.weights / count
        about, change = distinct.prices - centre[distinct.rows, None], centre - self.mean
        self.count += count
        self.scatter[distinct.rows[:, None], distinct.rows] += (about * distinct.weights) @ about.T
        self.scatter += np.outer(change, change * (count * (self.count - count) / self.count))
        self.mean += change * (count / self.count)


class PriceMoments:
    def __init__(self, prices: PriceMap) -> None:
        self._map = prices
        self._tables: dict[Factors, _RowMoments] = {}

    def add(self, distinct: DistinctPrices) -> None:
        if distinct.factors not in self._tables:
            self._tables[distinct.factors] = _RowMoments(len(distinct.factors.values))
        self._tables[distinct.factors].add(distinct)

    def at_buses(self, less_energy: bool) -> tuple[Floats, Floats]:
        """The mean and standard deviation of the LMPs, or of their congestion components."""
        prices, means, scatter = self._map, [], np.zeros(len(self._map.buses))
        for table, moments in self._tables.items():
            factors = table.values[:, : len(prices.buses)]
            if less_energy:
                factors = factors - table.values[:, prices.energy][:, prices.island]
            means.append(moments.mean @ factors)
            scatter += ((moments.scatter @ factors) * factors).sum(axis=0)
        counts = np.array([moments.count for moments in self._tables.values()])
        mean = counts @ means / counts.sum()
        scatter += counts @ (means - mean) ** 2
        std = np.sqrt(np.maximum(scatter, 0.0) / max(counts.sum() - 1, 1))
        return np.where(prices.island >= 0, mean, np.nan), np.where(prices.island >= 0, std, np.nan)
