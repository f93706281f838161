"""Moments and quantiles of many items, in memory that does not grow with the samples.

The first batch in which an item varies supplies its edges: sample values, dense near the wanted
quantiles. From then on the samples at and between the edges are counted exactly. So a quantile
that falls on an edge, as one within an atom does, is exact. Any other is interpolated, and its
level is off by no more than its gap's share of the samples. Edges go by rank, not by value, so a
spike costs no resolution.
"""

import functools

import numpy as np
from scipy.special import ndtr

from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.forecast.results import Statistics
from lmpcast.engine.forecast.sketch_kernels import (
    SAME,
    Odds,
    Table,
    add_products,
    add_values,
    read_quantiles,
    set_edges,
)

WIDTH = 256
MOST_EDGES = WIDTH - 2  # less the sentinel and the item's first value
SORT_BLOCK = 128  # items at a time


class Sketch:
    def __init__(
        self, items: int, levels: tuple[float, ...], most_values: int = MOST_EDGES
    ) -> None:
        """`most_values`, if an item cannot take more distinct values, saves memory."""
        self.samples = 0
        self._levels = levels
        self._slots = 0
        width = min(WIDTH, 1 << (most_values + 1).bit_length())
        self._table = Table(
            first=np.zeros(items),
            total=np.zeros(items),
            squares=np.zeros(items),
            least=np.full(items, np.inf),
            most=np.full(items, -np.inf),
            slot=np.full(items, -1, np.int64),
            size=np.zeros(items, np.int64),
            edges=np.zeros((0, width)),
            counts=np.zeros((0, 2 * width), np.int32),
        )

    def add(self, values: Floats, varying: Ints | None = None, rest: Floats | None = None) -> None:
        """A batch of (items, samples) values; or the `varying` items' only, and all (items,) in
        `rest` for the others, which are constant."""
        count, everything = values.shape[1], np.arange(len(self._table.slot), dtype=np.int64)
        parts = [(everything if varying is None else varying, values, np.ones(count))]
        if varying is not None and rest is not None:
            constant = np.delete(everything, varying)
            parts.append((constant, rest[constant, None], np.full(1, float(count))))
        for items, part, weights in parts:
            waiting = np.flatnonzero(self._table.slot[items] < 0)
            if len(waiting):
                self._open(items[waiting], part[waiting], weights)
            add_values(self._table, items, part, weights, np.empty(len(weights), np.int64))
        self.samples += count

    def add_products(self, factors: Floats, terms: Floats, weights: Floats, odds: Odds) -> None:
        """A batch of values `factors @ terms`, each standing for a whole number of samples."""
        waiting = np.flatnonzero(self._table.slot < 0)
        self._reserve(len(waiting) if len(weights) > 1 else 0)
        block = max(SORT_BLOCK, SORT_BLOCK * 1000 // len(weights))
        for start in range(0, len(waiting), block):
            items = waiting[start : start + block]
            self._open(items, factors[items] @ terms, weights)
        scratch = np.empty(len(weights)), np.empty(len(weights), np.int64)
        add_products(self._table, factors, terms, weights, odds, *scratch)
        self.samples += round(weights.sum())

    def statistics(self, names: Ints, items: Ints, missing: float) -> Statistics:
        """Of `items`, under the given names. Item -1 stands for one that is always `missing`."""
        table, count, known = self._table, max(self.samples, 1), items >= 0
        chosen = items[known]
        change = table.total[chosen] / count
        variance = (table.squares[chosen] - count * change**2).clip(0) / max(count - 1, 1)
        order = np.argsort(self._levels)
        found = np.empty((len(order), len(chosen)))
        worst = read_quantiles(table, chosen, _ranks(np.array(self._levels)[order], count), found)
        mean, std = np.full(len(items), missing), np.full(len(items), 0 * missing)
        quantiles = np.full((len(order), len(items)), missing)
        mean[known] = table.first[chosen] + change
        std[known] = np.where(table.slot[chosen] < 0, 0.0, np.sqrt(variance))
        quantiles[np.ix_(order, known)] = found
        return Statistics(names, mean, std, std / np.sqrt(count), quantiles, worst / count)

    def _open(self, items: Ints, values: Floats, weights: Floats) -> None:
        """Gives edges to those of these items that now vary."""
        first = self._table.first
        if not self.samples:
            first[items] = values[:, 0]
        reach = np.maximum(values.max(axis=1) - first[items], first[items] - values.min(axis=1))
        if not (varies := reach > SAME).any():
            return
        if not varies.all():
            items, values = items[varies], values[varies]
        if len(weights) > MOST_EDGES:
            if weights.sum() > len(weights):
                values = np.repeat(values, weights.astype(np.int64), axis=1)
            values = np.sort(values)[:, _edge_ranks(self._levels, values.shape[1])]
        self._reserve(len(items))
        self._table.slot[items] = self._slots + np.arange(len(items))
        self._slots += len(items)
        edges = np.concatenate([values, first[items, None]], axis=1)
        set_edges(self._table, items, np.ascontiguousarray(np.sort(edges)), self.samples)

    def _reserve(self, more: int) -> None:
        table, used = self._table, self._slots
        if used + more > len(table.edges):
            room = min(used + more + used // 4, len(table.slot))
            edges = np.empty((room, table.edges.shape[1]))
            counts = np.zeros((room, table.counts.shape[1]), np.int32)
            edges[:used], counts[:used] = table.edges[:used], table.counts[:used]
            self._table = table._replace(edges=edges, counts=counts)


def _ranks(levels: Floats, count: int) -> Ints:
    """From 1. A quantile is the least value with at least that share at or below it."""
    return np.asarray(np.ceil(np.round(levels * count, 6)).clip(1, count).astype(np.int64))


@functools.lru_cache(maxsize=64)
def _edge_ranks(levels: tuple[float, ...], count: int) -> Ints:
    """From 0: the quantiles' own ranks, then more wherever later batches may move them."""
    wanted = np.array(levels)
    exact = np.unique(np.r_[0, count - 1, _ranks(wanted, count) - 1][: MOST_EDGES // 2])
    drift = 2 * np.sqrt(count * wanted * (1 - wanted)) + 1
    # Each quantile gets the same number of edges, in a bell around it; a few go everywhere.
    ranks = np.arange(count)
    share = ndtr((ranks[:, None] - count * wanted) / drift).sum(axis=1) + 0.5 * ranks / count
    spaced = np.searchsorted(share, np.linspace(share[0], share[-1], MOST_EDGES - len(exact)))
    return np.union1d(exact, spaced.clip(0, count - 1))
