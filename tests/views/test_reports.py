"""What a report holds, and how a bad path is refused."""

import sys

import numpy as np
import pytest
from pytest import approx

from lmpcast.studies.backtest.judge import pit_counts
from lmpcast.views import reports
from tests.support.histories import write_history
from tests.support.markets import AT, after
from tests.support.pages import report_data


def test_a_forecast_report_holds_the_published_numbers(forecast, tmp_path):
    result = forecast("--report", tmp_path / "r.html", "--bus", "North", "--json").json
    data = report_data(tmp_path / "r.html")
    assert (data["choice"]["bus"], data["overview"]["run_id"]) == ("1", result["run"]["run_id"])
    for row, bus in enumerate("123"):
        highs = [one["lmp"]["quantiles"]["0.95"][row] for one in result["intervals"]]
        assert data["slices"]["bus"][bus]["quantiles"]["0.95"] == approx(highs, abs=1e-3)


def test_a_report_with_no_room_keeps_the_asked_for_and_the_least_certain(
    forecast, tmp_path, monkeypatch
):
    monkeypatch.setattr(reports, "MOST_NUMBERS", 400)
    assert forecast("--report", tmp_path / "r.html", "--bus", 1).code == 0
    data = report_data(tmp_path / "r.html")
    assert (list(data["slices"]["bus"]), data["left_out"]["bus"]) == (["1", "3"], 1)
    assert data["slices"]["interval"]["0"]["ids"] == ["1", "3"]


@pytest.mark.parametrize(
    ("option", "name", "cause"),
    [
        ("--report", "absent/r.html", "there is no folder"),
        ("--report", "market.toml", "should end in .html"),
        ("--export", "forecast.csv", "it is one of the inputs"),
        ("--export", "prices.xlsx", "should end in .csv or .parquet"),
        ("--report", "r.html", "pip install -e '.[page]'"),
        ("--export", "p.parquet", "pip install -e '.[parquet]'"),
    ],
)
def test_an_output_that_cannot_be_made_is_refused_before_the_work(
    forecast, tmp_path, monkeypatch, option, name, cause
):
    monkeypatch.setattr("lmpcast.core.runner.forecaster.make_run", None)
    for package in ("plotly", "pyarrow"):
        monkeypatch.setitem(sys.modules, package, None)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    outcome = forecast(option, tmp_path / name)
    assert (outcome.code, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert f"{option}: " in outcome.err
    assert cause in outcome.err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_backtest_report_has_the_outcomes_and_odds_worked_out_by_hand(lmpcast, tmp_path):
    # The line is congested in the first two intervals that are forecast, and then not.
    actual = np.array([[110.0, 10.0]] * 3 + [[80.0, 10.0]] * 4)
    write_history(tmp_path, before=1, ahead=6, actual=actual)
    options = ("--from", AT, "--to", after(20), "--model", "independent", "--json")
    scores = lmpcast("backtest", tmp_path, *options, "--report", tmp_path / "b.html").json
    data = report_data(tmp_path / "b.html")
    assert data["scores"] == scores == lmpcast("backtest", tmp_path, *options).json
    fans = data["fans"]
    assert fans["times"]["15"] == [after(minutes) for minutes in (10, 15, 20, 25)]
    assert fans["buses"]["2"]["5"]["outcome"] == [35, 35, 20, 20]
    assert fans["buses"]["3"]["15"]["outcome"] == [20] * 4
    assert fans["buses"]["3"]["5"]["quantiles"]["0.95"] == [50] * 4
    lead = scores["leads"][0]
    bins = [(one["cases"], one["forecast"], one["observed"]) for one in lead["reliability"]]
    cases, odds, observed = np.array(bins).T
    assert (cases.sum(), cases @ observed, cases @ odds) == (4, 2, approx(2, abs=0.2))
    central = {"0.5": sum(lead["pit"][5:15]), "0.9": sum(lead["pit"][1:19])}
    assert central == approx(lead["coverage"])


def test_pit_counts_match_drawn_ones():
    random = np.random.default_rng(0)
    low, high = np.sort(random.random((2, 5)), axis=0)
    drawn = np.histogram(random.uniform(low, high, (100_000, 5)), 20, (0, 1))[0] / 100_000
    assert pit_counts(low, high) == approx(drawn, abs=0.01)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [(("--report", "absent/b.html"), "there is no folder"), (("--bus", 1), "give --report too")],
)
def test_a_backtest_checks_its_report_before_it_reads_history(lmpcast, market, options, complaint):
    outcome = lmpcast("backtest", market, "--from", AT, "--to", after(20), *options)
    assert (outcome.code, complaint in outcome.err) == (2, True)
