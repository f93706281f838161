"""The distributions of a price map's prices, accumulated from row prices.

With linear costs the prices are a few atoms. They are counted as such, and only the end of the run
turns them into LMPs. Once they are too many to keep, each batch's LMPs go into a sketch.

Prices that every priced row so far treats alike, such as those along a radial spur, are one
*point*, and are summarised once.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lmpcast.engine.arrays import Bools, Floats, Ints, Keys
from lmpcast.engine.summaries.grouping import group, hash_columns
from lmpcast.engine.summaries.outcome import Outcome
from lmpcast.engine.summaries.price_map import Factors, PriceMap
from lmpcast.engine.summaries.results import PriceOdds, Statistics
from lmpcast.engine.summaries.sketch import MOST_EDGES, PILOT, Sketch
from lmpcast.engine.summaries.sketch_kernels import SAME, Odds

SAME_FACTOR = 1e-12
_SPREAD = np.uint64(0xD6E8FEB86659FD93)  # odd, so that it keeps different points different


class DistinctPrices(NamedTuple):
    """Distinct row prices of one topology, without the rows that have none."""

    factors: Factors
    rows: Ints
    prices: Floats  # (rows, distinct)
    weights: Floats  # samples with each
    keys: Keys  # hashes that tell them apart


Found = list[DistinctPrices]  # in a batch, for each topology


class PriceSketch:
    def __init__(
        self, prices: PriceMap, quantiles: tuple[float, ...], thresholds: Sequence[float]
    ) -> None:
        self.samples = 0
        self._map, self._quantiles = prices, quantiles
        self._thresholds = np.array([0.0, *thresholds])
        self._members = np.flatnonzero(prices.priced)
        self._point = np.zeros(len(self._members), np.int64)  # of each member
        self._leaders = self._members[:1]  # a member of each point
        self._seen: dict[Factors, Bools] = {}  # the rows that have told points apart
        self._beyond = np.zeros((len(self._thresholds), len(self._leaders)))
        self._beyond_anywhere = np.zeros(len(self._thresholds))
        self._sketch: Sketch | None = None
        # By batch, the keys of its distinct prices and each sample's place among them, until it is
        # known which of those keys are beyond each threshold.
        self._unsettled: list[tuple[Keys, NDArray[Any]]] = []
        self._keys_beyond: list[Keys] = [np.zeros(0, np.uint64)] * len(self._thresholds)
        self._settled: list[Bools] = []
        # While there is no sketch.
        self._keys, self._counts = np.zeros(0, np.uint64), np.zeros(0)
        self._held: Found = []

    def add(self, outcome: Outcome, chosen: Bools | None = None) -> Found:
        """Adds all samples or the chosen ones, and returns their distinct prices."""
        found, column, count = [], np.full(outcome.samples, -1), 0
        for samples, done in outcome.parts:
            prices = self._map.row_prices(samples, done)
            if chosen is not None:
                prices, samples = prices[:, chosen[samples]], samples[chosen[samples]]
            if not len(samples):
                continue
            factors, rows = self._map.factors(done.view), np.flatnonzero(prices.any(axis=1))
            self._tell_apart(factors, rows)
            prices = np.ascontiguousarray(prices[rows])
            hashes = hash_columns(prices, factors.row_keys[rows], SAME / 10)
            first, size, distinct = group(hashes)
            prices = prices if len(first) == len(samples) else prices.take(first, 1)
            found.append(DistinctPrices(factors, rows, prices, size.astype(float), hashes[first]))
            column[samples], count = count + distinct, count + len(first)
            self.samples += len(samples)
        keys = np.concatenate([one.keys for one in found])
        if chosen is None:
            self._unsettled.append((keys, column.astype(np.min_scalar_type(count))))
        if self._sketch is None and not self._hold(found, keys):
            self._sketch = Sketch(len(self._leaders), self._quantiles)
        if self._sketch is not None:
            weights = np.concatenate([one.weights for one in found])
            self._pour(self._sketch, found, column[column >= 0][:PILOT], weights)
            self._pour_held(self._sketch)
            self._settle()
        return found

    def statistics(self, names: Ints, prices: slice) -> Statistics:
        """Once all samples are in."""
        return self._finish().statistics(names, self._points()[prices], np.nan)

    def odds(self) -> list[PriceOdds]:
        """Of a negative price, then of one above each threshold."""
        self._finish()
        buses = self._points()[: len(self._map.buses)]
        return [
            PriceOdds(np.append(by_point / self.samples, np.nan)[buses], anywhere / self.samples)
            for by_point, anywhere in zip(self._beyond, self._beyond_anywhere.tolist(), strict=True)
        ]

    def beyond_by_sample(self) -> Bools:
        """(odds, samples): whether some bus's price is beyond each threshold of `odds`."""
        self._finish()
        return np.hstack(self._settled)

    def _finish(self) -> Sketch:
        if self._sketch is None:
            self._sketch = Sketch(len(self._leaders), self._quantiles, len(self._counts))
            self._pour_held(self._sketch)
            self._settle()
        return self._sketch

    def _points(self) -> Ints:
        points = np.full(len(self._map.priced), -1)
        points[self._members] = self._point
        return points

    def _tell_apart(self, factors: Factors, rows: Ints) -> None:
        seen = self._seen.setdefault(factors, np.zeros(len(factors.values), bool))
        rows = rows[~seen[rows]]
        if not len(rows) or len(self._leaders) == len(self._members):
            return
        seen[rows] = True
        keys = hash_columns(factors.values[rows], factors.row_keys[rows], SAME_FACTOR)
        first, _, point = group(self._point.astype(np.uint64) * _SPREAD + keys[self._members])
        if len(first) > len(self._leaders):
            parent = self._point[first]
            self._point, self._leaders = point, self._members[first]
            self._beyond = self._beyond.take(parent, 1)
            if self._sketch is not None:
                self._sketch.split(parent)

    def _hold(self, found: Found, keys: Keys) -> bool:
        """False if the atoms would be too many."""
        known = len(self._keys)
        first, _, atom = group(both := np.concatenate([self._keys, keys]))
        if len(first) > MOST_EDGES:
            return False
        weights = np.concatenate([self._counts, *(one.weights for one in found)])
        self._keys, self._counts = both[first], np.bincount(atom, weights).astype(float)
        new = first[known:] - known
        for one in found:
            own = new[(new >= 0) & (new < len(one.weights))]
            if len(own):
                self._held.append(one._replace(prices=one.prices.take(own, 1), keys=one.keys[own]))
            new = new - len(one.weights)
        return True

    def _pour_held(self, sketch: Sketch) -> None:
        if self._held:
            self._pour(sketch, self._held, np.arange(len(self._counts)), self._counts)
            self._held = []

    def _settle(self) -> None:
        """Once every distinct price so far has been compared with the thresholds."""
        for keys, column in self._unsettled:
            beyond = np.zeros((len(self._thresholds), len(column)), bool)
            for own, known in zip(beyond, self._keys_beyond, strict=True):
                if len(known):
                    own[:] = np.isin(keys, known)[column]
            self._settled.append(beyond)
        self._unsettled, self._keys_beyond = [], [keys[:0] for keys in self._keys_beyond]

    def _pour(self, sketch: Sketch, found: Found, pilot: Ints, weights: Floats) -> None:
        factors = [one.factors.values[one.rows].T[self._leaders] for one in found]

        def values_of(points: slice) -> Floats:
            # Unlike `@`, `dot` is quick with a single row too.
            parts = [np.dot(f[points], one.prices) for f, one in zip(factors, found, strict=True)]
            return self._map.limited(parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1))

        count = len(weights)
        odds = Odds(self._thresholds, self._beyond, np.full(count, np.inf), np.full(count, -np.inf))
        sketch.add_weighted(values_of, weights, pilot, odds)
        beyond = np.vstack([odds.lowest < -SAME, odds.highest > self._thresholds[1:, None] + SAME])
        self._beyond_anywhere += beyond @ weights
        if beyond.any():
            keys = np.concatenate([one.keys for one in found])
            pairs = zip(self._keys_beyond, beyond, strict=True)
            self._keys_beyond = [np.append(known, keys[own]) for known, own in pairs]
