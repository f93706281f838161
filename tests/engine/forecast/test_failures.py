"""Units and lines that trip at random within a path."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from lmpcast.engine.forecast.run import forecast
from lmpcast.engine.market.conditions import Contingencies, Failure
from lmpcast.engine.summaries.request import Budget, Hub, Report
from tests.support.grids import Line, Unit, loads_at, make_case, make_market, mesh
from tests.support.random_grids import Study
from tests.support.sampling import assert_summarises, load_model

FAILURES = (
    Failure("generator", 1, 0.2),
    Failure("branch", 2, 0.1),
    Failure("branch", 7, 0.05),  # which strands a load
    Failure("generator", 4, 0.0),
)
HUB = Hub((1, 3), (1.0, 3.0))
COUNT, LEVELS = 2000, Report().quantiles
MODEL = load_model(mesh(), [290, 300, 310], 20, bus_noise=0.1)


def test_failures_come_independently_at_their_rates_and_stay():
    failed = MODEL.failed(COUNT, FAILURES)
    assert (failed[:, 1:] >= failed[:, :-1]).all()
    for t, place in np.ndindex(failed.shape[1:]):
        chance = 1 - (1 - FAILURES[place].probability) ** (t + 1)
        assert stats.binomtest(int(failed[:, t, place].sum()), COUNT, chance).pvalue > 1e-3
    assert abs(np.corrcoef(failed[:, -1, :2].T)[0, 1]) < 4 / np.sqrt(COUNT)


@pytest.fixture(
    scope="module",
    params=[(0.0, None), (0.04, None), (0.0, Contingencies(np.arange(8), 1.5))],
    ids=["linear", "quadratic", "N-1"],
)
def run(request):
    quadratic, security = request.param
    market = make_market(mesh(quadratic), ramp=50, failures=FAILURES, security=security)
    report = Report(all_flows=True, hubs=(HUB,), event_buses=(0, 5))
    result = forecast(market, MODEL, report=report, budget=Budget(COUNT))
    study = Study(
        market, MODEL.bus_loads(COUNT), result.start, failed=MODEL.failed(COUNT, FAILURES)
    )
    return result, study, study.run()


@pytest.mark.slow
def test_paths_with_each_mix_of_failures_are_right_by_the_oracle(run):
    _, study, _ = run
    paths = np.unique(study.failed[:, 1], axis=0, return_index=True)[1]
    assert len(paths) >= 7
    Study(
        study.market, study.net_load[paths], study.generation, failed=study.failed[paths]
    ).checked()


def test_summaries_mix_the_paths_with_and_without_failures(run):
    result, study, paths = run
    for t, summary in enumerate(result.intervals):
        assert_summarises(summary.prices.lmp, paths.lmp[:, t], LEVELS)
        assert_summarises(summary.dispatch, paths.dispatch[:, t], LEVELS)
        assert_summarises(summary.flow, paths.flow[:, t], LEVELS)
        stranded = study.net_load[:, t, 5] * study.failed[:, t, 2]
        assert summary.stranded_mw == pytest.approx(stranded.mean())


def test_each_event_has_its_probability_and_the_prices_given_it(run):
    result, study, paths = run
    for t, summary in enumerate(result.intervals):
        for event, happened in zip(summary.events, study.failed[:, t].T, strict=True):
            assert (event.samples, event.probability) == (happened.sum(), happened.mean())
            if happened.any():
                lmp = paths.lmp[happened, t]
                hub = np.average(lmp[:, list(HUB.buses)], 1, HUB.weights)
                assert_summarises(event.lmp, lmp[:, [0, 5]], LEVELS)
                assert_summarises(event.hubs, hub[:, None], LEVELS)
            else:
                assert event.lmp is event.hubs is None


def test_bus_cut_off_only_by_a_failure_takes_its_neighbours_price():
    case = make_case([0, 1, 0], [Unit(0, 20), Unit(1, 50)], [Line(0, 1, 30), Line(1, 2)])
    market = make_market(case, failures=(Failure("branch", 1, 0.5),))
    failed = np.array([[[False], [True]]])
    result = Study(market, loads_at(1, [[60, 60]], 3), np.zeros(2), failed=failed).checked()
    assert_allclose(result.lmp[0], [[20, 50, 50]] * 2)
