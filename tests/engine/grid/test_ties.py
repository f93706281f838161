"""Tiny and zero reactances, against Kirchhoff's laws solved in exact fractions."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from lmpcast.engine.errors import InputError
from lmpcast.engine.grid import ties
from lmpcast.engine.grid.loads import LoadMap, Loads
from lmpcast.engine.grid.network import Network
from lmpcast.engine.grid.sweep import Sources, Sweep
from lmpcast.engine.grid.topology import Topology
from lmpcast.engine.market.solve import solve
from tests.support.grids import Line, Unit, make_case

BUSES = 7


def exact_flows(lines, injection):
    """With 1e-40 for a reactance that is zero or round-off."""
    susceptance = [1 / Fraction(x if abs(x := one.reactance) > 1e-14 else 1e-40) for one in lines]
    rows = [[Fraction(0)] * BUSES + [Fraction(mw)] for mw in injection]
    for line, b in zip(lines, susceptance, strict=True):
        for here, there in (line[:2], line[1::-1]):
            rows[here][here] += b
            rows[here][there] -= b
    rows[0] = [Fraction(1)] + [Fraction(0)] * BUSES
    for bus in range(BUSES):
        pivot = rows[bus] = [value / rows[bus][bus] for value in rows[bus]]
        for other in set(range(BUSES)) - {bus}:
            rows[other] = [
                a - rows[other][bus] * b for a, b in zip(rows[other], pivot, strict=True)
            ]
    across = [rows[one.from_bus][-1] - rows[one.to_bus][-1] for one in lines]
    return np.array([float(angle * b) for angle, b in zip(across, susceptance, strict=True)])


def ring_with_chords(seed):
    rng = np.random.default_rng(seed)
    ends = [(bus, (bus + 1) % BUSES) for bus in range(BUSES)]
    ends += rng.integers(BUSES, size=(6, 2)).tolist()
    sizes = rng.choice([0, 0, 1e-17, -1e-17, 1e-11, 1e-9, 3e-7, 1e-5, 0.1, 0.1], len(ends))
    sizes *= rng.uniform(1, 2, len(ends))
    lines = [Line(*pair, reactance=x) for pair, x in zip(ends, sizes, strict=True)]
    injection = rng.integers(-50, 50, BUSES).astype(float)
    injection[0] -= injection.sum()
    return lines, injection


@pytest.mark.parametrize("seed", range(20))
def test_flows_and_outage_factors_are_exact_whatever_the_reactances(seed):
    lines, injection = ring_with_chords(seed)
    case, branches = make_case([1] * BUSES, [], lines), np.arange(len(lines))
    topology = Topology(case, case.branches.in_service, branches[:BUSES])
    flows = topology.network.shift_factors(branches) @ injection
    assert_allclose(flows, exact_flows(lines, injection), 0, 1e-7)
    for lost in topology.outages.tolist():
        factors = topology.outage_table.exact(lost)
        expected = exact_flows(lines[:lost] + lines[lost + 1 :], injection)
        assert_allclose(np.delete(flows + factors * flows[lost], lost), expected, 0, 1e-4)


@pytest.mark.parametrize("seed", range(20))
def test_the_batched_sweep_is_exact_whatever_the_reactances(seed):
    lines, injection = ring_with_chords(seed)
    case, buses = make_case([1] * BUSES, [], lines), np.arange(BUSES)
    no_noise = LoadMap(np.zeros(BUSES), sp.csr_array((BUSES, 0)), buses)
    loads = Loads(no_noise, np.zeros((0, 1)), np.zeros(BUSES), np.zeros((BUSES, 1), np.float32))
    sources = Sources(sp.eye_array(BUSES, format="csr"), injection[:, None], buses, np.ones(BUSES))
    sweep = Sweep(Network(case, case.branches.in_service))
    flows = sweep.run(sources, loads, buses[:0], np.arange(len(lines))).values
    assert_allclose(flows[:, 0], exact_flows(lines, injection), 0, 1e-7)


def test_parallel_ties_share_their_flow_and_a_limit_on_one_binds():
    lines = [Line(0, 1, 20, reactance=0), Line(1, 0, reactance=0)]
    solution = solve(make_case([0, 90], [Unit(0, 10), Unit(1, 30)], lines))
    assert_allclose(solution.flow, [20, -20])
    assert_allclose(solution.lmp, [10, 30])


def test_a_phase_shift_in_a_loop_of_tiny_reactances_drives_flow_around_it():
    lines = [Line(0, 1, reactance=1e-7, shift=4e-8), Line(0, 1, reactance=3e-7)]
    case = make_case([0, 1], [], lines)
    assert_allclose(Network(case, case.branches.in_service).shifter_flow, [-10, 10])


@pytest.mark.parametrize(
    ("lines", "complaint"),
    [
        (
            [Line(0, 1, reactance=0, shift=0.1), Line(0, 1, reactance=0), Line(1, 2)],
            "branch 2 closes a loop with a phase shift and no reactance",
        ),
        (
            [
                Line(0, 1, reactance=0.1),
                Line(1, 2, reactance=0.2),
                Line(0, 2, reactance=-0.3 + 1e-14),
            ],
            r"do not balance at bus \d, because negative reactances cancel .*branches 3",
        ),
        (
            [Line(0, 1, reactance=1e12), Line(1, 2, reactance=1e-3)],
            "differ too much in size: branch 1 has 1e.12",
        ),
    ],
)
def test_a_network_whose_flows_cannot_be_trusted_is_refused(lines, complaint):
    case = make_case([0, 0, 1], [], lines)
    with pytest.raises(InputError, match=complaint):
        Network(case, case.branches.in_service)


def test_the_balance_check_would_catch_a_tiny_reactance_that_was_inverted(monkeypatch):
    monkeypatch.setattr(ties, "_TOO_SMALL", 0.0)
    case = make_case([0, 0, 1], [], [Line(0, 1), Line(1, 2, reactance=1e-15), Line(0, 2)])
    with pytest.raises(InputError, match="the flows do not balance at bus"):
        Network(case, case.branches.in_service)
