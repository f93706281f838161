"""The limits that get a row only once they can bind: each branch's, before and after an outage.

With B branches, limit l is branch l's own, and limit (k + 1)·B + l is branch l's after the loss of
branch k, when its flow is fₗ + (outage factor)·fₖ.
"""

import numpy as np
import scipy.sparse as sp

from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.dictionary.program import UNLIMITED, Label
from lmpcast.engine.grid.case import Case
from lmpcast.engine.grid.network import flow_limits
from lmpcast.engine.grid.topology import Topology
from lmpcast.engine.market.conditions import Contingencies
from lmpcast.engine.market.limit import Limit


class FlowLimits:
    def __init__(
        self,
        case: Case,
        topology: Topology,
        rating: Floats,
        penalty: float,
        security: Contingencies,
    ) -> None:
        self._topology, self._branches = topology, topology.network.branch_count
        self._penalties = float(penalty), float(security.penalty)
        closed = topology.network.closed
        lower, upper = flow_limits(case, rating, closed)
        self.limited: Ints = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
        self.lower, self.upper = np.maximum(lower, -UNLIMITED), np.minimum(upper, UNLIMITED)
        self.emergency = np.where(closed, rating * security.rating_scale, np.inf).clip(0, UNLIMITED)
        self.count = self._branches * (1 + int(topology.outages.max(initial=-1)) + 1)

    def after(self, outage: Ints, branch: Ints) -> Ints:
        return (outage + 1) * self._branches + branch

    def split(self, limits: Ints) -> tuple[Ints, Ints]:
        """Each one's outage, or -1, and its branch."""
        outage, branch = np.divmod(limits, max(self._branches, 1))
        return outage - 1, branch

    def bounds(self, limits: Ints) -> tuple[Floats, Floats]:
        outage, branch = self.split(limits)
        return (
            np.where(outage < 0, self.lower[branch], -self.emergency[branch]),
            np.where(outage < 0, self.upper[branch], self.emergency[branch]),
        )

    def penalty(self, limits: Ints) -> Floats:
        return np.where(limits < self._branches, *self._penalties)

    def flows(self, limits: Ints) -> sp.csr_array:
        """(limits, branches): the weight of each present flow."""
        outage, branch = self.split(limits)
        rows, after = np.arange(len(limits)), outage >= 0
        weights = np.ones(len(limits))
        if after.any():
            place = np.searchsorted(self._topology.outages, outage[after])
            weights = np.append(weights, self._topology.outage_factors[place, branch[after]])
        entries = (np.append(rows, rows[after]), np.append(branch, outage[after]))
        return sp.csr_array((weights, entries), (len(limits), self._branches))

    def names(self, limits: Ints) -> list[Limit]:
        outages, branches = self.split(limits)
        return list(map(Limit, branches.tolist(), outages.tolist()))


def label(limit: Limit) -> Label:
    if limit.outage < 0:
        return Label("branch", str(limit.branch + 1))
    return Label("post_contingency", f"{limit.branch + 1}|{limit.outage + 1}")
