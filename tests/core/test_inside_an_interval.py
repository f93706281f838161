"""Runs made at any second, on a grid that is on its way from one dispatch to the next."""

import json

import numpy as np
import pytest

from lmpcast.core.runner.forecaster import net_load_model
from lmpcast.core.settings.setup import load_setup
from tests.support.feed import Feed
from tests.support.markets import START, after, netload, scan, schedule, write_market
from tests.support.ramps import BEFORE, DOWN, UP, straight_grid

PHASES = (0, 4, 120, 240, 296)
SLOW = "[generators]\nramp_rates = { 1 = 2, 2 = 40 }\n"  # unit 1 moves 10 MW an interval


@pytest.fixture
def forecast_at(lmpcast, tmp_path):
    def run(market, second, scans, *options):
        (path := tmp_path / "t.json").write_text(json.dumps(scans))
        at = after(second / 60)
        return lmpcast("forecast", market, "--at", at, "--telemetry", path, "--json", *options).json

    return run


@pytest.mark.parametrize("model", ["conditional", "independent"])
@pytest.mark.parametrize("loads", [UP, DOWN], ids=["up", "down"])
@pytest.mark.parametrize(
    "second", [*PHASES, *(pytest.param(900 + one, marks=pytest.mark.slow) for one in PHASES)]
)
def test_prices_on_a_ramp_are_those_of_the_dispatch(forecast_at, tmp_path, model, loads, second):
    grid = straight_grid(loads)
    run = forecast_at(grid.write_market(tmp_path, model), second, grid.scans(second))
    assert run["intervals"][0]["interval_start"] == after(5 * -(-second // 300))
    assert max(grid.price_errors(run)) < 0.01
    assert run["run"]["inputs"]["set_aside"] == []


@pytest.mark.parametrize("model", ["conditional", "independent"])
@pytest.mark.parametrize(
    ("second", "scanned"),
    [
        (604, [604]),
        (780, [780]),
        (604, range(-600, 601, 60)),
        (600, range(-570, 600, 60)),
        (900, range(-600, 601, 300)),
        (604, range(-596, 605, 300)),
        (700, range(-599, 700, 4)),
    ],
    ids=["first", "first late", "on the minute", "off it", "one lost", "sparse", "dense"],
)
@pytest.mark.slow
def test_it_does_not_matter_when_the_scans_were_made(forecast_at, tmp_path, model, second, scanned):
    grid = straight_grid(UP)
    run = forecast_at(grid.write_market(tmp_path, model), second, list(map(grid.scan, scanned)))
    assert max(grid.price_errors(run)) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("second", PHASES)
def test_traces_are_right_too_where_the_past_had_no_error(forecast_at, tmp_path, second):
    grid = straight_grid(UP)
    market = grid.write_market(tmp_path, "traces")
    past = '"traces"\npast_forecast = "f.csv"\npast_actual = "a.csv"'
    market.write_text(market.read_text().replace('"traces"', past))
    rows = [f"{after(5 * t)},load,4400" for t in range(-40, -10)]
    (tmp_path / "f.csv").write_text("\n".join(["interval_start,series,mean", *rows]))
    (tmp_path / "a.csv").write_text("\n".join(["interval_start,series,value", *rows]))
    assert max(grid.price_errors(forecast_at(market, second, grid.scans(second)))) < 0.01


@pytest.mark.parametrize("second", [4, 296])
def test_a_forecast_that_starts_with_the_next_interval_is_enough(forecast_at, tmp_path, second):
    grid = straight_grid(UP)
    market, path = grid.write_market(tmp_path), tmp_path / "forecast.csv"
    header, *rows = path.read_text().splitlines()
    path.write_text("\n".join([header, *rows[BEFORE + 2 :]]))
    run = forecast_at(market, 300 + second, [grid.scan(300 + second)])
    assert max(grid.price_errors(run)) < 0.01


@pytest.mark.parametrize("model", ["conditional", "independent"])
@pytest.mark.parametrize("stamp", [4, 150, 300])
@pytest.mark.parametrize("wait", [0, 304])
@pytest.mark.slow
def test_a_feed_of_averages_gives_each_intervals_own_values(
    forecast_at, tmp_path, model, stamp, wait
):
    grid = straight_grid(UP)
    market = grid.write_market(tmp_path, model, '[telemetry]\nreadings = "average"')
    scans = [grid.scan(t + 300) | {"time": after((t + stamp) / 60)} for t in range(-600, 601, 300)]
    assert max(grid.price_errors(forecast_at(market, 600 + stamp + wait, scans))) < 0.01


def first_output(forecast_at, tmp_path, second, scans, *options):
    """Unit 1's mean in the first published interval. It would rather be at 90 MW."""
    market = write_market(tmp_path, SLOW)
    run = forecast_at(market, second, scans, *options)
    return run["intervals"][0]["dispatch"]["mean"][0], run["run"]["inputs"]


@pytest.mark.slow
@pytest.mark.parametrize(("second", "mw"), [(0, 50), (30, 59), (150, 55), (300, 50)])
def test_a_unit_has_the_rest_of_its_ramp_and_then_a_whole_one(forecast_at, tmp_path, second, mw):
    scans = [scan(second / 60, generation={"1": 40, "2": 50})]
    output, inputs = first_output(forecast_at, tmp_path, second, scans)
    assert (output, inputs["generation"]) == (pytest.approx(mw), {"1": 40, "2": 50})


def test_the_interval_in_progress_keeps_its_own_schedule(forecast_at, tmp_path):
    plan = schedule(-9, capacities=[{"generator": 1, "maximum": 42, "start": 0, "end": 5}])
    (path := tmp_path / "s.json").write_text(json.dumps(plan))
    scans = [scan(1, generation={"1": 40, "2": 50})]
    assert first_output(forecast_at, tmp_path, 60, scans, "--schedule", path)[0] == pytest.approx(
        52
    )


def test_a_set_point_replaces_the_dispatch_of_the_interval_in_progress(forecast_at, tmp_path):
    scans = [scan(2, generation={"1": 40, "2": 50}, set_point={"1": 35})]
    output, inputs = first_output(forecast_at, tmp_path, 120, scans)
    assert output == pytest.approx(45)
    assert (inputs["generation"]["1"], inputs["set_point"]) == (40, {"1": 35})


@pytest.mark.parametrize(
    ("sent", "is_used"),
    [
        ({-200: 30, -60: 40, 30: 40}, False),  # the last interval's, before the next have come
        ({-200: 30, -60: 40, 30: 35}, True),
        ({-200: 30, -60: 35, 90: 35}, True),  # issued again unchanged
        ({-600: 35, -60: 35, 30: 35}, True),  # held by the operator
        ({-60: 35}, False),
        ({-300: 30, 0: 40}, False),  # on the boundary, and reached
        ({-300: 30, 0: 35}, True),
    ],
)
def test_only_this_intervals_set_points_count(forecast_at, tmp_path, sent, is_used):
    scans = [scan(t / 60, generation={"1": 40, "2": 50}, set_point={"1": sent[t]}) for t in sent]
    _, inputs = first_output(forecast_at, tmp_path, max(30, *sent), scans)
    assert ("set_point" in inputs) == is_used


@pytest.mark.slow
@pytest.mark.parametrize("second", PHASES)
def test_true_set_points_give_the_true_prices(forecast_at, tmp_path, second):
    grid = straight_grid(UP)
    run = forecast_at(grid.write_market(tmp_path), second, grid.scans(second, set_points=True))
    assert len(run["run"]["inputs"].get("set_point", ())) == (54 if second else 0)
    assert max(grid.price_errors(run)) < 0.01


def first_interval(setup, *scans):
    """The mean and std of the load at the end of the interval in progress."""
    inputs = Feed(setup, netload(-15), *scans).inputs
    loads = next(net_load_model(setup, inputs).series_paths(0, 4000))[0]
    assert inputs.first_dispatch.start == START
    return loads.mean(), loads.std()


@pytest.mark.parametrize("model", ["conditional", "independent"])
def test_an_early_reading_says_little_and_a_late_one_fixes_the_interval(tmp_path, model):
    setup = load_setup(str(write_market(tmp_path))).with_model(model)
    start = scan(0, series={"load": 100})
    _, prior = first_interval(setup, start, scan(1 / 15))
    early, late = (
        first_interval(setup, start, scan(second / 60, series={"load": 100 + prior / 4}))
        for second in (4, 296)
    )
    assert 100 <= early[0] <= 100 + prior / 4 and early[1] == pytest.approx(prior, rel=0.05)
    assert late == pytest.approx((100 + prior / 4, 0), abs=0.15 * prior)


def test_a_step_in_the_load_is_not_taken_for_a_slope(setup):
    seconds = range(-900, 41, 4)
    loads = np.where(np.array(seconds) > 30, 80, 100) + np.random.default_rng(0).normal(
        0, 0.05, 236
    )
    scans = (scan(t / 60, series={"load": mw}) for t, mw in zip(seconds, loads, strict=True))
    assert first_interval(setup, *scans)[0] == pytest.approx(80, abs=1)
