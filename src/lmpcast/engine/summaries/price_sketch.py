"""The distributions of a price map's prices, accumulated from row prices.

A sample has far fewer row prices than LMPs, and with linear costs many samples share them. So the
distinct row prices are held, and only the end of the run turns them into LMPs and selects their
quantiles. In a run so long that they are too many to hold, each batch's LMPs go into a sketch.

Prices that every priced row so far treats alike, such as those along a radial spur, are one
*point*, and are summarised once.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lmpcast.engine.arrays import Bools, Floats, Ints, Keys
from lmpcast.engine.summaries.grouping import group, hash_columns
from lmpcast.engine.summaries.outcome import Outcome
from lmpcast.engine.summaries.price_map import Factors, PriceMap
from lmpcast.engine.summaries.results import PriceOdds, Statistics
from lmpcast.engine.summaries.selection import FEW_TERMS, Product, read_exactly
from lmpcast.engine.summaries.sketch import PILOT, Readings, Sketch
from lmpcast.engine.summaries.sketch_kernels import SAME, WIDTH, Odds

SAME_FACTOR = 1e-12
MOST_HELD = 32_768  # sets of row prices: more would not stay in cache while they are selected from
ROWS_A_VALUE = 12  # a product over so many rows takes no longer than selecting from its result
ALWAYS_HELD = 1 << 17  # numbers; beyond these, no more than the sketch would take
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
        self._selected: Readings | None = None
        # By batch, the keys of its distinct prices and each sample's place among them, until it is
        # known which of those keys are beyond each threshold.
        self._unsettled: list[tuple[Keys, NDArray[Any]]] = []
        self._settled: list[Bools] = []
        # While there is no sketch.
        self._keys, self._counts = np.zeros(0, np.uint64), np.zeros(0)
        self._held: Found = []

    def add(self, outcome: Outcome, chosen: Bools | None = None) -> Found:
        """Adds all samples or the chosen ones, and returns their distinct prices."""
        found, places, count = [], [], 0
        for samples, done in outcome.parts:
            prices = self._map.row_prices(samples, done)
            if chosen is not None:
                prices, samples = prices[:, chosen[samples]], samples[chosen[samples]]
            if not len(samples):
                continue
            factors, rows = self._map.factors(done.view), np.flatnonzero(prices.any(axis=1))
            self._tell_apart(factors, rows)
            prices = prices.take(rows, 0)
            hashes = hash_columns(prices, factors.row_keys[rows], SAME / 10)
            first, size, distinct = group(hashes)
            prices = prices if len(first) == len(samples) else prices.take(first, 1)
            found.append(DistinctPrices(factors, rows, prices, size.astype(float), hashes[first]))
            places.append((samples, count + distinct if count else distinct))
            self.samples, count = self.samples + len(samples), count + len(first)
        keys, column = np.concatenate([one.keys for one in found]), _in_order(places)
        if chosen is None:
            self._unsettled.append((keys, column.astype(np.min_scalar_type(count))))
        if self._sketch is not None:
            weights = np.concatenate([one.weights for one in found])
            self._pour(self._sketch, found, column[:PILOT], weights)
        elif not self._hold(found, keys):
            self._sketch = Sketch(len(self._leaders), self._quantiles)
            evenly = (np.arange(PILOT) + 0.5) * self.samples / PILOT
            held, weights = self._release()
            self._pour(self._sketch, held, np.cumsum(weights).searchsorted(evenly), weights)
        return found

    def work_left(self) -> float:
        """The values that the end of the run will select from, counted more for many rows."""
        sizes = [one.prices.shape for one in list(self._held)]
        rows = max((rows for rows, _ in sizes), default=0)
        return len(self._leaders) * sum(values for _, values in sizes) * (1 + rows / ROWS_A_VALUE)

    def statistics(self, names: Ints, prices: slice) -> Statistics:
        """Once all samples are in."""
        return self._finish().statistics(names, self._points[prices], np.nan)

    def odds(self) -> list[PriceOdds]:
        """Of a negative price, then of one above each threshold."""
        self._finish()
        buses = self._points[: len(self._map.buses)]
        return [
            PriceOdds(np.append(by_point / self.samples, np.nan)[buses], anywhere / self.samples)
            for by_point, anywhere in zip(self._beyond, self._beyond_anywhere.tolist(), strict=True)
        ]

    def beyond_by_sample(self) -> Bools:
        """(odds, samples): whether some bus's price is beyond each threshold of `odds`."""
        self._finish()
        return np.hstack(self._settled)

    def _finish(self) -> Readings:
        if self._sketch is not None:
            return self._sketch.read()
        if self._selected is None:
            held, weights = self._release()
            values_of = self._as_product(held) or self._values_of(held)
            odds = self._new_odds(len(weights))
            points = len(self._leaders)
            self._selected = read_exactly(points, values_of, weights, self._quantiles, odds)
            self._count_anywhere(held, odds, weights)
        return self._selected

    @cached_property
    def _points(self) -> Ints:
        """Of each price, once all samples are in."""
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
        """False if there are now too many to go on holding."""
        known = len(self._keys)
        self._keys = np.concatenate([self._keys, keys])
        self._counts = np.concatenate([self._counts, *(one.weights for one in found)])
        if known or len(found) > 1:  # one part's prices are distinct already
            first, _, atom = group(self._keys)
            if len(first) < len(self._keys):
                self._keys = self._keys[first]
                self._counts = np.bincount(atom, self._counts).astype(float)
                found = _only(found, first[known:] - known)
        self._held += found
        numbers = sum(one.prices.size for one in self._held)
        room = max(ALWAYS_HELD, 2 * WIDTH * len(self._leaders))
        return len(self._keys) <= MOST_HELD and numbers <= room

    def _release(self) -> tuple[Found, Floats]:
        """What is held, in one piece for each topology, and the weights in the same order."""
        by_program: dict[int, Found] = {}
        ends = accumulate(len(one.keys) for one in self._held)
        for one, end in zip(self._held, ends, strict=True):
            own = by_program.setdefault(int(one.factors.row_keys[0]), [])
            own.append(one._replace(weights=self._counts[end - len(one.keys) : end]))
        self._held, self._keys, self._counts = [], self._keys[:0].copy(), np.zeros(0)
        held = [_joined(parts) for parts in by_program.values()]
        return held, np.concatenate([one.weights for one in held])

    def _settle(self, keys: Keys, beyond: Bools) -> None:
        """From the distinct prices' keys, and whether each is beyond each threshold."""
        is_any = beyond.any()
        if is_any:
            first, _, atom = group(np.concatenate([keys, *(own for own, _ in self._unsettled)]))
            beyond, atom = beyond.take(first, 1), atom[len(keys) :]
        for own, column in self._unsettled:
            if is_any:
                self._settled.append(beyond.take(atom[: len(own)], 1).take(column, 1))
                atom = atom[len(own) :]
            else:
                self._settled.append(np.zeros((len(beyond), len(column)), bool))
        self._unsettled = []

    def _pour(self, sketch: Sketch, found: Found, pilot: Ints, weights: Floats) -> None:
        odds = self._new_odds(len(weights))
        sketch.add_weighted(self._values_of(found), weights, pilot, odds)
        self._count_anywhere(found, odds, weights)

    def _factors(self, distinct: DistinctPrices) -> Floats:
        """(points, rows)."""
        return np.ascontiguousarray(distinct.factors.values[distinct.rows].T[self._leaders])

    def _as_product(self, found: Found) -> Product | None:
        """Where that is the quicker form of `_values_of`."""
        is_plain = len(found) == 1 and len(self._leaders) and not self._map.limits
        if is_plain and 0 < len(found[0].rows) <= FEW_TERMS:
            return Product(self._factors(found[0]), found[0].prices)
        return None

    def _values_of(self, found: Found) -> Callable[[slice], Floats]:
        """Gives some points' (points, distinct) prices."""
        factors = [self._factors(one) for one in found]

        def values_of(points: slice) -> Floats:
            # Unlike `@`, `dot` is quick with a single row too.
            parts = [np.dot(f[points], one.prices) for f, one in zip(factors, found, strict=True)]
            return self._map.limited(parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1))

        return values_of

    def _new_odds(self, count: int) -> Odds:
        return Odds(self._thresholds, self._beyond, *np.full((2, count), -np.inf))

    def _count_anywhere(self, found: Found, odds: Odds, weights: Floats) -> None:
        """`found` has all the distinct prices of the batches that are not yet settled."""
        thresholds = self._thresholds[1:, None]
        beyond = np.vstack([odds.most_negative > SAME, odds.highest > thresholds + SAME])
        self._beyond_anywhere += [weights[own].sum() for own in beyond]
        self._settle(np.concatenate([one.keys for one in found]), beyond)


