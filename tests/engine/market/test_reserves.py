"""Energy and reserves together, on cases worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lmpcast.engine.forecast.run import forecast
from lmpcast.engine.grid.case import Reserves
from lmpcast.engine.market.conditions import Conditions, Contingencies
from lmpcast.engine.summaries.request import Budget, Report
from tests.support.grids import (
    Line,
    Unit,
    interface,
    loads_at,
    make_case,
    make_market,
    mesh,
    product,
    requirement,
)
from tests.support.judge import MW
from tests.support.random_grids import Study
from tests.support.sampling import SAME, assert_summarises, load_model


def test_locational_shortage_is_priced_into_the_zones_energy():
    """The zone needs 80 MW, from its 100 MW unit's award (30 MW at most, at 5 $/MWh) or from room
    on the 100 MW tie. Energy costs 20 $/MWh outside and 50 inside.

    Load  40: the tie's 60 MW of room and an award of 20 meet the need. One more MW imported takes
              one more of award: 20 + 5.
    Load  90: the award is capped, so the tie keeps 50 MW free and the unit makes 40. One more MW
              of need moves a MW from outside to inside: 50 - 20.
    Load 150: the unit and the tie have 200 MW for 150 of load and 80 of need, so 30 are short, at
              1000. An import and an award (20 + 5) are cheaper than the unit's energy, so the
              award stays at its cap. One more MW imported is one more short: 20 + 1000.
    """
    need = requirement(80, [0], [False, True], penalty=1000.0, interface=0)
    case = make_case(
        [0, 1],
        [Unit(0, 20, 500), Unit(1, 50, 100)],
        [Line(0, 1)],
        interfaces=(interface([0], [1], upper=100),),
        reserves=Reserves((product([0, 5], [0, 30]),), (need,)),
    )
    result = Study(make_market(case), loads_at(1, [[40, 90, 150]], 2), np.zeros(2)).checked()
    assert_allclose(result.dispatch[0], [[40, 0], [50, 40], [80, 70]], 0, SAME)
    assert_allclose(result.reserve[0, :, 0, 1], [20, 30, 30], 0, SAME)
    assert_allclose(result.deficit[0, :, 0], [0, 0, 30], 0, SAME)
    assert_allclose(result.reserve_price[0, :, 0], [5, 30, 1000])
    assert_allclose(result.lmp[0], [[20, 25], [20, 50], [20, 1020]])


def one_bus(load, generation=(0, 0), ramp=np.inf, spinning=True, available=None, **conditions):
    """Only the first unit, the cheaper, offers reserve, at 3 $/MWh. 30 MW are needed."""
    reserves = Reserves((product([3, 0], [50, 0], spinning),), (requirement(30, [0], [1, 1]),))
    case = make_case([1], [Unit(0, 20, 100), Unit(0, 50, 200)], reserves=reserves)
    net_load, start = loads_at(0, [[load]], 1), np.array(generation, float)
    capacity = {} if available is None else {0: np.full((1, 1), available)}
    study = Study(make_market(case, ramp), net_load, start, (Conditions(**conditions),), capacity)
    result = study.checked()
    return result.dispatch[0, 0, 0], result.reserve[0, 0, 0, 0], result.reserve_price[0, 0, 0]


@pytest.mark.parametrize(
    ("arguments", "output", "award", "price"),
    [
        ({"load": 60}, 60, 30, 3),
        ({"load": 120}, 70, 30, 3 + 50 - 20),
        ({"load": 120, "available": 80.0}, 50, 30, 3 + 50 - 20),
        ({"load": 120, "maximum": {0: 80.0}}, 50, 30, 3 + 50 - 20),
        ({"load": 120, "generation": (90, 30), "ramp": 5}, 85, 15, 1000),
        ({"load": 140, "generation": (120, 20), "ramp": 5}, 115, 0, 1000),
        ({"load": 60, "committed": {0: False}}, 0, 0, 1000),
        ({"load": 60, "committed": {0: False}, "spinning": False}, 0, 30, 3),
        ({"load": 60, "on_outage": frozenset([0]), "spinning": False}, 0, 0, 1000),
        ({"load": 60, "generator_in_service": {0: False}, "spinning": False}, 0, 0, 1000),
        ({"load": 60, "reserve_cap": {(0, 0): 10.0}}, 60, 10, 1000),
        ({"load": 60, "reserve_offer": {(0, 0): 9.0}, "requirement": {0: 12.0}}, 60, 12, 9),
    ],
    ids=str,
)
def test_award_follows_headroom_status_and_schedule(arguments, output, award, price):
    assert one_bus(**arguments) == pytest.approx((output, award, price), abs=SAME)


def reserve_market(quadratic, **more):
    """Nested system requirements, and a locational one behind an interface."""
    products = (
        product([4, 3.1, 2.3, 6, 0], [25, 20, 15, 15, 0]),
        product([0, 1.2, 1.7, 0.9, 0.4], [0, 30, 30, 20, 25], spinning=False),
    )
    requirements = (
        requirement(47, [0], [1] * 5, penalty=850.0),
        requirement(113, [0, 1], [1] * 5, penalty=500.0),
        requirement(71, [0, 1], [0, 0, 0, 0, 1], penalty=250.0, interface=0),
    )
    cut = interface([5, 6], [1, 1], upper=135)
    case = mesh(quadratic, reserves=Reserves(products, requirements), interfaces=(cut,))
    return make_market(case, ramp=80, **more)


@pytest.mark.parametrize("scale", [0.83, 1.09, 1.27, 1.44])
@pytest.mark.parametrize(
    "security", [None, Contingencies(np.array([1, 5]), 1.4)], ids=["N-0", "N-1"]
)
@pytest.mark.parametrize("quadratic", [0.0, 0.04])
def test_prices_are_the_finite_differences_of_the_cost(quadratic, security, scale):
    market, step = reserve_market(quadratic, security=security), 1e-3
    load = scale * market.case.buses.load
    study = Study(market, load[None, None], np.r_[170.0, 70, 40, 30, 10])
    result = study.checked()

    def costs(change):
        by_bus = replace(study, net_load=(load + change * np.eye(len(load)))[:, None]).run().cost
        by_requirement = [
            replace(study, conditions=(Conditions(requirement={place: need.mw + change}),))
            .run()
            .cost
            for place, need in enumerate(market.case.reserves.requirements)
        ]
        return np.append(by_bus, by_requirement)

    slopes = (costs(step) - costs(-step)) / (2 * step)
    assert_allclose(np.append(result.lmp, result.reserve_price), slopes, 0, 1e-4)


@pytest.mark.parametrize("quadratic", [0.0, 0.04])
def test_reserve_summaries_are_those_of_the_samples(quadratic):
    market, count, levels = reserve_market(quadratic), 1500, Report().quantiles
    model, reserves = load_model(market.case, [330, 370], 40, 0.1), market.case.reserves
    result = forecast(market, model, budget=Budget(count))
    paths = Study(market, model.bus_loads(count), result.start).run()
    assert 0 < (paths.deficit > MW).mean() < 1
    for t, summary in enumerate(result.intervals):
        price, deficit = paths.reserve_price[:, t], paths.deficit[:, t]
        assert_summarises(summary.prices.lmp, paths.lmp[:, t], levels)
        assert_summarises(summary.interface_flow, paths.interface_flow[:, t], levels)
        assert_summarises(summary.reserves.price, price, levels)
        found = [(one.probability, one.expected_mw) for one in summary.reserves.deficit]
        assert_allclose(found, np.c_[(deficit > MW).mean(axis=0), deficit.mean(axis=0)], 0, SAME)
        for place, one in enumerate(summary.reserves.products):
            units, award = np.flatnonzero(reserves.products[place].cap), paths.reserve[:, t, place]
            counts_for = [
                need.generators * (place in need.products) for need in reserves.requirements
            ]
            assert one.award.items.tolist() == one.price.items.tolist() == units.tolist()
            assert_summarises(one.award, award[:, units], levels)
            assert_summarises(one.total, award.sum(axis=1, keepdims=True), levels)
            assert_summarises(one.price, (price @ counts_for)[:, units], levels)
