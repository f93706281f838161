"""The network with its losses, linearised around base flows.

A branch loses r·f², half at each end. Around the base flow f₀ that is r·(2f₀·f - f₀²). With A the
incidence matrix and G = |A|ᵀ·diag(r·f₀), the buses' balances for the injections p become

    (Aᵀ + G)·f = p + ½|A|ᵀ·(r·f₀²)

This is the lossless system with other numbers in the same places. It has a solution only if
d·(its right side) = 0 in each island, where d is the left null vector of its matrix. These d are
the delivery factors, scaled so that the island's reference has 1.
"""

import copy

import numpy as np
import scipy.sparse as sp

from lmpcast.engine.arrays import Floats
from lmpcast.engine.errors import InputError
from lmpcast.engine.grid.case import Case
from lmpcast.engine.grid.network import Network, factorise


def loss_coefficients(case: Case) -> Floats:
    """MW lost per MW² of flow. A negative resistance, as equivalents have, loses nothing."""
    resistance = case.branches.resistance
    if resistance is None:
        resistance = np.zeros(len(case.branches.reactance))
    for branch in np.flatnonzero(~np.isfinite(resistance)):
        raise InputError(f"{case.name}: branch {branch + 1}: losses need a finite resistance")
    return np.asarray(resistance.clip(0) / case.base_mva)


def linearised(lossless: Network, coefficients: Floats, base_flow: Floats) -> Network:
    ends, solved = lossless.ends, lossless.solved
    network = copy.copy(lossless)
    network.has_losses = True
    half_slope = coefficients * base_flow * lossless.closed
    network.withdrawal = ends @ (half_slope * (lossless.shifter_flow - base_flow / 2))
    lost = _scaled(ends, half_slope[ends.indices])[solved] @ lossless.to_flow
    lost.resize(lossless.system.shape)
    network.system = sp.csc_array(lossless.system + lost)
    network.factor = factorise(network.system)

    factors = np.ones(lossless.bus_count)
    marginal = network.factor.solve(lossless.to_flow.T @ (2 * half_slope), "T")
    factors[solved] -= marginal[: len(solved)]
    at_reference = lossless.membership @ (factors * lossless.weights)
    buses = lossless.membership.indices
    network.delivery = _scaled(
        lossless.membership, factors[buses] / at_reference[lossless.island[buses]]
    )
    return network


def _scaled(matrix: sp.csr_array, by_entry: Floats) -> sp.csr_array:
    """SciPy's own product with a dense row takes several conversions."""
    return sp.csr_array((matrix.data * by_entry, matrix.indices, matrix.indptr), matrix.shape)
