"""Every branch's flow for a whole batch, by sparse substitution on many samples at once.

It costs a few operations per bus and sample, however many buses are noisy.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from lmpcast.engine.arrays import Floats, Ints, Singles
from lmpcast.engine.grid.loads import Loads
from lmpcast.engine.grid.network import Network
from lmpcast.engine.jit import inlined, kernel
from lmpcast.engine.simd import (
    LANES,
    Lanes,
    add_scaled,
    greatest_lane,
    least_lane,
    load,
    padded,
    splat,
    store,
)

FIXED = -1


class Sparse(NamedTuple):
    """Rows of a matrix, in the order in which they are applied."""

    target: NDArray[np.uint32]
    start: NDArray[np.uint32]
    column: NDArray[np.uint32]
    value: Floats


class Sources(NamedTuple):
    """Injections by source. Source s has the values `scale[s] * table[row[s]]`.

    One whose row is FIXED is `scale[s]` in every sample.
    """

    injections: sp.csr_array  # (buses, sources)
    table: Floats  # (rows, samples)
    row: Ints
    scale: Floats


class Flows(NamedTuple):
    """Of a batch: the ranges of some branches' flows, and every sample's on others."""

    least: Floats
    most: Floats
    values: Floats  # (branches, samples)


class Plan(NamedTuple):
    fixed: Floats  # (equations,) MW put in alike in every sample
    noisy: Ints  # each noisy bus's equation
    noise_scale: Floats
    sources: Sparse  # those that vary
    steps: Sparse  # of the forward and then the backward substitution
    to_flow: Sparse
    fixed_flow: Floats


class Sweep:
    def __init__(self, network: Network) -> None:
        factor, solved = network.factor, network.solved
        self._size = factor.shape[0]
        # The one bus of each island that has no equation gets a spare one, which nothing reads.
        self._equation = np.full(network.bus_count, self._size, np.int64)
        self._equation[solved] = factor.perm_r[: len(solved)]
        unscale = sp.diags_array(1.0 / factor.U.diagonal())
        lower, upper = (
            sp.csr_array(sp.tril(factor.L, -1)),
            sp.csr_array(sp.triu(factor.U, 1) @ unscale),
        )
        rows = np.arange(self._size)
        forward, backward = _schedule(lower, rows), _schedule(upper, rows[::-1])
        self._steps = _sparse(
            -sp.vstack([lower[forward], upper[backward]]), np.r_[forward, backward]
        )
        to_flow = network.to_flow[:, np.argsort(factor.perm_c)] @ unscale
        self._to_flow = _sparse(to_flow, np.arange(network.branch_count))
        self._fixed_flow = network.shifter_flow

    def run(self, sources: Sources, loads: Loads, ranged: Ints, wanted: Ints) -> Flows:
        """The ranges of the flows on the `ranged` branches, and each sample's on the `wanted`.

        The sources and the noise in `loads` must add up to zero in each island.
        """
        table, deviation = sources.table, loads.deviation
        if loads.samples < LANES:
            repeated = np.arange(LANES).clip(max=loads.samples - 1)
            table, deviation = table.take(repeated, 1), deviation.take(repeated, 1)
        fixed, varying = self._by_equation(sources)
        noisy = self._equation[loads.map.noisy]
        plan = Plan(
            fixed, noisy, -loads.scale, varying, self._steps, self._to_flow, self._fixed_flow
        )
        least, most = np.full(len(ranged), np.inf), np.full(len(ranged), -np.inf)
        flows = Flows(least, most, np.empty((len(wanted), table.shape[1])))
        _sweep(plan, table, deviation, padded(LANES * len(fixed)), ranged, wanted, flows)
        return Flows(least, most, np.ascontiguousarray(flows.values[:, : loads.samples]))

    def _by_equation(self, sources: Sources) -> tuple[Floats, Sparse]:
        """What is fixed, and the entries that vary in this batch."""
        injections, is_fixed = sources.injections, sources.row == FIXED
        at_buses = injections @ (sources.scale * is_fixed)
        fixed = np.bincount(self._equation, at_buses, self._size + 1).astype(float)
        value = (sources.scale * ~is_fixed)[injections.indices] * injections.data
        kept = value != 0
        start = np.concatenate([[0], np.cumsum(kept)])[injections.indptr]
        buses, rows = np.flatnonzero(np.diff(start)), sources.row[injections.indices[kept]]
        starts = np.append(start[buses], start[-1])
        return fixed, _compact(self._equation[buses], starts, rows, value[kept])


def sweep_cost(network: Network) -> int:
    """In the multiplications of a dense product, which are about five times as quick."""
    return 5 * int(network.factor.nnz + 2 * network.to_flow.nnz + network.bus_count)


def _schedule(triangle: sp.csr_array, rows: Ints) -> Ints:
    """The rows that have entries, each after those it reads.

    Rows of equal depth go by length: the processor can then overlap them, and predict their loops.
    """
    depth, start, column = [0] * len(rows), triangle.indptr.tolist(), triangle.indices.tolist()
    for row in rows.tolist():
        depth[row] = max(
            (depth[read] + 1 for read in column[start[row] : start[row + 1]]), default=0
        )
    order = np.lexsort((np.diff(start), depth))
    return np.asarray(order[np.diff(start)[order] > 0])


def _sparse(matrix: sp.sparray, target: Ints) -> Sparse:
    rows = sp.csr_array(matrix)
    return _compact(target, rows.indptr, rows.indices, rows.data)


def _compact(target: Ints, start: Ints, column: Ints, value: Floats) -> Sparse:
    return Sparse(
        target.astype(np.uint32), start.astype(np.uint32), column.astype(np.uint32), value
    )


@kernel
def _sweep(
    plan: Plan,
    table: Floats,
    deviation: Floats | Singles,
    unknowns: Floats,
    ranged: Ints,
    wanted: Ints,
    flows: Flows,
) -> None:
    samples = table.shape[1]
    for block in range(0, samples, LANES):
        first = min(block, samples - LANES)  # the last block overlaps the one before
        for equation in range(len(plan.fixed)):
            store(unknowns, equation * LANES, splat(plan.fixed[equation]))
        for bus in range(len(plan.noisy)):
            at, noise = np.uint64(plan.noisy[bus]), load(deviation, bus * samples + first)
            store(unknowns, plan.noisy[bus] * LANES, plan.fixed[at] + plan.noise_scale[bus] * noise)
        _apply(plan.sources, table, samples, first, unknowns)
        _apply(plan.steps, unknowns, LANES, 0, unknowns)
        for place in range(len(ranged)):
            flow = _flow(plan, ranged[place], unknowns)
            flows.least[place] = min(flows.least[place], least_lane(flow))
            flows.most[place] = max(flows.most[place], greatest_lane(flow))
        for place in range(len(wanted)):
            store(flows.values, place * samples + first, _flow(plan, wanted[place], unknowns))


@inlined
def _apply(matrix: Sparse, table: Floats, width: int, first: int, unknowns: Floats) -> None:
    for row in range(len(matrix.target)):
        at = matrix.target[row] * LANES
        store(unknowns, at, _add_row(load(unknowns, at), matrix, row, table, width, first))


@inlined
def _flow(plan: Plan, branch: int, unknowns: Floats) -> Lanes:
    fixed = splat(plan.fixed_flow[np.uint64(branch)])
    return _add_row(fixed, plan.to_flow, branch, unknowns, LANES, 0)


@inlined
def _add_row(
    total: Lanes, matrix: Sparse, row: int, table: Floats, width: int, first: int
) -> Lanes:
    entry, end = np.uint64(matrix.start[np.uint64(row)]), matrix.start[np.uint64(row + 1)]
    while entry < end:
        source = load(table, matrix.column[entry] * width + first)
        total = add_scaled(total, matrix.value[entry], source)
        entry += np.uint64(1)
    return total
