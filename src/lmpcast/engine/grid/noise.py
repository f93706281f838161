"""The flows that bus noise causes: exactly on a few branches, and a bound on all the others.

With h a branch's MW for each bus's standard deviation and z a sample's deviations, the noise moves
its flow by h·z. Split h into a part clipped at some level and the peaks above that level. Then

    |h·z| ≤ |peaks|₁·max|z| + |clipped|₂·|z|₂

for any z. That is some twenty standard deviations, and yet it clears nearly every branch.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lmpcast.engine.arrays import Floats, Ints, Singles
from lmpcast.engine.grid.loads import Loads, add_products
from lmpcast.engine.grid.network import Network
from lmpcast.engine.grid.pruned_sweep import PrunedSweep
from lmpcast.engine.grid.sweep import Sweep, sweep_cost
from lmpcast.engine.jit import inlined, kernel
from lmpcast.engine.simd import LANES

REMEMBERED = 64  # batches for which a branch that was asked for is computed unasked
LARGE_BATCH = 256  # samples: fewer do not repay planning a sweep
COLUMNS = 4 * LANES  # of h at a time
CLIPPING = 3.0  # times the root mean square of h: near the level that gives the least bound
STALE = 1.25  # the bound is measured anew once the buses' deviations have changed so unevenly
ROUNDING = 1.001  # covers sums in single precision


class _Reach(NamedTuple):
    scale: Floats  # (noisy buses,) the standard deviations at which it was measured
    peaks: Floats  # (branches,) MW
    clipped: Floats


class _Method(NamedTuple):
    """For some branches, by a dense product or by a sweep."""

    branches: Ints
    factors: Floats  # (branches, noisy buses) for the product, or (branches, islands) for the sweep
    sweep: PrunedSweep | None


@dataclass(eq=False)
class BatchNoise:
    """Of one batch. Noise is load, so it flows against the shift factors, which these follow."""

    totals: Floats  # (islands, samples) MW, weighted by the delivery factors
    largest: float  # of any deviation
    longest: float  # of any sample's vector of deviations
    branches: Ints
    flows: Floats  # (branches, samples)

    def take(self, samples: Ints) -> "BatchNoise":
        return replace(self, totals=self.totals.take(samples, 1), flows=self.flows.take(samples, 1))


class BusNoise:
    """For one network and one list of noisy buses. Any thread may use it."""

    def __init__(
        self,
        network: Network,
        noisy: Ints,
        sweep: Callable[[], Sweep],
        shift_factors: Callable[[Ints], Floats],
    ) -> None:
        self._network, self._noisy = network, noisy
        self._sweep, self._shift_factors = sweep, shift_factors
        self._island = network.island[self._noisy].clip(0)
        self._delivery: Floats = network.delivery_factor[self._noisy]
        self._sweep_cost = sweep_cost(network) // 5  # the way back is short for a few branches
        self._batches, self._last_asked = 0, np.full(network.branch_count, -REMEMBERED)
        self._method = _Method(self._noisy[:0], np.zeros((0, len(self._noisy))), None)
        self._reach: _Reach | None = None
        self._unbounded, self._lock = 0, threading.Lock()  # samples that have gone without a bound

    def cost(self, branches: int) -> int:
        """Multiplications for each sample."""
        return min(branches * len(self._noisy), self._sweep_cost)

    def flows(self, loads: Loads, branches: Ints) -> Floats:
        """(branches, samples) MW."""
        rows = self._rows(loads, branches)
        return self._of(loads).flows.take(rows, 0)

    def sums(self, loads: Loads, branches: Ints, weights: sp.csr_array) -> Floats:
        """(sums, samples) MW, from weights on the branches' flows and then the islands' totals."""
        rows, batch = self._rows(loads, branches), self._of(loads)
        sums = np.zeros((weights.shape[0], loads.samples))
        terms = weights.indptr.astype(np.int64), weights.indices.astype(np.int64), weights.data
        _add_sums(*terms, rows, batch.flows, batch.totals, sums)
        return sums

    def _rows(self, loads: Loads, branches: Ints) -> Ints:
        """Of the batch's flows. Each branch's is computed once."""
        batch = self._of(loads)
        if loads.samples >= LARGE_BATCH:  # scouts ask for every branch, but only once
            self._last_asked[branches] = self._batches
        row = np.full(len(self._last_asked), -1)
        row[batch.branches] = np.arange(len(batch.branches))
        if len(missing := branches[row[branches] < 0]):
            method = self._for(np.unique(missing), loads, is_first=not len(batch.branches))
            row[method.branches] = len(batch.branches) + np.arange(len(method.branches))
            flows = self._compute(method, loads, batch.totals)
            batch.flows = np.concatenate([batch.flows, flows]) if len(batch.branches) else flows
            batch.branches = np.concatenate([batch.branches, method.branches])
        return row[branches]

    def bound(self, loads: Loads, set_up: int) -> Floats | None:
        """The most MW on each branch, or None while sweeping every sample has been the cheaper.

        The caller's own `set_up` for bounds takes as long as sweeping so many samples.
        """
        reach, scale = self._reach, loads.scale
        growth = float((scale / reach.scale).max()) if reach else 0.0
        if reach is None or growth**2 * (reach.scale @ reach.scale) > STALE**2 * (scale @ scale):
            self._unbounded += loads.samples
            if self._unbounded > len(scale) + set_up and self._lock.acquire(blocking=False):
                try:
                    self._reach, self._unbounded = self._measure_reach(scale), 0
                finally:
                    self._lock.release()
                reach, growth = self._reach, 1.0
        batch, growth = self._of(loads), growth * ROUNDING
        if reach is None or not np.isfinite(batch.longest):
            return None
        return growth * batch.largest * reach.peaks + growth * batch.longest * reach.clipped

    def _of(self, loads: Loads) -> BatchNoise:
        if self not in loads.derived:
            totals = np.zeros((self._network.island_count, loads.samples))
            weights, squares = self._delivery * loads.scale, np.zeros(loads.samples, np.float32)
            largest = _measure(loads.deviation, weights, self._island, totals, squares)
            sizes = largest**0.5, float(squares.max()) ** 0.5
            loads.derived[self] = BatchNoise(totals, *sizes, self._noisy[:0], totals[:0])
            self._batches += 1
        found: BatchNoise = loads.derived[self]
        return found

    def _for(self, missing: Ints, loads: Loads, is_first: bool) -> _Method:
        """A sweep gives many branches for the price of a few, so it takes all the recent ones.

        A product takes only those of the batch before, which saves it a pass over the deviations.
        """
        if not is_first or loads.samples < LARGE_BATCH:
            return self._plan(missing)
        method, is_recent = self._method, self._last_asked > self._batches - REMEMBERED
        if self.cost(int(np.count_nonzero(is_recent))) < self._sweep_cost:
            is_recent = self._last_asked >= self._batches - 1
        is_recent[missing] = True
        recent = int(np.count_nonzero(is_recent))
        if np.count_nonzero(is_recent[method.branches]) < recent or 3 * recent < 2 * len(
            method.branches
        ):
            method = self._method = self._plan(np.flatnonzero(is_recent))
        return method

    def _plan(self, branches: Ints) -> _Method:
        if self.cost(len(branches)) < self._sweep_cost:
            return _Method(branches, self._shift_factors(branches).take(self._noisy, 1), None)
        sweep = self._sweep()
        return _Method(
            branches, sweep.from_reference[branches], sweep.towards(self._noisy, branches)
        )

    def _compute(self, method: _Method, loads: Loads, totals: Floats) -> Floats:
        if method.sweep is None:
            flows = np.zeros((len(method.branches), loads.samples))
            add_products(flows, method.factors * loads.scale, loads.deviation)
            return flows
        flows = method.sweep.flows(loads.scale, loads.deviation)
        add_products(flows, -method.factors, totals)
        return flows

    def _measure_reach(self, scale: Floats) -> _Reach:
        """Any level of clipping gives a true bound, so a few random signs are enough to set it."""
        sweep, scale = self._sweep(), np.maximum(scale, 0.01 * scale.max())
        everywhere = np.arange(self._network.branch_count)

        def flows(buses: slice, table: Singles) -> tuple[Floats, Floats, Floats]:
            """Unbalanced, with the two factors of the product that balances them."""
            totals = np.zeros((self._network.island_count, table.shape[1]))
            np.add.at(totals, self._island[buses], (self._delivery * scale)[buses, None] * table)
            injected = self._noisy[buses], scale[buses], table
            return sweep.unbalanced(*injected, everywhere), sweep.from_reference, totals

        signs = np.random.default_rng(0).choice(np.array([-1, 1], np.float32), (len(scale), LANES))
        probed, from_reference, totals = flows(slice(None), signs)
        level = CLIPPING * np.sqrt(((probed - from_reference @ totals) ** 2).mean(1) / len(scale))
        peaks, squares = np.zeros((2, len(everywhere)))
        for first in range(0, len(scale), COLUMNS):
            identity = np.eye(min(COLUMNS, len(scale) - first), dtype=np.float32)
            _add_sizes(*flows(slice(first, first + COLUMNS), identity), level, peaks, squares)
        return _Reach(scale, peaks, np.sqrt(squares))


@kernel
def _measure(
    deviation: Floats | Singles, weights: Floats, island: Ints, totals: Floats, squares: Singles
) -> float:
    """Adds up each sample's weighted total in each island and its squares. Returns the largest
    square, which it finds by the bits, since only a maximum of integers vectorises."""
    largest, bus = np.uint32(0), 0
    while bus < len(deviation):
        own, total = island[bus : bus + 4], totals[island[bus]]
        if len(own) == 4 and own[0] == own[1] == own[2] == own[3]:  # they share a pass
            a, b, c, d = deviation[bus], deviation[bus + 1], deviation[bus + 2], deviation[bus + 3]
            wa, wb, wc, wd = weights[bus], weights[bus + 1], weights[bus + 2], weights[bus + 3]
            for s in range(len(a)):
                sa, sb, sc, sd = _square(a[s]), _square(b[s]), _square(c[s]), _square(d[s])
                total[s] += wa * a[s] + wb * b[s] + wc * c[s] + wd * d[s]
                squares[s] += sa + sb + sc + sd
                largest = max(largest, _bits(sa), _bits(sb), _bits(sc), _bits(sd))
            bus += 4
            continue
        a, wa, bus = deviation[bus], weights[bus], bus + 1
        for s in range(len(a)):
            total[s] += wa * a[s]
            squares[s] += _square(a[s])
            largest = max(largest, _bits(_square(a[s])))
    return float(np.uint32(largest).view(np.float32))


@inlined
def _square(value: float) -> np.float32:
    return np.float32(value * value)


@inlined
def _bits(value: np.float32) -> np.uint32:
    return np.float32(value).view(np.uint32)


@kernel
def _add_sums(
    start: Ints,
    column: Ints,
    weight: Floats,
    rows: Ints,
    flows: Floats,
    totals: Floats,
    sums: Floats,
) -> None:
    for one in range(len(sums)):
        own = sums[one]
        for term in range(start[one], start[one + 1]):
            at, scale = column[term], weight[term]
            values = flows[rows[at]] if at < len(rows) else totals[at - len(rows)]
            for s in range(len(own)):
                own[s] += scale * values[s]


@kernel
def _add_sizes(
    flows: Floats,
    from_reference: Floats,
    totals: Floats,
    level: Floats,
    peaks: Floats,
    squares: Floats,
) -> None:
    """Balances some (branches, buses) columns of h, and adds up their peaks and clipped squares."""
    for branch in range(len(flows)):
        own, top, above, below = flows[branch], level[branch], 0.0, 0.0
        for island in range(len(totals)):
            share, total = from_reference[branch, island], totals[island]
            for bus in range(len(own)):
                own[bus] -= share * total[bus]
        for bus in range(len(own)):
            size = abs(own[bus])
            clipped = size if size < top else top
            above, below = above + size - clipped, below + clipped * clipped
        peaks[branch] += above
        squares[branch] += below
