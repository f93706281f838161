"""The demo's grid differs from its case, and the daemon still forecasts it by the model."""

import numpy as np
import pytest

from lmpcast.core.messages.inputs import netload_message
from lmpcast.core.runner.forecaster import make_run
from lmpcast.core.runner.offline import load_forecast
from lmpcast.core.settings.market_file import forecast_beside
from lmpcast.core.settings.setup import load_setup
from lmpcast.engine.dictionary.dictionary import Dictionary
from lmpcast.streamer.demo.event import Event
from lmpcast.streamer.demo.grid import MovingGrid
from lmpcast.streamer.demo.rehearsal import EVENT_AFTER, rehearse
from tests.support.feed import Feed
from tests.support.markets import START, write_market
from tests.support.oracle import power_flow

T0 = int(START) - 1800
STARTS = range(T0, T0 + 3600, 300)


def opened(market):
    setup = load_setup(str(market)).overriding(samples=50)
    return setup, load_forecast(forecast_beside(setup.path), setup, None)


def feed_of(setup, blocks):
    return Feed(setup, *(netload_message(block, T0) for block in blocks))


def runs_on(grid, setup, blocks):
    """Yield the message of a run at the end of each interval."""
    feed, dictionary = feed_of(setup, blocks), Dictionary()
    for start in STARTS:
        feed.send(*map(grid.scan, range(start + 20, start + 301, 20)))
        yield make_run(setup, feed.inputs, dictionary).run


@pytest.mark.parametrize("seed", [1, 2])
def test_paths_follow_a_true_model_though_bus_noise_sometimes_reaches_a_penalty(seed):
    setup, blocks = opened("ieee118-volatile")
    runs = list(runs_on(MovingGrid(setup, blocks, T0, seed=seed), setup, blocks))
    assert max(run["model_error"]["shares"].get("persistence", 0) for run in runs[6:]) < 0.25


def test_the_grid_differs_from_its_case_and_a_loaded_line_opens_unreported():
    setup, blocks = opened("ieee118-volatile")
    evening = rehearse(setup, blocks, STARTS)
    true, event, grid = evening.setup, evening.event, evening.grid()
    reactances = true.market.case.branches.reactance / setup.market.case.branches.reactance
    loaded = setup.series[0].place.shares > 0
    shares = true.series[0].place.shares[loaded] / setup.series[0].place.shares[loaded]
    assert 0.02 < reactances.std() < 0.04 < shares.std() < 0.06
    assert (event.start, event.limit) == (STARTS[EVENT_AFTER], None)
    before, after = grid.scan(event.start), grid.scan(event.start + 4)
    line = str(event.branch + 1)
    assert abs(before["flow"][line]) > 50 and abs(after["flow"][line]) < 1
    assert set(after) == {"schema", "time", "generation", "series", "lmp", "flow", "shadow_price"}
    assert feed_of(setup, blocks).send(before, after) == []
    assert sum(grid.dispatch(start).violations for start in STARTS[EVENT_AFTER:]) <= 1


@pytest.mark.parametrize(
    ("market", "kind"), [("ieee118-volatile", "open_branch"), ("zonal", "lower_limit")]
)
def test_the_daemon_finds_the_event_and_nothing_else_and_keeps_to_the_model(market, kind):
    setup, blocks = opened(market)
    evening = rehearse(setup, blocks, STARTS)
    runs = list(runs_on(evening.grid(), setup, blocks))
    found = [[(one["kind"], one["id"]) for one in run["findings"]] for run in runs]
    assert not any(found[:EVENT_AFTER])
    for findings in found[EVENT_AFTER + 1 :]:
        assert findings == [(kind, setup.ids.branches.ids[evening.event.branch])]
    assert runs[-1]["model_error"]["shares"].get("persistence", 0) < 0.25


@pytest.mark.parametrize("seconds", [4, 150, 300, 304, 500, 604])
def test_flows_are_those_of_the_outputs_and_the_loads_at_every_instant(tmp_path, seconds):
    setup, blocks = opened(write_market(tmp_path))
    start = int(START)
    grid = MovingGrid(setup, blocks, start, event=Event(start + 300, start + 600, 2))
    (first, second), (load, wind) = grid.truth(start + seconds)
    closed = np.array([True, True, not 300 < seconds <= 600])
    wanted = power_flow(setup.market.case, closed, np.array([first, 0, second + wind - load]))
    assert grid.flows(start + seconds) == pytest.approx(wanted, abs=1e-4)


def test_a_grid_that_can_spare_no_line_has_one_held_under_its_flow():
    setup, blocks = opened("zonal")
    evening = rehearse(setup, blocks, STARTS)
    event, grid = evening.event, evening.grid()
    end = event.start + 900
    assert grid.dispatch(end - 300).flow[event.branch] == pytest.approx(event.limit, abs=0.01)
    assert grid.scan(end)["shadow_price"][setup.ids.branches.ids[event.branch]] > 0
    assert f"to {abs(event.limit):g} MW" in event.words(setup, event.start)


def test_shadow_prices_name_the_outage_that_a_limit_guards_against():
    setup, blocks = opened("carolina500-n1")
    evening = rehearse(setup, blocks, STARTS[:2])
    scan = evening.grid().scan(T0 + 300)
    assert evening.event is None
    assert any("/" in limit for limit in scan["shadow_price"])
    assert feed_of(setup, blocks).send(scan) == []
