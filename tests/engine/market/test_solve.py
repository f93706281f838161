"""`solve` against MATPOWER's answers, and what it says of a case that has no dispatch."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lmpcast.engine.errors import InputError
from lmpcast.engine.market.solve import solve
from lmpcast.formats.cases.load import load_case
from tests.support import DATA
from tests.support.grids import Line, Link, Unit, interface, make_case, triangle
from tests.support.judge import as_it_stands, judge_solution
from tests.support.oracle import Oracle
from tests.support.random_grids import random_case

EXPECTED = DATA / "expected"


def solved(name):
    case = load_case(f"matpower:{name}")
    return case, solve(case), json.loads((EXPECTED / f"{name}.json").read_text())


@pytest.mark.parametrize("name", sorted(path.stem for path in EXPECTED.glob("*.json")))
def test_cost_and_prices_are_matpowers(name):
    case, solution, expected = solved(name)
    lmp = np.array(expected["lmp"], float)
    unique = ~np.isnan(lmp)
    assert case.buses.number.tolist() == expected["bus"]
    assert solution.cost == pytest.approx(expected["cost"], rel=1e-6)
    assert_allclose(solution.lmp[unique], lmp[unique], 0, 0.01)
    assert (solution.lmp_range[:, 0] == solution.lmp_range[:, 1]).tolist() == unique.tolist()


def test_reserves_and_their_prices_are_matpowers():
    case, solution, expected = solved("t_case30_userfcns")
    assert_allclose(solution.dispatch, expected["dispatch"], 0, 1e-5)
    assert_allclose(solution.reserve, expected["reserve_by_generator"], 0, 1e-5)
    assert_allclose(solution.reserve_price, expected["reserve_price_by_generator"], 0, 1e-5)
    judge_solution(case, solution)


@pytest.mark.parametrize("seed", range(150))
def test_random_case_is_solved_exactly_when_it_has_a_dispatch(seed):
    case = random_case(np.random.default_rng(seed))
    if Oracle(as_it_stands(case), case.generators.minimum).lp.solve() is None:
        with pytest.raises(InputError, match=r"\d MW"):
            solve(case)
    else:
        judge_solution(case, solve(case))


def test_shadow_prices_are_the_saving_from_one_more_mw_of_limit():
    def loaded(**more):
        case = triangle(**more)
        return replace(case, buses=replace(case.buses, load=np.r_[0.0, 0.0, 120.0]))

    assert_allclose(solve(loaded()).shadow_price, [0, 0, (50 - 20) * 3 / 2], 0, 1e-9)
    solution = solve(loaded(interfaces=(interface([1, 2], [-1, -1], lower=-70),)))
    assert_allclose(solution.interface_flow, [-70])
    assert_allclose(solution.interface_price, [50 - 20])


def test_load_that_takes_all_capacity_has_the_price_of_the_last_mw():
    case = make_case([0, 300], [Unit(0, 20, 100), Unit(1, 50, 200)], [Line(0, 1)])
    assert_allclose(solve(case).lmp, [50, 50])


def slopes(case, step=1e-3):
    """(buses, 2): the saving from less load and the cost of more, by the oracle's differences."""

    def cost(change):
        sample = replace(as_it_stands(case), net_load=case.buses.load + change)
        best = Oracle(sample, case.generators.minimum).lp.solve()
        return np.inf if best is None else best.cost

    changes, usual = step * np.eye(len(case.buses.load)), cost(0.0)
    return np.array([[usual - cost(-one), cost(one) - usual] for one in changes]) / step


CHEAP, DEAR = Unit(0, 20), Unit(2, 50)
KINKS = {
    "between full lines in series": (
        make_case([0, 0, 100], [CHEAP, DEAR], [Line(0, 1, 60), Line(1, 2, 60)]),
        [[20, 20], [20, 50], [50, 50]],
    ),
    "at the end of an offer": (
        make_case([0, 0, 100], [Unit(0, 20, 100), DEAR], [Line(0, 1), Line(1, 2)]),
        [[20, 50]] * 3,
    ),
    "behind a line that is just full": (
        make_case([0, 0, 60], [CHEAP], [Line(0, 1), Line(1, 2, 60)]),
        [[20, 20], [20, 20], [20, np.inf]],
    ),
    "on a loop that is just full": (triangle(), [[20, 20], [20, 35], [20, 50]]),
    "with no MW to spare": (make_case([100], [Unit(0, 20, 100)]), [[20, np.inf]]),
    "with twin lines": (
        make_case([0, 0, 100], [CHEAP, DEAR], [Line(0, 1, 30), Line(0, 1, 30), Line(1, 2)]),
        [[20, 20], [50, 50], [50, 50]],
    ),
}


