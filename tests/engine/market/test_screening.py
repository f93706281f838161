"""A limit gets a row only once it can bind, and screening misses none that a sample reaches."""

from dataclasses import replace

import numpy as np
import pytest

from lmpcast.engine.dictionary.dictionary import Dictionary
from lmpcast.engine.forecast.run import forecast
from lmpcast.engine.forecast.simulate import simulate
from lmpcast.engine.grid.noise import BusNoise
from lmpcast.engine.market.block import Limit
from lmpcast.engine.market.conditions import Contingencies
from lmpcast.engine.scenarios.series import Place, Series
from lmpcast.engine.summaries.request import Budget
from lmpcast.formats.cases.load import load_case
from tests.support.grids import make_market
from tests.support.oracle import power_flow
from tests.support.sampling import load_model

COUNT = 500
GRAZE = 1e-3  # MW
OUTAGES = np.array([7, 50, 95])


@pytest.fixture(
    scope="module",
    params=[(0.0, 4500), (0.05, 4500), (0.0, 10_000)],
    ids=["by bounds", "with bus noise", "in shortage"],
)
def unlimited(request):
    """The 118-bus system with no ratings, a model, and its samples' (buses, samples) injections."""
    (noise, mean), case = request.param, load_case("matpower:case118")
    wind = [Series(str(bus), "renewable", Place.by_weight(case, {bus: 1.0})) for bus in (20, 90)]
    model, market = (
        load_model(case, [mean, 40, 60], [200, 30, 30], noise, more=wind),
        make_market(case),
    )
    net_load = model.bus_loads(COUNT)
    dispatch = simulate(market, net_load).dispatch[:, 0]
    injection = np.eye(118)[:, case.generators.bus] @ dispatch.T - net_load[:, 0].T
    injection -= np.outer(case.buses.load / case.buses.load.sum(), injection.sum(axis=0))
    return market, model, injection


def largest_flows(case, injection, outage=-1):
    closed = np.arange(len(case.branches.rating)) != outage
    return np.abs(power_flow(case, closed, injection)).max(axis=1)


def congested(market, model, dictionary=None):
    result = forecast(market, model, budget=Budget(COUNT), dictionary=dictionary)
    return {line.limit for line in result.intervals[0].congestion}


def test_limits_that_no_sample_reaches_get_no_row(unlimited):
    market, model, injection = unlimited
    rating, dictionary = largest_flows(market.case, injection) + GRAZE, Dictionary()
    assert not congested(replace(market, rating=rating), model, dictionary)
    assert [label.kind for label in next(dictionary.contents()).row_labels] == ["balance"]


@pytest.mark.slow
def test_limit_that_one_sample_grazes_is_found(unlimited):
    market, model, injection = unlimited
    largest = largest_flows(market.case, injection)
    for branch in range(0, len(largest), 9):
        rating = largest + 1.0
        rating[branch] = largest[branch] - GRAZE
        assert congested(replace(market, rating=rating), model) == {Limit(branch)}


@pytest.mark.slow
def test_limit_that_one_sample_grazes_after_an_outage_is_found(unlimited):
    market, model, injection = unlimited
    before = largest_flows(market.case, injection)
    after = np.array([largest_flows(market.case, injection, outage) for outage in OUTAGES])
    branches = np.flatnonzero(after.max(axis=0) > before + 1.0)[::6]
    assert len(branches) > 5
    for branch in branches.tolist():
        rating = np.maximum(before, after.max(axis=0)) + 1.0
        rating[branch] = after[:, branch].max() - GRAZE
        secure = replace(market, rating=rating, security=Contingencies(OUTAGES))
        assert congested(secure, model) == {Limit(branch, OUTAGES[after[:, branch].argmax()])}


def test_bound_on_bus_noise_hides_no_limit_that_one_sample_reaches(monkeypatch):
    """Every branch has a rating, and those of a few are just under their greatest flows."""
    case, rng, count = load_case("matpower:case300"), np.random.default_rng(0), 2500
    model, bounds = load_model(case, [23_000] * 2, 20, bus_noise=0.02), []
    flows = np.abs(simulate(make_market(case), model.bus_loads(count)).flow)
    is_late = flows[:, 1].max(axis=0) > flows[:, 0].max(axis=0) + 10 * GRAZE
    grazed, most = np.sort(rng.choice(np.flatnonzero(is_late), 6, False)), flows.max(axis=(0, 1))
    rating = 1.5 * most + 10
    rating[grazed] = most[grazed] - GRAZE
    bound = BusNoise.bound
    monkeypatch.setattr(BusNoise, "bound", lambda *a: bounds.append(bound(*a)) or bounds[-1])
    market = make_market(replace(case, branches=replace(case.branches, rating=rating)))
    last = forecast(market, model, budget=Budget(count)).intervals[1]
    assert bounds and bounds[-1] is not None
    assert sorted(one.limit.branch for one in last.congestion) == grazed.tolist()
