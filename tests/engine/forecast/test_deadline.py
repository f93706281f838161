"""A deadline holds on a grid where one whole batch would outlast it."""

import time

import pytest

from lmpcast.engine.forecast.deadline import FEWEST_PATHS
from lmpcast.engine.forecast.run import forecast
from lmpcast.engine.forecast.sampling import SMALL_MARKET_BATCH as BATCH
from lmpcast.engine.summaries.request import Budget
from tests.support.grids import make_market, mesh
from tests.support.sampling import Recorded, load_model

MARKET = make_market(mesh(0.04), ramp=50)
MODEL = load_model(MARKET.case, [310, 330], 25, bus_noise=0.1)


def slow_forecast(monkeypatch, seconds_each, deadline, threads=1):
    """The clock moves by so much for each dispatch, and not otherwise."""
    drawn, progress = [], []
    monkeypatch.setattr(time, "perf_counter", lambda: seconds_each * sum(drawn))
    model = Recorded(MODEL, lambda _, loads: drawn.append(loads.samples))
    budget = Budget(4 * BATCH, deadline=deadline)
    result = forecast(MARKET, model, budget=budget, threads=threads, on_progress=progress.append)
    assert sum(progress) == result.stats.dispatches == result.samples * MODEL.intervals
    return result


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(("seconds_each", "deadline"), [(0.1, 30), (0.01, 30), (0.002, 3)])
def test_run_ends_on_time_with_fewer_samples_and_says_so(
    seconds_each, deadline, threads, monkeypatch
):
    result = slow_forecast(monkeypatch, seconds_each, deadline, threads)
    assert result.stopped_by == "deadline"
    assert FEWEST_PATHS < result.samples < BATCH
    assert deadline / 2 < result.stats.seconds <= deadline
    counted = forecast(MARKET, MODEL, budget=Budget(result.samples))
    assert result.intervals[-1].prices.lmp.mean == pytest.approx(
        counted.intervals[-1].prices.lmp.mean
    )


def test_a_few_paths_run_however_late_it_is(monkeypatch):
    result = slow_forecast(monkeypatch, 1.0, deadline=1)
    assert (result.samples, result.stopped_by) == (FEWEST_PATHS, "deadline")


def test_a_deadline_with_room_to_spare_costs_no_samples(monkeypatch):
    result = slow_forecast(monkeypatch, 0.01, deadline=1000)
    assert (result.samples, result.stopped_by) == (4 * BATCH, "samples")