@pytest.mark.parametrize("kink", KINKS)
def test_price_range_runs_from_one_mw_less_to_one_mw_more(kink):
    case, expected = KINKS[kink]
    solution = solve(case)
    assert_allclose(solution.lmp_range, expected, 0, 1e-6)
    assert_allclose(solution.lmp_range, slopes(case), 0, 1e-4)
    assert_allclose(solution.lmp.clip(*solution.lmp_range.T), solution.lmp, 0, 1e-6)


def test_load_at_the_end_of_an_offer_has_the_price_of_one_more_mw():
    assert_allclose(solve(KINKS["at the end of an offer"][0]).lmp, [50] * 3)


def test_price_between_full_lines_in_series_may_be_that_of_one_mw_less():
    lines = [Line(0, 1, 60), Line(1, 2, 60)]
    cases = (make_case([0, 0, 100], [CHEAP, DEAR], order) for order in (lines, lines[::-1]))
    assert sorted(solve(case).lmp[1] for case in cases) == pytest.approx([20, 50])


@pytest.mark.parametrize("seed", range(40))
def test_price_ranges_of_a_grid_in_round_numbers_are_the_slopes_of_its_cost(seed):
    rng = np.random.default_rng(seed)
    ends = [(rng.integers(bus), bus) for bus in range(1, 5)] + [(0, 4)]
    lines = [Line(*pair, 10.0 * rng.integers(1, 4)) for pair in ends]
    units = [Unit(bus, 10 * rng.integers(1, 9), 10.0 * rng.integers(1, 4)) for bus in range(5)]
    case = make_case(10 * rng.integers(0, 2, 5), units, lines)
    assert_allclose(solve(case).lmp_range, slopes(case), 0, 1e-4)


def test_unlimited_units_with_equal_offers_have_a_bounded_cost():
    case = make_case([10], [Unit(0, 20, np.inf, -np.inf)] * 2)
    judge_solution(case, solve(case))


def test_case118zh_is_refused_with_the_size_of_its_shortfall():
    case = load_case("matpower:case118zh")
    with pytest.raises(InputError, match="load exceeds capacity by") as refusal:
        solve(case)
    said = float(re.search(r"by ([\d.]+) MW", str(refusal.value))[1])
    assert said == pytest.approx(case.buses.load.sum() - case.generators.maximum.sum(), rel=1e-6)


def two_buses(*lines, unit=None, **more):
    return make_case([0, 50], [unit or Unit(0, 20)], lines, **more)


def without_costs(case):
    return replace(case, generators=replace(case.generators, costs=None))


REFUSALS = {
    "load exceeds capacity by 15 MW": two_buses(Line(0, 1), unit=Unit(0, 20, 40), shunt=[0, 5]),
    "over-generation by 30 MW": two_buses(Line(0, 1), unit=Unit(0, 20, minimum=80)),
    "bus 2: 50 MW of load is stranded": two_buses(Line(0, 1, in_service=False)),
    "bus 2: load exceeds capacity by 20 MW": two_buses(links=[Link(0, 1, maximum=30)]),
    r"branch 1 \(1-2\) is 20 MW over its rating": two_buses(Line(0, 1, 30)),
    r"branch 1 \(1-2\) is 40 MW over its angle limit": two_buses(Line(0, 1, angle_maximum=0.01)),
    "interface.* 15 MW": two_buses(Line(0, 1), interfaces=(interface([0], [1], upper=35),)),
    "branch 1: no flow within its rating": two_buses(Line(0, 1, 5, angle_minimum=0.01)),
    "no generator costs": without_costs(two_buses(Line(0, 1))),
    r"negative reactances cancel.*branches 2": two_buses(Line(0, 1), Line(0, 1, reactance=-0.1)),
    "unbounded": make_case([10], [Unit(0, 20, np.inf), Unit(0, 30, 0, -np.inf)]),
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_refusal_names_the_cause(cause):
    with pytest.raises(InputError, match=f"^small: .*{cause}"):
        solve(REFUSALS[cause])
