"""One state of the switches: its network, and all that is derived from it and worth keeping."""

import copy
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from lmpcast.engine.arrays import Bools, Floats, Ints
from lmpcast.engine.grid.case import Case
from lmpcast.engine.grid.loads import LoadMap
from lmpcast.engine.grid.losses import linearised
from lmpcast.engine.grid.network import Network
from lmpcast.engine.grid.noise import BusNoise
from lmpcast.engine.grid.outages import OutageTable
from lmpcast.engine.grid.sweep import CASES, Sweep
from lmpcast.engine.recent import Recent

LONG_SUM = 50  # branches: more are solved for together, not each for itself


class Topology:
    def __init__(self, case: Case, in_service: Bools, outages: Ints) -> None:
        """Of the `outages`, those count whose branch is closed and has a path around it."""
        self.network = Network(case, in_service)
        if len(outages):
            outages = np.unique(outages)
            outages = outages[(self.network.closed & ~bridges(case, self.network.closed))[outages]]
        self.outages = outages
        self._shift_factors: dict[int, Floats] = {}
        self._effects = Recent(2)
        self._lossless: Topology | None = None
        self.derived = Recent(6)  # what one model builds on it, the next can use

    def with_losses(self, coefficients: Floats, base_flow: Floats) -> "Topology":
        """After an outage the losses stay where they were, so the LODFs are the lossless ones."""
        lossy = copy.copy(self)
        vars(lossy).pop("sweep", None)
        lossy.network, lossy._lossless = linearised(self.network, coefficients, base_flow), self
        lossy._shift_factors, lossy._effects = {}, Recent(2)
        lossy.derived = Recent(6)
        return lossy

    @cached_property
    def sweep(self) -> Sweep:
        return Sweep(self.network)

    def noise(self, load_map: LoadMap) -> BusNoise:
        return self.derived.get(
            load_map, lambda: BusNoise(self.network, load_map, lambda: self.sweep, self._factors)
        )

    @cached_property
    def outage_table(self) -> OutageTable:
        if self._lossless:
            return self._lossless.outage_table
        return OutageTable(self.network, self.outages)

    def flow_factors(self, sums: sp.csr_array) -> Floats:
        """(sums, branches) weights of flows → (sums, buses) MW for each MW put in."""
        if (is_long := np.diff(sums.indptr) > LONG_SUM).any():
            factors = np.empty((len(is_long), self.network.bus_count))
            factors[is_long] = self.network.summed_factors(sums[is_long].toarray())
            factors[~is_long] = self.flow_factors(sums[~is_long])
            return factors
        branches = np.unique(sums.indices)
        return np.asarray(sums[:, branches] @ self._factors(branches))

    def _factors(self, branches: Ints) -> Floats:
        """(branches, buses) shift factors, each solved for once."""
        new = [branch for branch in branches.tolist() if branch not in self._shift_factors]
        if new:
            found = self.network.shift_factors(np.array(new, np.int64))
            self._shift_factors.update(zip(new, found, strict=True))
        factors = np.array([self._shift_factors[branch] for branch in branches.tolist()])
        return factors.reshape(-1, self.network.bus_count)

    def effects(self, branches: Ints, injection: sp.csr_array) -> Floats:
        """(cases, branches) MW of flow from (buses, cases) MW. The last two answers are kept."""
        parts = (
            np.array(injection.shape),
            branches,
            injection.indptr,
            injection.indices,
            injection.data,
        )
        key = b"|".join(part.tobytes() for part in parts)
        return self._effects.get(key, lambda: self._solve_effects(branches, injection))

    def _solve_effects(self, branches: Ints, injection: sp.csr_array) -> Floats:
        if len(branches) <= CASES:
            return np.ascontiguousarray(injection.T @ self._factors(branches).T)
        if injection.shape[1] > CASES:
            return self.sweep.effects(branches, injection)
        return np.ascontiguousarray(self.network.effects(branches, injection).T)


def bridges(case: Case, closed: Bools) -> Bools:
    """The closed branches whose loss would split an island: those on no loop."""
    ends = np.column_stack([case.branches.from_bus, case.branches.to_bus]).tolist()
    neighbours: list[list[tuple[int, int]]] = [[] for _ in case.buses.number]
    for branch in np.flatnonzero(closed).tolist():
        start, end = ends[branch]
        neighbours[start].append((end, branch))
        neighbours[end].append((start, branch))
    depth, reach = [-1] * len(neighbours), [0] * len(neighbours)  # the least depth that loops reach
    found = np.zeros(len(closed), bool)
    for root in range(len(neighbours)):
        if depth[root] >= 0:
            continue
        depth[root], path = 0, [(root, -1, iter(neighbours[root]))]
        while path:
            bus, arrival, onward = path[-1]
            following, branch = next(onward, (-1, -1))
            if following < 0:
                path.pop()
                if path:
                    found[arrival] = reach[bus] == depth[bus]
                    reach[path[-1][0]] = min(reach[path[-1][0]], reach[bus])
            elif depth[following] < 0:
                depth[following] = reach[following] = len(path)
                path.append((following, branch, iter(neighbours[following])))
            elif branch != arrival:
                reach[bus] = min(reach[bus], depth[following])
    return found
