"""On a grid with flow offsets, moved loads and held flows, every sample is still an optimum."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from lmpcast.engine.forecast import sampling
from lmpcast.engine.forecast.run import forecast
from lmpcast.engine.forecast.simulate import Simulation, _answers
from lmpcast.engine.forecast.walker import Walker
from lmpcast.engine.grid.offsets import FlowOffsets
from lmpcast.engine.market import flows
from lmpcast.engine.market.conditions import Conditions, Contingencies, Failure
from lmpcast.engine.scenarios.adjustment import Adjustment
from lmpcast.engine.scenarios.independent import IndependentModel
from lmpcast.engine.scenarios.series import Outlook, Place, Series
from lmpcast.engine.summaries.price_map import PriceMap
from lmpcast.engine.summaries.request import Budget, Report
from tests.support import grids
from tests.support.grids import Line, Unit
from tests.support.judge import judge_simulation
from tests.support.random_grids import INTERVALS, full_study, lossy_study
from tests.support.sampling import assert_summarises, load_model

PATHS, PATTERNS = 4, 2
ROUNDING = 1e-8
REPORT = Report(all_flows=True)
# What makes a tiny grid find its flows as a large one would.
ROUTES = {
    "table": {},
    "bounds and sweep": {"SWEEP_SET_UP": -(10**9)},
    "sweep": {"SWEEP_SET_UP": -(10**9), "LARGEST_TABLE": -1},
}


class Measured:
    """A random study on a grid that differs from its case."""

    def __init__(self, study, seed):
        rng, self.generation = np.random.default_rng([seed, 24]), study.generation
        case = _without_angle_limits(study.market.case)
        self.market = replace(study.market, case=case)
        stated = study.conditions or [Conditions()] * INTERVALS
        self.conditions = [replace(one, held_flow=_held_flows(rng, case)) for one in stated]
        self.markets = self.market.over(self.conditions)
        live = case.buses.in_service
        self.adjustment = Adjustment(
            excess=rng.normal(0, 0.2, len(live)),
            added=rng.choice([0.0, 8.0], len(live)) * live * (case.buses.load == 0),
            offsets=_offsets(rng, case, PATTERNS * (seed % 3 > 0)),
        )
        series = [Series("load", "load", Place.by_weight(case, {0: 1.0}), 0.1 * (seed % 2))]
        series += [Series(str(one), "renewable", None, generator=one) for one in study.available]
        mean = np.full((INTERVALS, len(series)), 50.0)
        outlook = Outlook(tuple(range(INTERVALS)), mean, 0.3 * mean)
        self.model = IndependentModel(case, series, outlook, seed).adjusted(self.adjustment)

    def failed(self, paths):
        trips = np.stack(list(self.model.trips(0, paths, self.market.failures)))
        at_risk = np.array([market.at_risk for market in self.markets], bool)
        return np.logical_or.accumulate(trips.transpose(2, 0, 1) & at_risk, axis=1)

    def samples(self, paths):
        """Dispatch the model's first batch as `simulate` would, which takes no offsets."""
        model, branches = self.model, np.arange(len(self.market.rating))
        walker = Walker(self.markets, model.load_map, branches, None, "odl")
        walker.seed(model.mean_path(), self.generation, branches[:0], None)
        steps = zip(model.paths(0, paths), self.failed(paths).transpose(1, 2, 0), strict=True)
        tables = defaultdict(list)
        for market, outcome in zip(walker.markets, walker.walk(steps, branches), strict=True):
            prices = PriceMap(market.model, model.load_map.loaded)
            for name, values in _answers(prices, outcome).items():
                tables[name].append(np.moveaxis(values, -1, 0).copy())
        return Simulation(
            **{name: np.stack(values, axis=1) for name, values in tables.items()},
            stats=walker.stats(),
            base_points=tuple(one.base_point for one in walker.markets),
        )

    def judge(self, paths):
        model = self.model
        judge_simulation(
            self.samples(paths),
            self.market,
            model.bus_loads(paths),
            self.generation,
            self.conditions,
            model.availability(paths),
            self.failed(paths),
            offsets=_drawn_offsets(model, paths),
        )

    def forecast(self, paths, **options):
        options |= {"generation": self.generation, "report": REPORT, "budget": Budget(paths)}
        return forecast(self.markets, self.model, **options)


def _without_angle_limits(case):
    """The oracle puts them on the angles, which have no offsets."""
    wide = np.full(len(case.branches.rating), np.inf)
    return replace(case, branches=replace(case.branches, angle_minimum=-wide, angle_maximum=wide))


def _held_flows(rng, case):
    """Some are above their ratings, and some are on branches that have none."""
    rows = np.flatnonzero(rng.random(len(case.branches.rating)) < 0.4).tolist()
    return {
        (row, bool(rng.integers(2)), int(rng.choice([-1, 1]))): rng.choice([0.0, 10.0, 25.0, 70.0])
        for row in rows
    }


def _offsets(rng, case, patterns):
    lines, live = case.branches, case.buses.in_service
    closed = lines.in_service & live[lines.from_bus] & live[lines.to_bus]
    table = rng.normal(0, 4, (len(closed), 1 + 2 * patterns)) * closed[:, None]
    return FlowOffsets(_incidence(case), table[:, 0] * 2, *np.hsplit(table[:, 1:], 2))


