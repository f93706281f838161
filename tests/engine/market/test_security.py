"""Interfaces, and limits that hold after the loss of a branch."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lmpcast.engine.forecast.run import forecast
from lmpcast.engine.market.block import Limit
from lmpcast.engine.market.conditions import Conditions, Contingencies
from lmpcast.engine.summaries.request import Budget
from tests.support.grids import Line, Unit, interface, loads_at, make_case, make_market, mesh
from tests.support.judge import MW, assert_same_answers
from tests.support.oracle import power_flow
from tests.support.random_grids import Study
from tests.support.sampling import SAME, load_model


def corridor(*lines, local_mw=200, security=None, **more):
    """Power at 20 $/MWh at bus 0, and at 50 beside the load at bus 1."""
    case = make_case([0, 1, 0], [Unit(0, 20, 500), Unit(1, 50, local_mw)], lines, **more)
    return make_market(case, security=security)


def at_load(market, mw, **conditions):
    return Study(market, loads_at(1, [[mw]], 3), np.zeros(2), (Conditions(**conditions),))


def congestion(market, mw):
    (summary,) = forecast(market, load_model(market.case, [mw], 0), budget=Budget(5)).intervals
    return {(c.limit, c.direction): c.shadow_price for c in summary.congestion}


@pytest.mark.parametrize(("local_mw", "flow", "price"), [(200, 70, 50), (10, 90, 2020)])
def test_interface_limits_a_signed_sum_softly(local_mw, flow, price):
    cut = interface([0, 1], [-1, 1], lower=-70)
    market = corridor(Line(0, 1), Line(1, 0), local_mw=local_mw, interfaces=(cut,))
    result = at_load(market, 100).checked()
    assert_allclose(result.interface_flow[0, 0], [-flow])
    assert_allclose(result.lmp[0, 0, :2], [20, price])
    assert congestion(market, 100) == {(Limit(interface=0), -1): pytest.approx(price - 20)}


def test_transfer_is_held_to_what_the_surviving_line_can_carry():
    market = corridor(Line(0, 1, 60), Line(1, 0, 50), security=Contingencies(np.arange(2), 1.2))
    assert_allclose(at_load(market, 100).checked().dispatch[0, 0], [1.2 * 50, 40])
    assert congestion(market, 100) == {(Limit(branch=1, outage=0), -1): pytest.approx(30)}


def test_each_broken_pair_pays_the_penalty():
    security = Contingencies(np.arange(2), penalty=300.0)
    market = corridor(Line(0, 1, 60), Line(0, 1, 70), local_mw=0, security=security)
    result = at_load(market, 100).checked()
    assert_allclose(result.cost, 100 * 20 + (40 + 30) * 300)
    assert_allclose(result.lmp[0, 0, 1], 20 + 2 * 300)


def test_overloaded_line_pays_nothing_for_outages_that_do_not_reach_it():
    lines = Line(0, 2), Line(0, 2), Line(2, 1, 60)
    market = corridor(*lines, local_mw=0, security=Contingencies(np.arange(2)))
    assert_allclose(at_load(market, 100).checked().lmp[0, 0, 1], 20 + 2000)


@pytest.mark.parametrize("outage", [0, 1], ids=["would island", "already open"])
def test_outage_that_cannot_be_studied_is_passed_over(outage):
    lines, opened = (Line(0, 1, 60), Line(0, 1, 60)), {"branch_in_service": {1: False}}
    secure = at_load(corridor(*lines, security=Contingencies(np.array([outage]))), 100, **opened)
    assert_same_answers(secure.checked(), at_load(corridor(*lines), 100, **opened).run())


@pytest.mark.slow
@pytest.mark.parametrize("quadratic", [0.0, 0.04])
def test_congestion_after_an_outage_is_that_of_the_grid_without_the_line(quadratic):
    case, count, scale = mesh(quadratic), 400, 1.25
    market = make_market(case, security=Contingencies(np.arange(8), scale))
    model = load_model(case, [300], 40, bus_noise=0.2)
    result = forecast(market, model, budget=Budget(count))
    net_load = model.bus_loads(count)
    Study(market, net_load[:10], result.start).checked()
    paths = Study(market, net_load, result.start).run()
    injection = np.eye(6)[:, case.generators.bus] @ paths.dispatch[:, 0].T - net_load[:, 0].T
    assert_allclose(injection.sum(axis=0), 0, 0, SAME)

    expected, meshed = {}, range(7)  # the last branch is a spur
    for outage in meshed:
        flows = power_flow(case, np.arange(8) != outage, injection)
        for branch in meshed:
            for side in (-1, 1):
                excess = side * flows[branch] - scale * case.branches.rating[branch]
                if (reached := excess >= -MW).any():
                    expected[Limit(branch, outage), side] = reached.mean(), (excess > MW).mean()
    found = [c for c in result.intervals[0].congestion if c.limit.outage >= 0]
    assert len(expected) > 2
    assert {
        (c.limit, c.direction): (c.probability, c.overload_probability) for c in found
    } == expected
