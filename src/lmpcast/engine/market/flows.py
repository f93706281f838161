"""Branch flows of a dispatched batch: bounds on them, or their values in every sample."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.dictionary.batch_values import BatchValues
from lmpcast.engine.dictionary.workspace import MW_TOLERANCE
from lmpcast.engine.grid.loads import LoadMap, Loads, add_product
from lmpcast.engine.grid.network import Network
from lmpcast.engine.grid.sweep import FIXED, Flows, Sources, sweep_cost
from lmpcast.engine.grid.topology import Topology
from lmpcast.engine.jit import inlined, kernel
from lmpcast.engine.market.structure import Structure
from lmpcast.engine.recent import Recent
from lmpcast.engine.simd import extremes

LARGEST_TABLE = 20_000_000  # entries of the dense table of effects
FEW_BRANCHES = 256
SWEEP_SET_UP = 4000  # multiplications a sample: on a tiny grid, planning is all that a sweep costs


class _Effects(NamedTuple):
    """MW of flow for each MW."""

    variables: Floats  # (variables, branches)
    series: Floats  # (series, branches)
    idle: Floats  # (branches,) the flows with all of those at zero, and no noise


class FlowCalculator:
    """A few flows come from a dense table of effects, and many from a sparse sweep."""

    def __init__(self, structure: Structure, load_map: LoadMap, branches: Ints) -> None:
        """Serve these `branches`, which are in order."""
        self._topology, self._network = structure.topology, structure.network
        self._variables, self._map, self._branches = (
            structure.shape.order.injection,
            load_map,
            branches,
        )
        self._withdrawal, self._offsets = structure.withdrawal, self._topology.offsets(load_map)
        self._sweep_cost, noisy = sweep_cost(self._network) + SWEEP_SET_UP, len(load_map.noisy)
        self._noise = self._topology.noise(load_map) if noisy else None
        terms = len(structure.shape.order.names) + load_map.shares.shape[1]
        self._is_small = len(branches) * (terms + noisy) <= self._sweep_cost
        self._may_have_table = len(branches) * terms <= LARGEST_TABLE
        # With bus noise, a large table waits for the bound on the noise, and is no use without.
        self._has_table = self._is_small or (self._may_have_table and not noisy)
        self._place = np.zeros(self._network.branch_count, np.int64)  # among the branches
        self._place[branches] = np.arange(len(branches))
        self._known: tuple[Floats, Floats] | None = None  # some shared MW, and their flows
        self._gathered = Recent(4)

    def bounds(self, loads: Loads, dispatch: BatchValues, branches: Ints) -> Flows | None:
        """No sample's flow lies outside these ranges. None where they would not be worthwhile."""
        if (self._is_small and self._noise) or not (self._has_table or self._may_have_table):
            return None
        if self._solves(loads):
            return None
        radius = np.zeros(len(self._branches))
        if self._noise and loads.scale.any():
            if (bound := self._noise.bound(loads, 2 * len(dispatch.shared))) is None:
                return None
            radius, self._has_table = bound[self._branches], True
        if not self._has_table:
            return None
        effects = self._effects
        if self._known is None:
            self._known = dispatch.shared, effects.idle + dispatch.shared @ effects.variables
        known, centre = self._known
        centre, places = centre.copy(), self._place[branches]
        _widen(effects, dispatch, known, loads.series, centre, radius)
        ranges = (centre - radius)[places], (centre + radius)[places]
        return self._with_offsets(Flows(*ranges, np.zeros((0, 0))), loads, branches, branches[:0])

    def flows(
        self, loads: Loads, dispatch: BatchValues, imbalance: Floats, ranged: Ints, wanted: Ints
    ) -> Flows:
        """Return the flows' ranges on the `ranged` branches, and each sample's on the `wanted`.

        With offsets, a sweep's ranges are only bounds. A limit that they wrongly seem to reach
        gets a row that never binds, which changes no answer.
        """
        if not len(ranged) + len(wanted):
            return Flows(np.zeros(0), np.zeros(0), np.zeros((0, loads.samples)))
        if self._solves(loads):
            put_in = self._variables.by_bus @ dispatch.at() - loads.at_buses()
            every = all_flows(self._network, put_in[:, 0] - self._withdrawal)
            return of_one_sample(with_offsets(every, self._topology, loads), ranged, wanted)
        branches, rows = _merged(wanted, ranged, self._network.branch_count)
        noise = self._noise if loads.scale.any() else None
        cost = len(branches) * (len(dispatch.varying) + len(loads.series))
        cost += noise.cost(len(branches)) if noise else 0
        if not self._has_table or cost > self._sweep_cost:
            sources = self._sources(loads, dispatch, imbalance)
            swept = self._topology.sweep.run(sources, loads, ranged, wanted)
            return self._with_offsets(swept, loads, ranged, wanted)
        flows = noise.flows(loads, branches) if noise else np.zeros((len(branches), loads.samples))
        own = self._effects_on(branches)
        np.subtract((own.idle + dispatch.shared @ own.variables)[:, None], flows, flows)
        add_product(flows, own.variables.T.take(dispatch.varying, 1), dispatch.values)
        add_product(flows, np.ascontiguousarray(own.series.T), loads.series)
        if self._offsets:
            self._offsets.add_to(flows, loads.amounts, branches)
        least, most = np.empty((2, len(ranged)))
        _find_ranges(flows, rows, least, most)
        return Flows(least, most, flows[: len(wanted)])

    def _with_offsets(self, flows: Flows, loads: Loads, ranged: Ints, wanted: Ints) -> Flows:
        if not self._offsets:
            return flows
        if len(wanted):
            self._offsets.add_to(flows.values, loads.amounts, wanted)
        least, most = self._offsets.extremes(loads.amounts, ranged)
        return Flows(flows.least + least, flows.most + most, flows.values)

    def _solves(self, loads: Loads) -> bool:
        """A lone sample does not repay a large table or a sweep, which may never be needed."""
        return loads.samples == 1 and not self._is_small

    def _effects_on(self, branches: Ints) -> _Effects:
        """A few are kept, as a run asks for them again and again, and they lie far apart."""

        def gathered() -> _Effects:
            places = self._place[branches]
            return _Effects._make(part.T[places].T for part in self._effects)

        if len(branches) > FEW_BRANCHES:
            return gathered()
        return self._gathered.get(branches.tobytes(), gathered)

    @cached_property
    def _effects(self) -> _Effects:
        topology, branches = self._topology, self._branches
        return _Effects(
            topology.effects(branches, self._variables),
            -topology.effects(branches, self._map.series),
            all_flows(self._network, -self._map.fixed - self._withdrawal)[branches],
        )

    def _sources(self, loads: Loads, dispatch: BatchValues, imbalance: Floats) -> Sources:
        table = np.concatenate([loads.series, imbalance, dispatch.values])
        leading = 1 + len(loads.series) + len(imbalance)  # the sources before the variables
        rows = np.full(leading + len(dispatch.shared), FIXED)
        scales = np.concatenate([np.ones(leading), dispatch.shared])
        in_table = np.concatenate([np.arange(1, leading), leading + dispatch.varying])
        rows[in_table] = np.arange(len(table))
        scales[leading + dispatch.varying] = 1.0
        scales[leading - len(imbalance) : leading] = np.abs(imbalance).max(axis=1) > MW_TOLERANCE
        return Sources(self._injections, table, rows, scales)

    @cached_property
    def _injections(self) -> sp.csr_array:
        fixed = sp.csr_array((self._map.fixed + self._withdrawal)[:, None])
        parts = [-fixed, -self._map.shares, -self._network.reference, self._variables.by_bus]
        return sp.hstack(parts, format="csr")


