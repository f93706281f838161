"""One interval's LMPs, accumulated as row prices.

With linear costs the prices are a few atoms. They are counted as such, and only the end of the run
turns them into LMPs. Once they are too many to keep, each batch's LMPs go into a sketch.
"""

import numpy as np

from lmpcast.engine.arrays import Floats
from lmpcast.engine.forecast.grouping import group, hash_columns
from lmpcast.engine.forecast.price_points import PointFinder, PricePoints
from lmpcast.engine.forecast.request import Report
from lmpcast.engine.forecast.results import PriceOdds, Prices
from lmpcast.engine.forecast.sketch import MOST_EDGES, PILOT, Sketch
from lmpcast.engine.forecast.sketch_kernels import SAME, Odds
from lmpcast.engine.market.dispatcher import RowView


class PriceAccumulator:
    def __init__(self, finder: PointFinder, report: Report) -> None:
        self._finder, self._quantiles = finder, report.quantiles
        self._points = PricePoints(np.zeros((0, 0)), np.zeros(0, np.int64), np.zeros(0, np.int64))
        self._levels = np.array([0.0, *report.price_thresholds])
        self._beyond = np.zeros((len(self._levels), 0))
        self._beyond_anywhere = np.zeros(len(self._levels))
        self._sketch: Sketch | None = None
        self._samples = 0
        # Distinct row prices, while there is no sketch.
        self._keys = np.zeros(0, np.uint64)
        self._atoms: Floats = np.zeros((0, 0))
        self._weights: Floats = np.zeros(0)
        # Sums about the first sample, for the components' moments.
        self._first, self._total, self._products = np.zeros(0), np.zeros(0), np.zeros((0, 0))

    def add(self, view: RowView, prices: Floats) -> None:
        """`prices` is (rows, samples)."""
        keys = hash_columns(prices, view.rows.key, SAME / 10)
        first, size, _ = group(keys)
        prices = self._align(view, prices)
        atoms = prices if len(first) == len(keys) else np.take(prices, first, 1)
        weights = size.astype(float)
        if not self._samples:
            self._first = atoms[:, 0].copy()
        change = atoms - self._first[:, None]
        self._total += change @ weights
        self._products += (change * weights) @ change.T
        self._samples += len(keys)

        if self._sketch is None:
            keys = np.concatenate([self._keys, keys[first]])
            first, _, atom = group(keys)
            if len(first) <= MOST_EDGES:
                self._keys = keys[first]
                self._atoms = np.take(np.concatenate([self._atoms, atoms], axis=1), first, 1)
                self._weights = np.bincount(atom, np.append(self._weights, weights)).astype(float)
                return
            self._sketch = Sketch(len(self._points.member), self._quantiles)
        self._pour(self._sketch, atoms, weights, prices[:, :PILOT])
        self._pour_atoms(self._sketch)

    def largest_std_error(self) -> float:
        _, std = self._moments(self._points.factors)
        return float(std.max(initial=0.0) / np.sqrt(self._samples))

    def finish(self) -> Prices:
        points, buses, islands = self._points, self._finder.buses, self._finder.islands
        sketch = self._sketch or Sketch(len(points.member), self._quantiles, len(self._weights))
        self._pour_atoms(sketch)

        def by_bus(values: Floats) -> Floats:
            return np.append(values, np.nan)[points.of_member[:buses]]

        congestion = points.factors.copy()
        congestion[:, :islands] = 0.0
        mean, std = self._moments(congestion)
        odds = [
            PriceOdds(by_bus(by_point / self._samples), anywhere / self._samples)
            for by_point, anywhere in zip(self._beyond, self._beyond_anywhere.tolist(), strict=True)
        ]
        return Prices(
            lmp=sketch.statistics(np.arange(buses), points.of_member[:buses], np.nan),
            energy=sketch.statistics(np.arange(islands), points.of_member[buses:], np.nan),
            congestion_mean=by_bus(mean),
            congestion_std=by_bus(std),
            negative=odds[0],
            above=tuple(odds[1:]),
        )

    def _align(self, view: RowView, prices: Floats) -> Floats:
        """Row tables only grow. A new row had no price so far, and may set buses apart."""
        if (more := len(prices) - len(self._first)) > 0:
            earlier, self._points = self._points, self._finder.points(view)
            if self._sketch is None:
                self._beyond = np.zeros((len(self._levels), len(self._points.member)))
            else:
                parent = earlier.of_member[self._points.member]
                self._beyond = np.take(self._beyond, parent, 1)
                self._sketch.split(parent)
            self._first, self._total = (
                np.pad(self._first, (0, more)),
                np.pad(self._total, (0, more)),
            )
            self._products = np.pad(self._products, (0, more))
            self._atoms = np.pad(self._atoms, ((0, more), (0, 0)))
        return np.pad(prices, ((0, -more), (0, 0))) if more < 0 else prices

    def _moments(self, factors: Floats) -> tuple[Floats, Floats]:
        change = self._total / self._samples
        scatter = self._products - self._samples * np.outer(change, change)
        variance = ((factors @ scatter) * factors).sum(axis=1) / max(self._samples - 1, 1)
        return factors @ (self._first + change), np.sqrt(variance.clip(0))

    def _pour_atoms(self, sketch: Sketch) -> None:
        if len(self._weights):
            self._pour(sketch, self._atoms, self._weights, self._atoms)
            self._atoms, self._weights = self._atoms[:, :0], self._weights[:0]

    def _pour(self, sketch: Sketch, atoms: Floats, weights: Floats, pilot: Floats) -> None:
        rows, count = np.flatnonzero(atoms.any(axis=1)), len(weights)
        odds = Odds(self._levels, self._beyond, np.full(count, np.inf), np.full(count, -np.inf))
        factors = np.take(self._points.factors, rows, 1)
        sketch.add_products(factors, atoms[rows], weights, pilot[rows], odds)
        self._beyond_anywhere[0] += weights @ (odds.lowest < -SAME)
        self._beyond_anywhere[1:] += (odds.highest > self._levels[1:, None] + SAME) @ weights
