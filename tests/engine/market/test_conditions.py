"""Changes that take effect inside the horizon, and capacity that the weather decides."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lmpcast.engine.forecast.run import forecast
from lmpcast.engine.grid.case import PiecewiseCost, PolynomialCost
from lmpcast.engine.market.conditions import Conditions
from lmpcast.engine.scenarios.series import Series
from lmpcast.engine.summaries.request import Budget, Report
from tests.support.grids import Line, Unit, loads_at, make_case, make_market, mesh, triangle
from tests.support.judge import MW, assert_same_answers
from tests.support.random_grids import Study
from tests.support.sampling import assert_summarises, load_model

USUAL, LEVELS = Conditions(), Report().quantiles


@pytest.mark.parametrize(
    ("changes", "cheap_mw", "lmp"),
    [
        ({"rating": {2: 40.0}}, 60, [20, 35, 50]),
        ({"rating": {2: np.inf}}, 120, [20, 20, 20]),
        ({"rating": {0: 10.0}}, 30, [20, 80, 50]),
        ({"branch_in_service": {0: False}}, 60, [20, 50, 50]),
        ({"branch_in_service": {0: False, 2: False}}, 0, [20, 50, 50]),
        ({"branch_in_service": {0: False, 1: False}}, 60, [20, np.nan, 50]),
        ({"maximum": {0: 25.0}}, 25, [50, 50, 50]),
        ({"minimum": {1: 100.0}}, 20, [20, 20, 20]),
        ({"offer": {0: PolynomialCost(0, 20, 0.5)}}, 30, [50, 50, 50]),
        ({"offer": {0: PiecewiseCost((0.0, 45.0, 99.0), (20.0, 70.0), 0.0)}}, 45, [50, 50, 50]),
    ],
    ids=str,
)
def test_change_holds_in_its_own_interval_alone(changes, cheap_mw, lmp):
    conditions, usual_lmp = (USUAL, Conditions(**changes), USUAL), [20, 35, 50]
    study = Study(make_market(triangle()), loads_at(2, [[120] * 3], 3), np.zeros(2), conditions)
    result = study.checked()
    assert_allclose(result.dispatch[0, :, 0], [90, cheap_mw, 90], 0, MW)
    assert_allclose(result.lmp[0], [usual_lmp, lmp, usual_lmp])


def output(start, conditions, in_service=True, **more):
    """Of a dear unit with a 50 MW minimum, which ramps by 20 MW an interval."""
    case = make_case([1], [Unit(0, 90, 100, 50, in_service), Unit(0, 20, 500)])
    net_load, market = loads_at(0, [[200] * 4], 1), make_market(case, [20, np.inf])
    study = Study(market, net_load, np.array([start, 0.0]), tuple(conditions), **more)
    return study.checked().dispatch[0, :, 0]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"committed": {0: False}}, [50, 30, 10, 0]),
        ({"on_outage": frozenset([0])}, [50, 30, 10, 0]),
        ({"generator_in_service": {0: False}}, [50, 0, 0, 0]),
        ({"generator_in_service": {0: False}, "committed": {0: True}}, [50, 0, 0, 0]),
    ],
    ids=str,
)
def test_unit_that_stops_follows_its_ramp_unless_it_trips(changes, expected):
    assert_allclose(output(50, [USUAL, *[Conditions(**changes)] * 3]), expected, 0, MW)


@pytest.mark.parametrize("field", ["committed", "generator_in_service"])
def test_unit_that_starts_ramps_up_to_its_minimum(field):
    conditions = [USUAL, *[Conditions(**{field: {0: True}})] * 3]
    assert_allclose(output(0, conditions, in_service=False), [0, 20, 40, 50], 0, MW)


def test_available_capacity_wins_over_the_ramp_and_the_minimum():
    available = {0: np.array([[5.0, 80.0, -3.0, 80.0]])}
    assert_allclose(output(50, [], available=available), [5, 25, 0, 20], 0, MW)


def test_open_line_gives_the_answers_of_a_case_without_it():
    case, net_load = triangle(0.1), loads_at(2, [[50, 120, 250]], 3)
    without = replace(case, branches=make_case([0] * 3, [], [Line(1, 2), Line(0, 2, 60)]).branches)
    opened = (Conditions(branch_in_service={0: False}),) * 3
    result = Study(make_market(case), net_load, np.zeros(2), opened).run()
    expected = Study(make_market(without), net_load, np.zeros(2)).run()
    assert_same_answers(replace(result, flow=result.flow[..., 1:]), expected)
    assert not result.flow[..., 0].any()


def test_forecast_follows_the_conditions_of_each_interval():
    market, count = make_market(mesh(0.04), ramp=40), 600
    split = Conditions(branch_in_service={5: False, 6: False})
    conditions = (USUAL, split, Conditions(committed={1: False}, rating={2: 10.0}), USUAL)
    model, report = load_model(market.case, [300] * 4, 20, 0.1), Report(all_flows=True)
    result = forecast(market.over(conditions), model, report=report, budget=Budget(count))
    paths = Study(market, model.bus_loads(count), result.start, conditions).run()
    for t, summary in enumerate(result.intervals):
        assert_summarises(summary.prices.lmp, paths.lmp[:, t], LEVELS)
        assert_summarises(summary.dispatch, paths.dispatch[:, t], LEVELS)
        assert_summarises(summary.flow, paths.flow[:, t], LEVELS)
    assert [len(summary.prices.energy.items) for summary in result.intervals] == [1, 2, 1, 1]


@pytest.mark.parametrize("quadratic", [0.0, 0.04])
def test_curtailment_is_the_available_capacity_left_unused(quadratic):
    market, count, units = make_market(mesh(quadratic), ramp=60), 800, [0, 1]
    wind = [Series(f"wind {unit}", "renewable", None, generator=unit) for unit in units]
    model = load_model(market.case, [[250, 170, 40], [230, 190, 20]], 30, more=wind)
    result = forecast(market, model, budget=Budget(count))
    net_load, available = model.bus_loads(count), model.availability(count)
    few = {unit: mw[:10] for unit, mw in available.items()}
    Study(market, net_load[:10], result.start, available=few).checked()
    paths = Study(market, net_load, result.start, available=available).run()
    capacity = np.stack([available[unit] for unit in units], axis=-1)
    unused = capacity.clip(0, market.case.generators.maximum[units]) - paths.dispatch[..., units]
    for t, summary in enumerate(result.intervals):
        found, mw = summary.curtailment, unused[:, t]
        assert found.mw.items.tolist() == units
        assert_summarises(found.mw, mw, LEVELS)
        assert_summarises(found.total, mw.sum(axis=1, keepdims=True), LEVELS)
        assert_allclose(found.probability, (mw > MW).mean(axis=0))
        assert 0 < found.any_probability == (mw > MW).any(axis=1).mean() < 1
