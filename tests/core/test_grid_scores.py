"""The live scores of flows, outputs and congestion, against values worked out by hand."""

import msgpack
import pytest

from lmpcast.core.runner import grid_scoring
from lmpcast.core.runner.forecaster import make_run
from lmpcast.core.settings.setup import load_setup
from lmpcast.engine.dictionary.dictionary import Dictionary
from lmpcast.streamer.daemon.metrics import Metrics
from lmpcast.views.page.trust import trust
from tests.support.case_text import branch
from tests.support.feed import Feed
from tests.support.findings import finding
from tests.support.markets import CASE, netload, scan
from tests.support.recordings import SERIES, write_certain_market

ALL_FLOWS = "[output]\nall_flows = true\n"
LAST = {"flow": {"1": 28, "2": 30}, "generation": {"1": 89, "2": 31}}


@pytest.fixture
def feed_of(tmp_path):
    def make(settings=ALL_FLOWS):
        curves = {name: {"mean": [mw] * 99, "std": [0] * 99} for name, mw in SERIES.items()}
        setup = load_setup(str(write_certain_market(tmp_path, settings)))
        return Feed(setup, netload(-5) | {"series": curves})

    return make


def send(feed, minutes, **points):
    assert feed.send(scan(minutes, series=SERIES, **points)) == []


def publish(feed, minutes, *findings, change=lambda _: None, **points):
    send(feed, minutes, **points)
    run = make_run(feed.setup, inputs := feed.inputs, Dictionary())
    run.run["findings"] = list(findings)
    change(run.intervals[0])
    feed.tracker.scorer.remember(inputs, run)
    return run


def scores(feed, minutes, quantity):
    """Return those at the first lead, once two more scans have closed the others."""
    send(feed, minutes + 0.1)
    send(feed, minutes + 0.2)
    recent = (one for interval in feed.tracker.scorer.book.grid.recent for one in interval)
    return [one[2:5] for one in recent if one[:2] == (quantity, 5)]


def test_the_reading_nearest_the_intervals_end_is_the_outcome(feed_of):
    feed = feed_of()
    publish(feed, 0, **LAST)
    send(feed, 3.5, flow={"1": 99, "2": 99}, generation={"1": 89})
    send(feed, 4.5, flow={"1": 50, "2": 30})
    send(feed, 5.1, flow={"1": 34}, generation={"2": 31.25})
    send(feed, 5.9, flow={"1": 70, "2": 70})
    assert scores(feed, 7, "flow") == [(2, 3, 0.5)]
    assert scores(feed, 8, "dispatch") == [(1.25, 0.25, 0)]


def test_an_average_belongs_to_its_interval_wherever_it_is_stamped(feed_of):
    feed = feed_of(ALL_FLOWS + '[telemetry]\nreadings = "average"\n')
    publish(feed, 0, **LAST)
    send(feed, 2.5, flow={"1": 33})
    send(feed, 5.1, flow={"1": 70})
    assert scores(feed, 6, "flow") == [(3, 5, 0)]


def test_a_late_source_is_scored(feed_of):
    feed = feed_of()
    publish(feed, 0, **LAST)
    assert scores(feed, 9, "flow") == []
    feed.send(scan(5, flow={"1": 33}))
    assert scores(feed, 10, "flow") == [(3, 5, 0)]


def test_a_meter_that_the_run_names_as_bad_is_left_out(feed_of):
    feed = feed_of()
    publish(feed, 0, finding("bad_flow_meter", "3"), flow={"1": 28, "3": -20})
    send(feed, 5, flow={"1": 31, "3": -20})
    assert scores(feed, 6, "flow") == [(1, 3, 0)]
    assert scores(feed, 7, "congestion") == [(0, 0, None)]


@pytest.mark.parametrize(("findings", "brier"), [([], 1), ([finding("lower_limit", "3")], 0)])
def test_flows_do_not_judge_a_limit_that_is_not_at_its_rating(feed_of, findings, brier):
    feed = feed_of()
    publish(feed, 0, *findings, flow={"3": 45})
    send(feed, 5, flow={"3": 45})
    assert scores(feed, 6, "congestion") == [(brier, 0, None)]


