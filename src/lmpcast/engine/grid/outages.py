"""Line outage distribution factors (LODFs): the share of a lost flow that each branch takes on.

Losing a branch is the same as shifting its phase until it carries nothing.
"""

import numpy as np

from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.grid.network import Network

NO_EFFECT = 1e-9  # a smaller factor is a true zero
STRETCH = 32  # branches in a row that share a bound
AT_ONCE = 32  # outages, so that their solve stays in cache
ROUNDING = 2.0**-22  # relative: several times what single precision loses


class OutageTable:
    """Screening reads all the factors, in single precision. A limit's row takes the exact ones."""

    def __init__(self, network: Network, outages: Ints) -> None:
        self._network = network
        self._exact: dict[int, Floats] = {}
        stretches = np.arange(0, network.branch_count, STRETCH)
        self.rounded = np.empty((len(outages), network.branch_count), np.float32)
        self.largest = np.empty((len(outages), len(stretches)), np.float32)  # size in each stretch
        for start in range(0, len(outages), AT_ONCE):
            block = slice(start, start + AT_ONCE)
            self.rounded[block] = self._solve(outages[block])
            self.largest[block] = np.maximum.reduceat(np.abs(self.rounded[block]), stretches, 1)

    def exact(self, outage: int) -> Floats:
        """(branches,) for the loss of that branch."""
        if outage not in self._exact:
            self._exact[outage] = self._solve(np.array([outage]))[0]
        return self._exact[outage]

    def _solve(self, lost: Ints) -> Floats:
        own = (lost, np.arange(len(lost)))
        shift = np.zeros((self._network.branch_count, len(lost)))
        shift[own] = 1.0
        factors = self._network.loop_flows(shift)
        factors /= -factors[own]
        factors[own] = 0.0  # a lost branch has no limit left to break
        factors *= np.abs(factors) >= NO_EFFECT
        return factors.T
