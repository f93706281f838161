"""One interval's LMPs, accumulated as row prices.

With linear costs the prices are a few atoms. They are counted as such, and only the end of the run
turns them into LMPs. Once they are too many to keep, each batch's LMPs go into a sketch.
"""

import numpy as np

from lmpcast.engine.arrays import Floats, Ints, Keys
from lmpcast.engine.forecast.request import Report
from lmpcast.engine.forecast.results import PriceOdds, Prices
from lmpcast.engine.forecast.sketch import MOST_EDGES, Sketch
from lmpcast.engine.forecast.sketch_kernels import SAME, Odds
from lmpcast.engine.jit import kernel
from lmpcast.engine.market.dispatcher import RowView


class PriceAccumulator:
    def __init__(self, island: Ints, islands: int, report: Report) -> None:
        """`island` is each bus's, or -1 where it has no price."""
        self._island, self._islands, self._report = island, islands, report
        self._buses = np.flatnonzero(island >= 0)
        self._live_islands = np.unique(island[self._buses])
        self._items = len(self._buses) + len(self._live_islands)
        self._levels = np.array([0.0, *report.price_thresholds])
        self._beyond = np.zeros((len(self._levels), self._items))
        self._beyond_anywhere = np.zeros(len(self._levels))
        self._sketch: Sketch | None = None
        self._view: RowView | None = None
        self._samples = 0
        # Distinct row prices, while there is no sketch.
        self._keys, self._atoms, self._weights = (
            np.zeros(0, np.uint64),
            np.zeros((0, 0)),
            np.zeros(0),
        )
        # Sums about the first sample, for the components' moments.
        self._first, self._total, self._products = np.zeros(0), np.zeros(0), np.zeros((0, 0))

    def add(self, view: RowView, prices: Floats) -> None:
        """`prices` is (rows, samples)."""
        keys = np.zeros(prices.shape[1], np.uint64)
        _hash_columns(prices, view.rows.key, keys)
        keys, firsts, counts = np.unique(keys, return_index=True, return_counts=True)
        atoms, weights = self._align(view, np.take(prices, firsts, 1)), counts.astype(float)
        if not self._samples:
            self._first = atoms[:, 0].copy()
        change = atoms - self._first[:, None]
        self._total += change @ weights
        self._products += (change * weights) @ change.T
        self._samples += prices.shape[1]

        if self._sketch is None:
            merged, firsts, place = np.unique(np.concatenate([self._keys, keys]), True, True)
            if len(merged) <= MOST_EDGES:
                self._keys = merged
                self._atoms = np.take(np.concatenate([self._atoms, atoms], axis=1), firsts, 1)
                self._weights = np.bincount(place, np.concatenate([self._weights, weights]))
                return
            self._sketch = Sketch(self._items, self._report.quantiles)
        self._pour(self._sketch, atoms, weights)
        self._pour_atoms(self._sketch)

    def largest_std_error(self) -> float:
        _, std = self._moments(self._factors()[:, self._buses])
        return float(std.max(initial=0.0) / np.sqrt(self._samples))

    def finish(self) -> Prices:
        sketch = self._sketch or Sketch(self._items, self._report.quantiles, len(self._weights))
        self._pour_atoms(sketch)
        buses = len(self._island)
        bus_place, island_place = np.full(buses, -1), np.full(self._islands, -1)
        bus_place[self._buses] = np.arange(len(self._buses))
        island_place[self._live_islands] = np.arange(len(self._buses), self._items)
        congestion = self._factors().copy()
        congestion[: self._islands] = 0.0
        mean, std = (np.where(bus_place < 0, np.nan, part) for part in self._moments(congestion))
        odds = [
            PriceOdds(
                np.append(by_item / self._samples, np.nan)[bus_place], anywhere / self._samples
            )
            for by_item, anywhere in zip(self._beyond, self._beyond_anywhere.tolist(), strict=True)
        ]
        return Prices(
            lmp=sketch.statistics(np.arange(buses), bus_place, np.nan),
            energy=sketch.statistics(np.arange(self._islands), island_place, np.nan),
            congestion_mean=mean,
            congestion_std=std,
            negative=odds[0],
            above=tuple(odds[1:]),
        )

    def _align(self, view: RowView, atoms: Floats) -> Floats:
        """Row tables only grow, and a row has no price in a batch that lacked it."""
        if (more := len(atoms) - len(self._first)) > 0:
            self._view = view
            self._first, self._total = (
                np.pad(self._first, (0, more)),
                np.pad(self._total, (0, more)),
            )
            self._products = np.pad(self._products, (0, more))
            self._atoms = np.pad(self._atoms, ((0, more), (0, 0)))
        return np.pad(atoms, ((0, -more), (0, 0))) if more < 0 else atoms

    def _factors(self) -> Floats:
        assert self._view is not None
        return self._view.factors

    def _moments(self, factors: Floats) -> tuple[Floats, Floats]:
        change = self._total / self._samples
        scatter = self._products - self._samples * np.outer(change, change)
        variance = ((scatter @ factors) * factors).sum(axis=0) / max(self._samples - 1, 1)
        return (self._first + change) @ factors, np.sqrt(variance.clip(0))

    def _pour_atoms(self, sketch: Sketch) -> None:
        if len(self._weights):
            self._pour(sketch, self._atoms, self._weights)
            self._atoms, self._weights = self._atoms[:, :0], self._weights[:0]

    def _pour(self, sketch: Sketch, atoms: Floats, weights: Floats) -> None:
        """The sketch's items are the priced buses, then their islands' energy components."""
        rows = np.flatnonzero(atoms.any(axis=1))
        factors = np.empty((self._items, len(rows)))
        factors[: len(self._buses)] = np.take(self._factors()[rows], self._buses, 1).T
        factors[len(self._buses) :] = self._live_islands[:, None] == rows
        count = len(weights)
        odds = Odds(self._levels, self._beyond, np.full(count, np.inf), np.full(count, -np.inf))
        sketch.add_products(factors, atoms[rows], weights, odds)
        self._beyond_anywhere[0] += weights @ (odds.lowest < -SAME)
        self._beyond_anywhere[1:] += (odds.highest > self._levels[1:, None] + SAME) @ weights


@kernel
def _hash_columns(prices: Floats, row_keys: Keys, keys: Keys) -> None:
    for row in range(len(prices)):
        for sample in range(len(keys)):
            steps = np.int64(np.rint(prices[row, sample] * (100 / SAME)))
            keys[sample] += row_keys[row] * np.uint64(steps)
