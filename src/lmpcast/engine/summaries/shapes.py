"""Whole distributions of watched items, from one interval's samples of them."""

import math
import sys
from collections.abc import Sequence

import numpy as np

from lmpcast.engine.arrays import Bools, Floats, Ints
from lmpcast.engine.summaries.results import Joint, Paths, Shape, Statistics
from lmpcast.engine.summaries.sketch import Sketch

MOST_SAMPLES = 10_000  # behind a shape; spreads' statistics use all
DECIMALS = 6  # values that agree to these are one
ATOM_SHARE = 0.002  # the least probability at which a repeated value is listed on its own
BINS = 20  # even ones, and as many of equal probability, laid over each other
JOINT_BINS = 6


class Watch:
    """Items of one kind, and pairs of them."""

    def __init__(
        self,
        items: Sequence[int],
        pairs: Sequence[tuple[int, int]],
        quantiles: tuple[float, ...],
        keeps_all: bool = False,
    ) -> None:
        self.items = np.unique(np.array([*items, *np.ravel(pairs)], np.int64))
        self._pairs = pairs
        self._places = np.searchsorted(self.items, np.reshape(pairs, (-1, 2))).T
        self._spreads = Sketch(len(pairs), quantiles)
        self._batches: list[Floats] = []
        self._room = sys.maxsize if keeps_all else MOST_SAMPLES

    def add(self, values: Floats) -> None:
        """(items, samples), in the order of `items`."""
        if self._room > 0:
            self._batches.append(values[:, : self._room].copy())
            self._room -= values.shape[1]
        if self._pairs:
            self._spreads.add(values[self._places[0]] - values[self._places[1]])

    def paths(self, samples: int) -> Paths:
        """If it keeps all."""
        return Paths(self.items, np.hstack(self._batches or [np.zeros((0, samples))]))

    def finish(self) -> tuple[dict[int, Shape], tuple[Joint, ...]]:
        if not len(self.items):
            return {}, ()
        samples = [Samples(values[:MOST_SAMPLES]) for values in np.hstack(self._batches)]
        joints = []
        for place, pair in enumerate(self._pairs):
            spread = self._spreads.whole(slice(place, place + 1))
            first, second = (samples[side] for side in self._places[:, place])
            joints.append(joint_of(pair, first, second, spread))
        return dict(zip(self.items.tolist(), map(shape_of, samples), strict=True)), tuple(joints)


class Samples:
    """One item's samples, as drawn and in order."""

    def __init__(self, values: Floats) -> None:
        self.exact = values
        self.values: Floats = values.round(DECIMALS) + 0.0  # without negative zeros
        self.ordered = np.sort(self.values)
        repeats = _least_repeats(len(values))
        self.has_atoms = len(values) <= BINS or bool(
            (self.ordered[repeats - 1 :] == self.ordered[: len(values) - repeats + 1]).any()
        )


def shape_of(samples: Samples) -> Shape:
    rest, atoms, counts = samples.ordered, np.zeros(0), np.zeros(0, np.int64)
    if samples.has_atoms:
        values, counts = np.unique(rest, return_counts=True)
        is_atom = _are_atoms(counts)
        rest, atoms, counts = rest[~np.repeat(is_atom, counts)], values[is_atom], counts[is_atom]
    edges, total = _edges(rest, BINS), len(samples.values)
    within = np.diff(np.append(np.searchsorted(rest, edges[:-1]), len(rest)))
    return Shape(total, atoms, counts / total, edges, within / total)


def joint_of(items: tuple[int, int], first: Samples, second: Samples, spread: Statistics) -> Joint:
    rest, ordered = [first.values, second.values], [first.ordered, second.ordered]
    atoms, counts, total = np.zeros((0, 2)), np.zeros(0, np.int64), len(first.values)
    if first.has_atoms and second.has_atoms:
        place = [np.searchsorted(side, values) for side, values in zip(ordered, rest, strict=True)]
        pairs = place[0] * total + place[1]
        distinct, counts = np.unique(pairs, return_counts=True)
        is_atom = _are_atoms(counts)
        distinct, counts = distinct[is_atom], counts[is_atom]
        atoms = np.c_[first.ordered[distinct // total], second.ordered[distinct % total]]
        others = ~np.isin(pairs, distinct)
        rest = [values[others] for values in rest]
        ordered = [np.sort(values) for values in rest]
    edges = [_edges(values, JOINT_BINS) for values in ordered]
    sizes = [max(len(side) - 1, 0) for side in edges]
    row, column = (
        (values >= side[1:-1, None]).sum(axis=0, dtype=np.uint8).astype(np.int64)
        for side, values in zip(edges, rest, strict=True)
    )
    within = np.bincount(row * sizes[1] + column, minlength=sizes[0] * sizes[1]).reshape(sizes)
    varies = all(np.ptp(side.ordered[[0, -1]]) > 2 * 10.0**-DECIMALS for side in (first, second))
    return Joint(
        items=items,
        samples=total,
        correlation=float(np.corrcoef(first.values, second.values)[0, 1]) if varies else np.nan,
        atoms=atoms,
        atom_probability=counts / total,
        first_edges=edges[0],
        second_edges=edges[1],
        bin_probability=within / total,
        spread=spread,
        spread_shape=shape_of(Samples(first.exact - second.exact)),
    )


def _least_repeats(samples: int) -> int:
    return max(math.ceil(ATOM_SHARE * samples), 2)


def _are_atoms(counts: Ints) -> Bools:
    """Values that carry weight; or all of them, where the others are too few for a histogram."""
    heavy = counts >= _least_repeats(int(counts.sum()))
    return np.asarray(heavy | (np.count_nonzero(~heavy) <= BINS))


def _edges(ordered: Floats, bins: int) -> Floats:
    """Even bins show the gaps between modes; bins of equal probability resolve each mode."""
    if not len(ordered):
        return np.zeros(0)
    steps = np.arange(bins + 1) / bins
    by_rank = ordered[(steps * (len(ordered) - 1)).astype(np.int64)]
    even = (ordered[0] + steps * (ordered[-1] - ordered[0])).round(DECIMALS)
    edges = np.union1d(by_rank, even) + 0.0
    return np.repeat(edges, 2) if len(edges) == 1 else edges
