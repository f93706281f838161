"""Seeded grids on which so many limits bind that no region is met twice."""

import numpy as np

from lmpcast.engine.grid.case import PolynomialCost
from tests.support.grids import Line, Unit, make_case, make_market
from tests.support.random_grids import Study

BUSES = 60


def congested_study(seed, paths, intervals=2):
    """By the seed, none of the units has a quadratic cost, some have, or all have."""
    rng, quadratic_share = np.random.default_rng(seed), (0.0, 0.4, 1.0)[seed % 3]
    ends = [(bus, (bus + 1) % BUSES) for bus in range(BUSES)]
    ends += [tuple(rng.choice(BUSES, 2, replace=False)) for _ in range(BUSES // 2)]
    lines = [Line(*pair, rng.uniform(5, 30), rng.uniform(0.01, 0.3)) for pair in ends]
    lines += lines[:3]  # twins, and equal offers below, make ties
    curvature = rng.uniform(0.001, 0.1, BUSES) * (rng.random(BUSES) < quadratic_share)
    units = [
        Unit(bus, PolynomialCost(0, float(rng.integers(10, 50)), own), rng.uniform(30, 120))
        for bus, own in enumerate(curvature)
    ]
    load = rng.uniform(10, 60, BUSES)
    market = make_market(make_case(load, units, lines), ramp=25)
    return Study(market, load * rng.normal(1, 0.25, (paths, intervals, BUSES)), load)