@pytest.mark.parametrize(
    ("levels", "coverage"), [("0.01, 0.25, 0.75, 0.99", 1), ("0.25, 0.75", None)]
)
def test_levels_that_are_not_published_are_interpolated(feed_of, levels, coverage):
    def spread(interval):
        for level, mw in interval["flow"]["quantiles"].items():
            mw[0] = 100 * float(level)

    feed = feed_of(f"{ALL_FLOWS}quantiles = [{levels}]\n")
    publish(feed, 0, change=spread, flow={"1": 90})
    send(feed, 5, flow={"1": 94})
    assert scores(feed, 6, "flow") == [(44, 4, coverage)]


def test_late_shadow_prices_judge_the_odds_of_every_kind_of_limit(feed_of):
    def doubt(interval):
        (line,) = interval["congestion"]
        interval["congestion"] = [
            line | {"probability": 0.5},
            line | {"probability": 0.25, "direction": -1},
            line | {"probability": 0.5, "contingency": {"branch": "1"}},
            {"interface": "out", "probability": 0.25},
        ]

    feed = feed_of('[[interfaces]]\nname = "out"\nlines = [1, 3]\nupper = 500\n')
    publish(feed, 0, change=doubt, shadow_price={"out": 3})
    assert scores(feed, 30, "congestion") == []
    feed.restart()
    feed.send(scan(5, shadow_price={"3": 45, "3/1": 7, "2": 1}))
    # Branch 2 had no odds. The means are over branch 3 and the interface.
    ours = (0.25**2 + 0.5**2 + 0.25**2 + 1) / 2
    assert scores(feed, 31, "congestion") == [(ours, 4 / 2, None)]


def test_a_waiting_forecast_follows_a_branch_whose_ends_have_changed_places(feed_of, tmp_path):
    def skew(interval):
        interval["flow"]["quantiles"]["0.95"][0] = 40

    feed = feed_of()
    publish(feed, 0, change=skew, flow={"1": 28})
    assert CASE.count(branch(1, 2)) == 1
    (tmp_path / "small.m").write_text(CASE.replace(branch(1, 2), branch(2, 1)))
    feed.restart(load_setup(str(tmp_path)))
    send(feed, 5, flow={"1": -37})
    assert scores(feed, 6, "flow") == [(7, 9, 1)]


def test_a_grid_too_large_to_keep_is_sampled_in_turn_and_the_checkpoint_stops_growing(
    feed_of, monkeypatch
):
    monkeypatch.setattr(grid_scoring, "MOST_NUMBERS", 300)  # which is one item a forecast
    feed, sizes = feed_of(), []
    for step in range(40):
        publish(feed, 5 * step, flow={"1": 31, "2": 32, "3": 63}, shadow_price={"3": 45})
        sizes.append(len(msgpack.packb(feed.document()["scores"]["grid"]["waiting"])))
    assert {error for error, _, _ in scores(feed, 196, "flow")} == {1, 2, 3}
    assert sizes[-1] == sizes[-15]


def test_the_scores_reach_the_metrics_and_the_page(feed_of):
    feed, metrics = feed_of(), Metrics()
    for step in range(16):
        run = publish(feed, 5 * step, flow={"1": 34 + step % 2}, shadow_price={"3": step % 2})
    book = feed.tracker.scorer.book.grid
    metrics.record_grid_scores("small", book.means(300))

    def value(name, **labels):
        labels |= {"market": "small", "lead_minutes": "5"}
        return metrics.registry.get_sample_value(f"lmpcast_forecast_{name}", labels)

    assert value("mae_megawatts", quantity="flow", forecaster="lmpcast") == pytest.approx(
        4.5, abs=0.1
    )
    assert value("mae_megawatts", quantity="flow", forecaster="last_scan") == pytest.approx(1)
    assert value("band_ratio", quantity="flow") == 0
    assert value("brier", forecaster="lmpcast") == pytest.approx(0.5, abs=0.05)
    assert value("brier", forecaster="last_scan") == pytest.approx(1)
    metrics.record_ownership("small", False)
    assert value("brier", forecaster="lmpcast") is None

    panel = {one["title"]: one for one in trust(run.run, (), book.recent)}
    # Of the 24 forecasts at two leads, 13 met a flow that was 5 MW off and 11 one that was 4.
    assert panel["Flows"]["text"] == (
        "Over 13 intervals, the median was 4.54 MW from the recorded ones, against 1.00 for "
        "repeating the last scan. The 90% band held 0%."
    )
    assert (panel["Flows"]["state"], panel["Congestion"]["state"]) == ("warning", "good")
    assert "No forecast of outputs has" in panel["Unscored"]["text"]