def all_flows(network: Network, put_in: Floats) -> Floats:
    """Return every branch's flow for one sample's (buses,) MW."""
    return np.asarray(network.flows(put_in[:, None])[:, 0] + network.shifter_flow)


def with_offsets(flows: Floats, topology: Topology, loads: Loads) -> Floats:
    """Return one sample's flows on every branch as they would be measured."""
    measured = flows[:, None].copy()
    if offsets := topology.offsets(loads.map):
        offsets.add_to(measured, loads.amounts, slice(None))
    return measured[:, 0]


def of_one_sample(flows: Floats, ranged: Ints, wanted: Ints) -> Flows:
    return Flows(flows[ranged], flows[ranged], flows[wanted, None])


def _merged(wanted: Ints, ranged: Ints, count: int) -> tuple[Ints, Ints]:
    """The wanted branches and then the other ranged ones, and where the ranged ones are in that."""
    row = np.full(count, -1)
    row[wanted] = np.arange(len(wanted))
    others = ranged[row[ranged] < 0]
    row[others] = np.arange(len(wanted), len(wanted) + len(others))
    return np.concatenate([wanted, others]), row[ranged]


@kernel
def _widen(
    effects: _Effects,
    dispatch: BatchValues,
    known: Floats,
    series: Floats,
    centre: Floats,
    radius: Floats,
) -> None:
    """From the flows at the `known` MW to the middles and half widths of the batch's ranges."""
    for j in range(len(known)):
        if dispatch.shared[j] != known[j]:
            change = dispatch.shared[j] - known[j]
            _add_range(effects.variables[j], (change, change), centre, radius)
    for i in range(len(dispatch.varying)):
        own = effects.variables[dispatch.varying[i]]
        _add_range(own, extremes(dispatch.values[i]), centre, radius)
    for i in range(len(series)):
        _add_range(effects.series[i], extremes(series[i]), centre, radius)


@inlined
def _add_range(effect: Floats, mw: tuple[float, float], centre: Floats, radius: Floats) -> None:
    middle, half = (mw[0] + mw[1]) / 2, (mw[1] - mw[0]) / 2
    for branch in range(len(effect)):
        centre[branch] += middle * effect[branch]
        radius[branch] += half * abs(effect[branch])


@kernel
def _find_ranges(flows: Floats, rows: Ints, least: Floats, most: Floats) -> None:
    for place in range(len(rows)):
        least[place], most[place] = extremes(flows[rows[place]])
