"""A stored region against the dense formulas of the paper's Theorem 1.

The program is: minimise c·x + ½ x·Hx with Ax ≤ b + Eθ, where θ is the loads and then the previous
outputs. The first row, the balance, is an equality. The paper leaves c out of the quadratic case.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lmpcast.engine.dictionary.dictionary import Dictionary
from tests.support.grids import make_market, mesh
from tests.support.oracle import power_flow
from tests.support.random_grids import Study

RAMP, PREVIOUS = 45.0, np.array([160.0, 50.0, 40.0, 30.0, 10.0])
MARGIN = 1e-3  # MW from the region's edge


class DenseRegion:
    """x = primal·(1, θ) and y = dual·(1, θ), wherever polyhedron·(1, θ) < 0."""

    def __init__(self, case, theta, x):
        a, self._right = _constraints(case)
        c = np.array([cost.linear for cost in case.generators.costs])
        hessian = np.diag([2 * cost.quadratic for cost in case.generators.costs])
        self._active = active = np.abs(a @ x - self._right @ np.r_[1, theta]) < 1e-7
        tight, right = a[active], self._right[active]
        linear = np.outer(c, np.eye(1 + len(theta))[0])
        if hessian.any():
            inverse = np.linalg.inv(hessian)
            self.dual = -np.linalg.solve(
                tight @ inverse @ tight.T, right + tight @ inverse @ linear
            )
            self.primal = -inverse @ (linear + tight.T @ self.dual)
        else:
            self.dual = -np.linalg.solve(tight.T, linear)
            self.primal = np.linalg.solve(tight, right)
        self.polyhedron = np.r_[a[~active] @ self.primal - self._right[~active], -self.dual[1:]]

    def assert_maps(self, study, result):
        loads = study.net_load[:, 0]
        points = np.c_[np.ones(len(loads)), loads, np.tile(study.generation, (len(loads), 1))]
        on_load = self._right[self._active][:, 1 : 1 + loads.shape[1]]
        assert (points @ self.polyhedron.T < 0).all()
        assert_allclose(result.dispatch[:, 0], points @ self.primal.T, 0, 1e-8)
        assert_allclose(result.lmp[:, 0], -points @ self.dual.T @ on_load, 0, 1e-8)

    def reach(self, theta, directions):
        """How far each (directions, buses) change of load goes before it leaves the region."""
        rate = directions @ self.polyhedron[:, 1 : 1 + directions.shape[1]].T
        return (-self.polyhedron @ np.r_[1, theta] / rate.clip(1e-12)).min(axis=1)


def _constraints(case):
    """A, and b beside E."""
    units, lines, buses = case.generators, case.branches, np.eye(len(case.buses.load))
    rated, each = np.isfinite(lines.rating), np.eye(len(units.bus))
    factors = power_flow(case, lines.in_service, buses - buses[:, :1])[rated]
    network = np.r_[-np.ones((1, len(buses))), factors, -factors]
    a = np.r_[network[:, units.bus], each, -each, each, -each]
    b = np.r_[0, lines.rating[rated], lines.rating[rated], units.maximum, -units.minimum]
    e = np.zeros((len(a), len(buses) + len(each)))
    e[: len(network), : len(buses)], e[-2 * len(each) :, len(buses) :] = network, np.r_[each, -each]
    return a, np.c_[np.r_[b, np.full(2 * len(each), RAMP)], e]


@pytest.mark.parametrize("scale", [0.73, 1.01, 1.13, 1.24])
@pytest.mark.parametrize("quadratic", [0.0, 0.04], ids=["linear", "quadratic"])
def test_stored_region_has_the_theorems_map_and_polyhedron(quadratic, scale):
    case, dictionary = mesh(quadratic), Dictionary()
    market, load = make_market(case, RAMP), scale * case.buses.load
    x = Study(market, load[None, None], PREVIOUS).checked(dictionary=dictionary).dispatch[0, 0]
    stored = next(dictionary.contents()).uses.argmax()
    theta = np.r_[load, PREVIOUS]
    region = DenseRegion(case, theta, x)

    def uses():
        return next(dictionary.contents()).uses[stored]

    directions = np.random.default_rng(1).normal(size=(300, len(load)))
    reach = region.reach(theta, directions)[:, None]
    inside = Study(market, (load + (reach - MARGIN) * directions)[:, None], PREVIOUS)
    outside = Study(market, (load + (reach + MARGIN) * directions)[:, None], PREVIOUS)
    moved = Study(market, load[None, None], PREVIOUS + 0.05)
    for study in (inside, moved):
        before, result = uses(), study.run(dictionary=dictionary)
        region.assert_maps(study, result)
        assert uses() - before == result.stats.hits == len(study.net_load)
    before = uses()
    outside.run(dictionary=dictionary)
    assert uses() == before
