"""Every branch's flow for a whole batch, by sparse substitution across samples at once.

It costs a few operations per bus and sample, however many buses are noisy, which no bound on the
noise can beat.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.grid.loads import Loads
from lmpcast.engine.grid.network import Network
from lmpcast.engine.jit import inlined, inlined_finite, kernel

LANES = 64  # samples at a time: enough to fill the vector loops, few enough to stay in cache


class Sparse(NamedTuple):
    start: Ints
    column: Ints
    value: Floats


class Plan(NamedTuple):
    """In the factor's own order."""

    sources: Sparse  # (unknowns, sources)
    noise: Ints  # (unknowns,) each one's noisy bus, or -1
    lower: Sparse  # below the unit diagonal
    upper: Sparse  # above the diagonal, divided by it
    scale: Floats  # 1 / diagonal
    to_flow: Sparse  # (branches, unknowns)
    fixed_flow: Floats


class Sweep:
    """Flows from `injections` (buses, sources) and from deviations of the noisy buses' loads.

    The caller sees to it that each island's total is zero.
    """

    def __init__(self, network: Network, injections: sp.csr_array, noisy: Ints) -> None:
        factor, solved = network.factor, network.solved
        size = factor.shape[0]
        to_equation = sp.csr_array(
            (np.ones(len(solved)), (factor.perm_r[: len(solved)], solved)),
            (size, network.bus_count),
        )
        noise_number = np.zeros(network.bus_count)
        noise_number[noisy] = np.arange(len(noisy)) + 1
        scale = 1.0 / factor.U.diagonal()
        self._plan = Plan(
            sources=_sparse(to_equation @ injections),
            noise=(to_equation @ noise_number).astype(np.int64) - 1,
            lower=_sparse(sp.tril(factor.L, -1)),
            upper=_sparse(sp.diags_array(scale) @ sp.triu(factor.U, 1)),
            scale=scale,
            to_flow=_sparse(network.to_flow[:, np.argsort(factor.perm_c)]),
            fixed_flow=network.shifter_flow,
        )

    def run(
        self, table: Floats, rows: Ints, scales: Floats, loads: Loads, ranged: Ints, wanted: Ints
    ) -> tuple[Floats, Floats]:
        """The (least, most) flow of the `ranged` branches, and each sample's of the `wanted`.

        Source s has the values `scales[s] * table[rows[s]]`, so constant ones can share a row.
        """
        start, source, value = self._plan.sources
        plan = self._plan._replace(sources=Sparse(start, rows[source], scales[source] * value))
        extremes = np.repeat([[np.inf], [-np.inf]], len(ranged), axis=1)
        flows = np.empty((len(wanted), loads.samples))
        unknowns = np.empty((len(plan.scale) + 1, min(LANES, loads.samples)))
        _sweep(plan, table, loads.scale, loads.deviation, unknowns, ranged, extremes, wanted, flows)
        return extremes, flows


def sweep_cost(network: Network) -> int:
    """In the multiplications of a dense product, which are about five times as quick."""
    return 5 * int(network.factor.nnz + 2 * network.to_flow.nnz + network.bus_count)


def _sparse(matrix: sp.sparray | sp.spmatrix) -> Sparse:
    rows = sp.csr_array(matrix)
    return Sparse(rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data)


@kernel
def _sweep(
    plan: Plan,
    sources: Floats,
    noise_scale: Floats,
    deviation: Floats,
    unknowns: Floats,
    ranged: Ints,
    extremes: Floats,
    wanted: Ints,
    flows: Floats,
) -> None:
    size, samples = len(plan.scale), sources.shape[1]
    spare = unknowns[size]
    for first in range(0, samples, LANES):
        lanes = min(LANES, samples - first)
        for i in range(size):
            bus, unknown = plan.noise[i], unknowns[i]
            if bus >= 0:
                _set_scaled(unknown, -noise_scale[bus], deviation[bus, first:], lanes)
            else:
                _set(unknown, 0.0, lanes)
            _add_row(unknown, 1.0, plan.sources, i, sources, first, lanes)
            _add_row(unknown, -1.0, plan.lower, i, unknowns, 0, lanes)
        for i in range(size - 1, -1, -1):
            unknown, scale = unknowns[i], plan.scale[i]
            for lane in range(lanes):
                unknown[lane] *= scale
            _add_row(unknown, -1.0, plan.upper, i, unknowns, 0, lanes)
        for place in range(len(ranged)):
            _set(spare, plan.fixed_flow[ranged[place]], lanes)
            _add_row(spare, 1.0, plan.to_flow, ranged[place], unknowns, 0, lanes)
            extremes[0, place], extremes[1, place] = _widen(
                extremes[0, place], extremes[1, place], spare, lanes
            )
        for place in range(len(wanted)):
            flow = flows[place, first:]
            _set(flow, plan.fixed_flow[wanted[place]], lanes)
            _add_row(flow, 1.0, plan.to_flow, wanted[place], unknowns, 0, lanes)


@inlined
def _set(target: Floats, value: float, lanes: int) -> None:
    for lane in range(lanes):
        target[lane] = value


@inlined
def _set_scaled(target: Floats, scale: float, source: Floats, lanes: int) -> None:
    for lane in range(lanes):
        target[lane] = scale * source[lane]


@inlined
def _add_row(
    target: Floats, sign: float, matrix: Sparse, row: int, table: Floats, first: int, lanes: int
) -> None:
    for entry in range(matrix.start[row], matrix.start[row + 1]):
        scale, source = sign * matrix.value[entry], table[matrix.column[entry], first:]
        for lane in range(lanes):
            target[lane] += scale * source[lane]


@inlined_finite
def _widen(least: float, most: float, values: Floats, lanes: int) -> tuple[float, float]:
    for lane in range(lanes):
        least, most = min(least, values[lane]), max(most, values[lane])
    return least, most
