"""`lmpcast feed --simulate`: a grid on the real clock."""

import subprocess

import pytest

from lmpcast.core.runner.offline import load_forecast
from lmpcast.core.settings.setup import load_setup
from lmpcast.engine.errors import InputError
from lmpcast.formats.times import parse_time
from lmpcast.streamer.demo.live_feed import LiveGrid
from tests.support.daemons import LMPCAST, PATIENCE
from tests.support.feed import Feed
from tests.support.markets import START, after, write_market

LATER = int(START) + 400 * 86_400


def grid_of(market, loads=range(60, 120, 5), minutes=5):
    """The forecast has no doubt, so the grid's output is the load less 10 MW of wind."""
    rows = [
        f"{after(count * minutes)},{series},{mean},0"
        for count, load in enumerate(loads)
        for series, mean in (("load", load), ("wind", 10))
    ]
    (path := market.with_name("forecast.csv")).write_text(
        "\n".join(["interval_start,series,mean,std", *rows])
    )
    setup = load_setup(str(market))
    return LiveGrid(setup, load_forecast(path, setup, None))


def output(scan):
    """To the nearest MW, which hides the meters' noise."""
    return round(sum(scan["generation"].values()))


def test_a_scan_reads_the_moment_and_has_the_prices_of_the_interval_that_holds_it(market):
    grid = grid_of(market)
    scans = [grid.scan(LATER + seconds) for seconds in (300, 301, 420, 600, 2700, 2701, 3600)]
    assert [output(scan) for scan in scans] == [50, 50, 52, 55, 90, 90, 105]
    assert [scans[at]["lmp"]["3"] for at in (0, 5, 6)] == [20, 50, 50]
    assert parse_time(scans[1]["time"]) == LATER + 301


@pytest.mark.slow
def test_neither_the_load_nor_a_unit_jumps_between_laps(market):
    grid = grid_of(market)
    for seam in range(LATER, LATER + 3 * 3600, 3600):
        before, since = grid.scan(seam), grid.scan(seam + 1)
        for field in ("series", "generation"):
            assert since[field] == pytest.approx(before[field], abs=1)


def test_a_forecast_with_a_gap_is_refused_before_anything_is_sent(market):
    path, setup = market.with_name("forecast.csv"), load_setup(str(market))
    path.write_text(path.read_text().replace(f"{after(30)},wind,10,1\n", ""))
    with pytest.raises(InputError, match="'wind' has a gap"):
        LiveGrid(setup, load_forecast(path, setup, None))


@pytest.mark.slow
@pytest.mark.parametrize("minutes", [5, 15])
def test_each_run_has_a_whole_horizon_that_comes_true_lap_after_lap(market, minutes):
    grid = grid_of(market, range(60, 120, minutes), minutes)
    feed, future = Feed(grid.setup), grid_of(market, range(60, 120, minutes), minutes)
    for now in range(LATER + 7, LATER + 2 * 3600, 300):
        feed.now = now
        assert feed.send(*grid.forecasts(now), grid.scan(now)) == []
        outlook = feed.inputs.outlook
        assert len(outlook.starts) == grid.setup.settings.horizon
        end = outlook.starts[0] + 300
        assert outlook.mean[0, 0] - 10 == output(future.scan(end))


@pytest.mark.slow
def test_a_longer_forecast_is_played_for_its_first_day_at_the_clocks_time_of_day(market):
    grid = grid_of(market, range(60, 60 + 72), minutes=60)
    hours = (0, 5, 23, 24, 29)
    assert [output(grid.scan(LATER + 3600 * hour + 300)) for hour in hours] == [50, 55, 73, 50, 55]


@pytest.mark.slow
def test_a_restarted_feed_carries_on_as_the_first_would_have(market):
    setup = load_setup(str(market))
    blocks = load_forecast(market.with_name("forecast.csv"), setup, None)
    first = LiveGrid(setup, blocks)
    scans = [first.scan(now) for now in range(LATER, LATER + 5000, 100)]
    assert LiveGrid(setup, blocks).scan(LATER + 4900) == scans[-1]
    assert first.scan(LATER + 100) == scans[1]  # as when the clock is set back


def test_it_refuses_the_options_that_it_would_ignore(lmpcast, market):
    outcome = lmpcast("feed", market, "--simulate", 5, "--at", after(0))
    assert outcome.code == 2 and "--simulate takes no" in outcome.err


@pytest.mark.slow
def test_it_outlasts_a_broker_restart_and_stops_cleanly(
    own_kafka, connect, cleanup, tmp_path, name
):
    options = ("--simulate", "1", "--bootstrap", own_kafka.bootstrap)
    command = [LMPCAST, "feed", write_market(tmp_path, name=name), *options]
    process = cleanup.enter_context(subprocess.Popen(command, stderr=subprocess.PIPE, text=True))
    cleanup.callback(process.kill)
    client = connect(own_kafka, name)
    assert set(client.message("netload")["series"]) == {"load", "wind"}
    assert set(client.message("telemetry")["lmp"]) == {"1", "2", "3"}

    own_kafka.stop()
    assert any("trying again" in line for line in process.stderr)
    own_kafka.start()
    sent = len(client.records("telemetry"))
    times = [client.message("telemetry")["time"] for _ in range(sent + 1)]
    assert times == sorted(times)

    process.terminate()
    assert process.wait(PATIENCE) == 0
    assert "Traceback" not in process.stderr.read()