def _incidence(case):
    each_bus = sp.eye_array(len(case.buses.load), format="csr")
    return each_bus[case.branches.from_bus] - each_bus[case.branches.to_bus]


def _drawn_offsets(model, paths):
    """Return (paths, intervals, branches) MW."""
    given = model.load_map.offsets
    patterns, none = np.hstack([given.errors, given.drifts]), np.zeros((0, paths))
    amounts = [none if one.amounts is None else one.amounts for one in model.paths(0, paths)]
    return given.mean + (patterns @ np.array(amounts)).transpose(2, 0, 1)


@pytest.fixture(params=ROUTES)
def route(request, monkeypatch):
    for name, value in ROUTES[request.param].items():
        monkeypatch.setattr(flows, name, value)


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("seed", range(30))
def test_every_sample_is_the_oracles_optimum(seed):
    Measured(full_study(seed), seed).judge(PATHS)


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("seed", range(15))
def test_every_sample_is_the_oracles_optimum_with_losses(seed):
    Measured(lossy_study(seed), seed).judge(PATHS)


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("seed", range(12))
def test_a_forecast_summarises_those_samples(seed):
    measured = Measured((lossy_study if seed % 4 == 1 else full_study)(seed), seed)
    paths = measured.samples(60)
    for t, summary in enumerate(measured.forecast(60).intervals):
        assert_summarises(summary.prices.lmp, paths.lmp[:, t], REPORT.quantiles)
        for name in ("dispatch", "flow", "interface_flow"):
            assert_summarises(getattr(summary, name), getattr(paths, name)[:, t], REPORT.quantiles)


@pytest.mark.parametrize("seed", range(1, 8))
def test_the_threads_change_nothing(seed, monkeypatch):
    monkeypatch.setattr(sampling, "SMALL_MARKET_BATCH", 25)
    one, three = (Measured(full_study(seed), seed).forecast(100, threads=count) for count in (1, 3))
    for ours, theirs in zip(one.intervals, three.intervals, strict=True):
        assert_allclose(ours.prices.lmp.quantiles, theirs.prices.lmp.quantiles, 0, ROUNDING)
        assert_allclose(ours.flow.quantiles, theirs.flow.quantiles, 0, ROUNDING)
        assert_allclose(ours.dispatch.mean, theirs.dispatch.mean, 0, ROUNDING)


def triangle(rating=np.inf):
    """Two thirds of what the cheap unit sends to the 90 MW load take the last line."""
    units = [Unit(0, 20.0, 200), Unit(2, 50.0, 200)]
    lines = [Line(0, 1), Line(1, 2), Line(0, 2, rating)]
    return grids.make_case([0, 0, 90], units, lines)


def forecast_with(market, mean, errors=(0, 0, 0), drifts=(0, 0, 0), paths=1):
    case = market.case
    patterns = (np.array(one, float)[:, None] for one in (errors, drifts))
    offsets = FlowOffsets(_incidence(case), np.array(mean, float), *patterns)
    model = load_model(case, [90] * 4, 0).adjusted(Adjustment(np.zeros(3), np.zeros(3), offsets))
    return forecast(market, model, report=REPORT, budget=Budget(paths)).intervals


def test_an_offset_uses_up_a_limit_and_takes_no_power():
    first, *_ = forecast_with(grids.make_market(triangle(66)), [0, 0, 12])
    assert_allclose(first.flow.mean, [27, 27, 66], atol=1e-5)
    assert_allclose(first.dispatch.mean, [81, 9], atol=1e-5)


def test_the_offset_of_a_failed_line_takes_the_other_path():
    market = replace(grids.make_market(triangle()), failures=(Failure("branch", 2, 1.0),))
    assert_allclose(forecast_with(market, [1, 2, 12])[0].flow.mean, [103, 104, 0], atol=1e-5)


def test_so_it_does_after_a_contingency():
    market = replace(grids.make_market(triangle(80)), security=Contingencies(np.array([0]), 1, 2e3))
    assert_allclose(forecast_with(market, [7, 0, 3])[0].dispatch.mean, [70, 20], atol=1e-5)


def test_an_error_stays_along_a_path_and_a_drift_adds_up():
    found = forecast_with(grids.make_market(triangle()), [0] * 3, [3, 0, 0], [0, 2, 0], 4000)
    expected = [[3, 2 * np.sqrt(steps), 0] for steps in (1, 2, 3, 4)]
    assert_allclose([one.flow.std for one in found], expected, rtol=0.05, atol=1e-5)


def test_an_adjustment_moves_the_loads_and_leaves_the_renewables():
    case = grids.make_case([0, 30, 60], [Unit(0, 20.0, 200)], [Line(0, 1), Line(1, 2)])
    wind = Series("wind", "renewable", Place.by_weight(case, {2: 1.0}))
    usual = load_model(case, [[180, 10]], 0, more=[wind])
    model = usual.adjusted(Adjustment(np.array([0, 0.2, -0.15]), np.array([6.0, 0, 0]), None))
    assert_allclose(model.bus_loads(1)[0, 0], [6, 72, 92])
    assert_allclose(usual.bus_loads(1)[0, 0], [0, 60, 110])
