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
    WIDTH,
    Odds,
    Table,
    add_products,
    add_values,
    make_batch,
    mark_first_change,
    read_quantiles,
    set_edges,
)
from lmpcast.engine.simd import LANES

MOST_EDGES = WIDTH - 2  # less the sentinel and the item's first value
PILOT = 1000  # samples that the edges are chosen from
SORT_BLOCK = 50_000  # values at a time, so that they stay in cache


class Sketch:
    def __init__(
        self, items: int, levels: tuple[float, ...], most_values: int = MOST_EDGES
    ) -> None:
        """`most_values`, if an item cannot take more distinct values, saves memory."""
        self.samples = 0
        self._levels = levels
        self._slots = 0
        width = LANES if most_values + 2 <= LANES else WIDTH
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
            opening = self._find_opening(items, part)
            if len(opening):
                self._open(items[opening], part[opening, :PILOT])
            add_values(self._table, items, part, make_batch(weights))
        self.samples += count

    def add_products(
        self, factors: Floats, terms: Floats, weights: Floats, pilot: Floats, odds: Odds
    ) -> None:
        """A batch of values `factors @ terms`, each standing for a whole number of samples.

        `pilot` holds the terms of its first samples, repeats and all.
        """
        waiting, block = np.flatnonzero(self._table.slot < 0), SORT_BLOCK // len(weights) + 1
        source = terms if len(weights) <= MOST_EDGES else pilot
        self._reserve(len(waiting) if len(weights) > 1 else 0)
        for start in range(0, len(waiting), block):
            items = waiting[start : start + block]
            values = factors[items] @ terms
            if len(opening := self._find_opening(items, values)):
                self._open(items[opening], factors[items[opening]] @ source)
        add_products(self._table, factors, terms, make_batch(weights), odds)
        self.samples += round(weights.sum())

    def split(self, parent: Ints) -> None:
        """Makes new items, each a copy of its `parent` so far."""
        table, had_slot = self._table, self._table.slot[parent] >= 0
        slots = table.slot[parent][had_slot]
        self._slots = len(slots)
        self._table = Table(
            first=table.first[parent],
            total=table.total[parent],
            squares=table.squares[parent],
            least=table.least[parent],
            most=table.most[parent],
            slot=np.where(had_slot, np.cumsum(had_slot) - 1, -1),
            size=np.pad(table.size[slots], (0, len(parent) - len(slots))),
            edges=table.edges[slots],
            counts=table.counts[slots],
        )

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

    def _find_opening(self, items: Ints, values: Floats) -> Ints:
        """The places of the items that vary for the first time."""
        if not self.samples:
            self._table.first[items] = values[:, 0]
        varies = np.empty(len(items), bool)
        mark_first_change(self._table, items, values, varies)
        return np.flatnonzero(varies)

    def _open(self, items: Ints, values: Floats) -> None:
        """Gives the items their edges."""
        ranks = np.arange(values.shape[1], dtype=np.int64)
        if len(ranks) > MOST_EDGES:
            ranks = _edge_ranks(self._levels, len(ranks))
        self._reserve(len(items))
        self._table.slot[items] = self._slots + np.arange(len(items))
        self._slots += len(items)
        set_edges(self._table, items, np.sort(values), ranks, self.samples)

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
