"""Carries values that are known at a few buses or hubs to every bus, as smoothly as possible.

The result x has the least Σ (x at one end - x at the other)² / |reactance| over the branches among
those that give the known values. So a bus takes after the points that are electrically near it,
a single point sets its whole island, and an island with no point gets zero.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from lmpcast.engine.arrays import Floats
from lmpcast.engine.grid.case import Case

STIFFEST = 1e3  # of the median branch
LEAK = 1e-11  # ties each bus to zero, and lets points that say the same thing differ


class Interpolation:
    def __init__(self, case: Case, points: sp.csr_array) -> None:
        """`points` is (points, buses) weights, and each row sums to 1."""
        self.points, lines, buses = points, case.branches, points.shape[1]
        own = np.flatnonzero(np.diff(points.indptr) == 1)
        at_buses, first = np.unique(points.indices[points.indptr[own]], return_index=True)
        self._of_bus = own[first] if len(at_buses) == buses else None
        if self._of_bus is not None:
            return
        reactance = np.abs(lines.reactance[lines.in_service])
        usual = np.median(reactance[reactance > 0]) if reactance.any() else 1.0
        weight = usual / reactance.clip(usual / STIFFEST, usual * STIFFEST)
        ends = lines.from_bus[lines.in_service], lines.to_bus[lines.in_service]
        links = sp.csr_array((weight, ends), (buses, buses))
        links = links + links.T
        laplacian = sp.diags_array(links.sum(axis=1) + LEAK) - links
        slack = -LEAK * sp.eye_array(points.shape[0])
        self._factor = splu(sp.block_array([[laplacian, points.T], [points, slack]], format="csc"))

    def __call__(self, values: Floats) -> Floats:
        """(cases, points) → (cases, buses)."""
        if self._of_bus is not None:
            return values[:, self._of_bus]
        buses = self.points.shape[1]
        known = np.vstack([np.zeros((buses, len(values))), values.T])
        return np.asarray(self._factor.solve(known)[:buses].T)
