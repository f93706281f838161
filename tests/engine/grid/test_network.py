"""Shift factors and the batched sweep, against a dense solve of Kirchhoff's laws."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from lmpcast.engine.grid.loads import LoadMap, Loads, add_product
from lmpcast.engine.grid.network import Network
from lmpcast.engine.grid.sweep import FIXED, Sources, Sweep
from lmpcast.engine.simd import LANES
from lmpcast.formats.cases.load import load_case
from tests.support.judge import as_it_stands
from tests.support.oracle import Oracle, power_flow
from tests.support.random_grids import random_case

BATCHES = [1, LANES - 1, LANES, 3 * LANES + 5]


@pytest.fixture(params=[*range(25), "case89pegase", "case300"])
def grid(request):
    """A case, its closed branches, and the matrix that draws each island's sum from its loads."""
    if isinstance(request.param, int):
        case = random_case(np.random.default_rng(request.param))
    else:
        case = load_case(f"matpower:{request.param}")
    oracle = Oracle(as_it_stands(case), np.zeros(len(case.generators.bus)))
    together = oracle.island[:, None] == oracle.island
    return case, oracle.closed, np.eye(len(together)) - oracle.weight[:, None] * together


def test_shift_factors_are_the_flows_of_one_mw_drawn_from_the_loads(grid):
    case, closed, balance = grid
    network, branches = Network(case, closed), np.arange(len(closed))
    expected = power_flow(case, closed, balance, shifters=False)
    assert_allclose(network.shift_factors(branches), expected, 0, 1e-9)
    assert_allclose(network.shifter_flow, power_flow(case, closed, 0 * balance[0]), 0, 1e-7)
    one_bus = sp.csr_array(np.eye(len(balance))[:, :1])
    assert_allclose(network.effects(branches, one_bus), expected[:, :1], 0, 1e-9)
    each_bus = sp.eye_array(len(balance), format="csr")
    assert_allclose(Sweep(network).effects(branches, each_bus), expected.T, 0, 1e-9)


def test_sweep_gives_every_flow_and_its_range(grid):
    case, closed, balance = grid
    rng, buses, branches = np.random.default_rng(0), np.arange(len(balance)), np.arange(len(closed))
    sweep = Sweep(Network(case, closed))
    load_map = LoadMap(np.zeros(len(buses)), sp.csr_array((len(buses), 0)), buses)
    for samples in BATCHES:
        scale, deviation = rng.random(len(buses)), rng.normal(size=(len(buses), samples))
        loads = Loads(load_map, np.zeros((0, samples)), scale, deviation.astype(np.float32))
        injection, fixed = balance @ rng.normal(0, 50, deviation.shape), rng.normal(size=len(buses))
        table = injection + loads.at_buses() - fixed[:, None]
        each = sp.hstack([sp.eye_array(len(buses))] * 2, format="csr")
        sources = Sources(each, table, np.r_[buses, 0 * buses + FIXED], np.r_[1 + 0 * fixed, fixed])
        expected = power_flow(case, closed, injection)
        least, most, flows = sweep.run(sources, loads, branches, branches)
        assert_allclose(flows, expected, 0, 1e-6)
        assert_allclose([least, most], [expected.min(axis=1), expected.max(axis=1)], 0, 1e-6)


@pytest.mark.parametrize("precision", [np.float32, np.float64])
@pytest.mark.parametrize("samples", BATCHES)
@pytest.mark.parametrize(("sums", "terms"), [(1, 1), (2, 0), (5, 70)])
def test_mixed_precision_product_is_numpys(sums, terms, samples, precision):
    rng = np.random.default_rng(0)
    total, weights = rng.normal(size=(sums, samples)), rng.normal(size=(sums, terms))
    table = rng.normal(size=(terms, samples)).astype(precision)
    expected = total + weights @ table
    add_product(total, weights, table)
    assert_allclose(total, expected, 0, 1e-12)