def _only(found: Found, places: Ints) -> Found:
    """The prices at these places, which count through all the parts."""
    kept = []
    for one in found:
        own, places = places[(places >= 0) & (places < len(one.keys))], places - len(one.keys)
        if len(own):
            kept.append(one._replace(prices=one.prices.take(own, 1), keys=one.keys[own]))
    return kept


def _in_order(parts: list[tuple[Ints, Ints]]) -> Ints:
    """From each part's rising samples, and a number for each of them."""
    if len(parts) == 1:
        return parts[0][1]
    samples, numbers = map(np.concatenate, zip(*parts, strict=True))
    return np.asarray(numbers[samples.argsort()])


def _joined(parts: Found) -> DistinctPrices:
    """Of one program. Their tables of rows may differ, so rows are matched by their keys."""
    if len(parts) == 1:
        return parts[0]
    weights = np.concatenate([one.weights for one in parts])
    hashes, (factors, rows) = np.concatenate([one.keys for one in parts]), parts[0][:2]
    if all(one.factors is factors and np.array_equal(one.rows, rows) for one in parts):
        prices = np.concatenate([one.prices for one in parts], axis=1)
        return DistinctPrices(factors, rows, prices, weights, hashes)
    keys = np.concatenate([one.factors.row_keys[one.rows] for one in parts])
    first, _, row = group(keys)
    sources = [(one.factors.values, at) for one in parts for at in one.rows.tolist()]
    values = np.empty((len(first), parts[0].factors.values.shape[1]))
    for target, source in zip(values, first.tolist(), strict=True):
        target[:] = sources[source][0][sources[source][1]]
    factors = replace(parts[0].factors, values=values, row_keys=keys[first])
    places = np.split(row, np.cumsum([len(one.rows) for one in parts])[:-1])
    prices, start = np.zeros((len(first), len(weights))), 0
    for one, own in zip(parts, places, strict=True):
        prices[own, start : start + len(one.weights)] = one.prices
        start += len(one.weights)
    return DistinctPrices(factors, np.arange(len(first)), prices, weights, hashes)
