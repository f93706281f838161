"""What the DC model leaves unexplained of the measured flows, as MW that each branch adds.

An offset takes no power from the balance. It moves its branch's flow, and so the bounds of every
row that has that flow.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.grid.network import Network


@dataclass(frozen=True, eq=False)
class FlowOffsets:
    """A sample's offsets are the mean, plus each pattern times that sample's amount of it."""

    incidence: sp.csr_array  # of the network on which they were measured
    mean: Floats  # (branches,)
    errors: Floats  # (branches, patterns) of the mean, whose amounts stay along a path
    drifts: Floats  # (branches, patterns) of one interval, whose amounts add up along a path

    @property
    def count(self) -> int:
        return int(self.errors.shape[1] + self.drifts.shape[1])


class NetworkOffsets:
    """The offsets on one state of the switches."""

    def __init__(self, offsets: FlowOffsets, lossless: Network) -> None:
        table = np.column_stack([offsets.mean, offsets.errors, offsets.drifts])
        table = rerouted(table, offsets.incidence, lossless)
        self.mean: Floats = table[:, 0].copy()
        self.patterns: Floats = table[:, 1:].copy()
        self._squares = self.patterns**2

    def add_to(self, flows: Floats, amounts: Floats | None, branches: Ints | slice) -> None:
        """Add each sample's offsets to its (branches, samples) flows."""
        flows += self.mean[branches, None]
        if amounts is not None:
            flows += self.patterns[branches] @ amounts

    def extremes(self, amounts: Floats | None, branches: Ints) -> tuple[Floats, Floats]:
        """Return bounds on every sample's offsets, by the Cauchy-Schwarz inequality."""
        mean = self.mean[branches]
        if amounts is None:
            return mean, mean
        variance = (amounts**2).mean(axis=1) + np.finfo(float).tiny
        longest = (amounts**2 / variance[:, None]).sum(axis=0).max()
        radius = np.sqrt(longest * (self._squares @ variance)[branches])
        return mean - radius, mean + radius


def rerouted(flows: Floats, incidence: sp.csr_array, network: Network) -> Floats:
    """Move (branches, cases) flows off the branches that are open in this network.

    They take the paths that any flow would. `incidence` is that of the network that had them.
    """
    lost = np.flatnonzero(~network.closed & flows.any(axis=1))
    if not len(lost):
        return flows
    stranded = incidence[lost].T @ flows[lost]
    return np.asarray(flows * network.closed[:, None] + network.flows(stranded))
