"""The rules of the energy market, each on a case small enough to work out by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lmpcast.engine.errors import InputError
from lmpcast.engine.forecast.simulate import simulate
from lmpcast.engine.grid.case import PiecewiseCost
from tests.support.grids import Line, Link, Unit, loads_at, make_case, make_market, triangle
from tests.support.random_grids import Study


def dispatch(case, net_load, generation=None, **market):
    generation = np.zeros(len(case.generators.bus)) if generation is None else generation
    study = Study(make_market(case, **market), np.array(net_load, float), np.array(generation))
    return study.checked()


def test_equal_offers_are_taken_in_row_order():
    curve = PiecewiseCost((0.0, 10.0, 50.0), (5.0, 20.0), 0.0)
    case = make_case([0, 1], [Unit(1, 20, 50), Unit(0, curve, 50), Unit(1, 20, 50)], [Line(0, 1)])
    result = dispatch(case, loads_at(1, [[30, 80, 120]], 2))
    assert_allclose(result.dispatch[0], [[20, 10, 0], [50, 30, 0], [50, 50, 20]], 0, 1e-9)
    assert_allclose(result.lmp, 20, 0, 1e-9)


def test_ties_do_not_send_power_round_in_circles():
    units = [Unit(0, 20, 100, minimum=-100)] * 2
    case = make_case([0, 1], units, [Line(0, 1)], [Link(0, 1, minimum=-50)])
    result = dispatch(case, loads_at(1, [[30]], 2))
    assert_allclose(result.dispatch[0, 0], [30, 0], 0, 1e-9)
    assert_allclose(result.flow[0, 0], [30])


def test_price_at_a_kink_is_that_of_one_more_mw():
    case = make_case([1], [Unit(0, 20, 50), Unit(0, 30, 50)])
    result = dispatch(case, loads_at(0, [[0, 50, 100]], 1))
    assert_allclose(result.lmp[0, :, 0], [20, 30, 5000])


def test_dispatch_and_cost_at_a_kink_are_exact():
    case = make_case([1], [Unit(0, 20, 50), Unit(0, 30, 50)])
    result = dispatch(case, loads_at(0, [[0, 50, 100]], 1))
    assert_allclose(result.dispatch[0], [[0, 0], [50, 0], [50, 50]], 0, 1e-9)
    assert_allclose(result.cost[0], [0, 1000, 2500], 0, 1e-6)


def test_ramp_wins_over_the_limits_of_a_unit_found_outside_them():
    units = [Unit(0, 10, 50), Unit(0, 90, 100, minimum=40), Unit(0, 30, 500)]
    result = dispatch(
        make_case([1], units), loads_at(0, [[200] * 3], 1), [75, 15, 0], ramp=[10, 10, np.inf]
    )
    assert_allclose(result.dispatch[0, :, :2], [[65, 25], [55, 35], [50, 40]])


def test_units_with_no_reading_start_at_the_ramp_free_dispatch_of_the_mean_load():
    market, net_load = make_market(triangle(), ramp=1), loads_at(2, [[110], [130]], 3)
    assert_allclose(simulate(market, net_load).dispatch[:, 0], [[89, 29], [91, 31]])
    result = simulate(market, net_load, np.array([np.nan, 10.0]))
    assert_allclose(result.dispatch[:, 0, 1], 11)


@pytest.mark.parametrize(("load", "output", "price"), [(200, 100, 5000), (20, 60, -5000)])
def test_imbalance_is_spread_over_the_cases_loads(load, output, price):
    case = make_case([-5, 10, 30], [Unit(0, 20, 100, minimum=60)], [Line(0, 1), Line(0, 2)])
    result = dispatch(case, loads_at(1, [[load]], 3))
    short = load - output
    assert_allclose(result.flow[0, 0], [load - short / 4, -short * 3 / 4])
    assert_allclose(result.lmp, price)


def test_overloaded_line_prices_its_far_end_at_the_penalty():
    case = make_case([0, 1], [Unit(0, 20)], [Line(0, 1, 30)])
    result = dispatch(case, loads_at(1, [[50]], 2), line_penalty=700.0)
    assert_allclose(result.lmp[0, 0], [20, 720])
    assert_allclose(result.cost, 50 * 20 + 20 * 700)


def test_dispatchable_load_is_curtailed_only_once_the_price_reaches_its_bid():
    units = [Unit(0, 20, 100), Unit(0, 80, 100), Unit(0, 60, 0, minimum=-30)]
    result = dispatch(make_case([1], units), loads_at(0, [[60, 90, 110]], 1))
    assert_allclose(result.dispatch[0, :, 2], [-30, -10, 0], 0, 1e-9)
    assert_allclose(result.lmp[0, :, 0], [20, 60, 80])


def test_island_fed_by_a_dc_line_pays_for_its_losses():
    case = make_case([0, 1], [Unit(0, 20)], links=[Link(0, 1, fixed_loss=2, loss_share=0.2)])
    result = dispatch(case, loads_at(1, [[30]], 2))
    assert_allclose(result.dispatch[0, 0], [(30 + 2) / 0.8])
    assert_allclose(result.lmp[0, 0], [20, 20 / 0.8])


def test_dead_buses_have_no_price_and_stranded_load_has_the_penalty():
    case = make_case([10, 0, 10, 10], [Unit(0, 20)], [Line(0, 3)], isolated=[3])
    assert_allclose(dispatch(case, [[case.buses.load]]).lmp[0, 0], [20, np.nan, 5000, np.nan])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"net_load": np.zeros((1, 1, 2))}, r"net_load must have the shape \(1, 1, 3\)"),
        ({"net_load": np.zeros((0, 1, 3))}, "net_load must be"),
        ({"net_load": np.full((1, 1, 3), np.nan)}, "not finite"),
        ({"generation": np.zeros(3)}, "generation must be 2 values"),
        ({"generation": np.array([0, np.inf])}, "generation must be 2 values"),
        ({"available": {0: np.ones((2, 1))}}, "generator 1's capacity must have the shape"),
        ({"failed": np.ones((1, 1, 1), bool)}, "failed must have the shape"),
        ({"method": "guess"}, "'odl' or 'direct'"),
    ],
)
def test_bad_arguments_are_refused_with_the_cause(arguments, cause):
    with pytest.raises(InputError, match=cause):
        simulate(make_market(triangle()), **{"net_load": np.ones((1, 1, 3)), **arguments})
