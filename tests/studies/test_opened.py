"""`api.open_market`: the commands' numbers, from files or frames, as labelled frames and plots."""

import json
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from lmpcast import api
from lmpcast.engine.forecast import sampling
from lmpcast.views.terminal.what_if import most_moved
from tests.support.histories import write_history
from tests.support.markets import AT, after, scan, schedule, write_market
from tests.support.pages import BUS, UNIT, report_data, write_marked_up_market

OUTAGE = {"outages": [{"branch": 1}]}


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(sampling, "SMALL_MARKET_BATCH", 150)
    return write_marked_up_market(tmp_path)


def test_forecast_is_the_commands(lmpcast, path):
    run, printed = (
        api.open_market(path.parent).forecast(AT),
        lmpcast("forecast", path, "--at", AT, "--json").json,
    )
    assert (run.run_id, run.intervals) == (printed["run"]["run_id"], printed["intervals"])
    unnamed = api.ForecastRun(**printed)
    pd.testing.assert_frame_equal(unnamed.prices(), run.prices().drop(columns="name"))
    pd.testing.assert_frame_equal(api.open_market(path).named(unnamed).prices(), run.prices())


def test_frames_are_labelled_by_time_id_and_name(path):
    run = api.open_market(path).forecast(datetime(2026, 6, 1, 18, tzinfo=UTC))
    last, end = run.intervals[-1], pd.Timestamp(after(10))
    assert run.prices().loc[(end, "3"), "median"] == last["lmp"]["quantiles"]["0.5"][2]
    assert run.prices().loc[end, "name"].tolist() == [BUS, "Twin", "Twin"]
    assert run.dispatch().loc[(end, "2"), ["name", "mean"]].tolist() == [
        UNIT,
        last["dispatch"]["mean"][1],
    ]
    assert run.flows().loc[end, "p95"].tolist() == last["flow"]["quantiles"]["0.95"]
    assert run.congestion().loc[end, "probability"].max() == last["congestion"][0]["probability"]


def test_numbers_from_arrays_are_numbers(path):
    three = np.int64(3)
    run = api.open_market(path).forecast(
        AT, samples=three, paths=three, buses=three, averages_minutes=15
    )
    assert run.paths(three).shape == (3, 3) and run.run["averages"][0]["is_whole"]


def test_plots_take_ids_or_names_and_keep_names_as_text(path):
    run = api.open_market(path).forecast(AT, paths=5)
    figure = run.plot_prices(BUS)
    assert "<" not in figure.layout.title.text and figure.layout.title.text.startswith(
        "LMP at bus 1"
    )
    (median,) = (trace for trace in run.plot_dispatch("coal").data if trace.name == "median")
    assert list(median.y) == run.dispatch().xs("1", level="unit")["median"].tolist()
    assert len(run.plot_paths(hub="<b>hub").data) == 5 and run.plot_flows().data
    assert len(run.plot_congestion().data) == len(run.congestion().index.unique("limit"))
    with pytest.raises(api.InputError, match="no bus '9' here, only 1, 2, 3"):
        run.plot_prices(9)


def test_frames_and_dictionaries_give_what_their_files_do(lmpcast, tmp_path):
    path = write_market(tmp_path)
    given = {"telemetry": scan(generation={"1": 40}), "schedule": schedule(**OUTAGE)}
    for name, message in given.items():
        (tmp_path / f"{name}.json").write_text(json.dumps(message))
    table = pd.read_csv(tmp_path / "forecast.csv", parse_dates=["interval_start"]).assign(std=1.125)
    table.to_csv(tmp_path / "forecast.csv", index=False)
    files = {name: tmp_path / f"{name}.json" for name in given}
    expected = api.open_market(path).forecast(AT, **files).intervals
    path.write_text(path.read_text() + '\n[files]\ndecimal = ","')  # which a frame does not have
    local = table.set_index("interval_start").tz_convert("America/Chicago")
    for frame in (table, table[::-1], local, local.rename_axis(None)):
        assert api.open_market(path).forecast(AT, forecast=frame, **given).intervals == expected


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"forecast": pd.DataFrame({"when": [1]})}, "^forecast frame.csv"),
        ({"telemetry": scan(generation={"9": 1})}, "^telemetry dict.json: generation: "),
        ({"schedule": {1, 2}}, "^schedule: "),
        ({"samples": 0}, "^samples: "),
        ({"paths": -1}, "^paths"),
        ({"buses": [9]}, "^buses: the case has no bus '9'"),
        ({"at": datetime.fromisoformat("2026-06-01T18:00")}, "^at: "),
    ],
)
def test_bad_input_is_named(path, options, cause):
    with pytest.raises(api.InputError, match=cause):
        api.open_market(path).forecast(**{"at": AT} | options)


@pytest.mark.parametrize("changes", [{"outages": []}, {"ratings": [{"branch": 3, "mw": 60}]}])
def test_what_if_that_changes_nothing_gives_exactly_zero(path, changes):
    study = api.open_market(path).what_if(after(2), changes)
    for frame in (study.prices(), study.hub_prices(), study.flows(), study.dispatch()):
        assert len(frame) and not frame.select_dtypes("number").to_numpy().any()
    assert not study.risks()["change"].any() and not study.any_time()["change"].any()


@pytest.mark.slow
@pytest.mark.parametrize("at", [AT, after(2)])
def test_what_if_of_an_outage_is_the_difference_of_two_runs_path_by_path(path, at):
    market = api.open_market(path)
    study, options = market.what_if(at, schedule(**OUTAGE)), {"paths": 400}
    base = market.forecast(at, **options)
    changed = market.forecast(at, schedule=schedule(**OUTAGE), **options)
    for frame in ("prices", "hub_prices", "dispatch"):
        found, after_it, before = (getattr(one, frame)()["mean"] for one in (study, changed, base))
        assert_allclose(found, after_it - before, 0, 3e-6)
    moves, found = changed.paths(3) - base.paths(3), study.prices().xs("3", level="bus")
    assert_allclose(found["std"], moves.std(axis=1), 0, 3e-6)
    assert_allclose(found["rise_probability"], (moves > 1e-5).mean(axis=1))
    assert_allclose(found["p5"], np.quantile(moves, 0.05, 1, method="inverted_cdf"), 0, 3e-6)
    assert found["mean"].min() > 1 and study.flows().xs("1", level="line")["mean"].max() < -20
    ever = study.any_time().loc["congestion"]
    assert (ever["base"], ever["what_if"]) == (base.any_time["congestion"], 1)
    assert "the what-if less the base case" in study.plot_prices().layout.title.text


def test_times_of_a_schedule_or_a_what_if_may_be_on_the_markets_clock(lmpcast, tmp_path):
    path = write_market(tmp_path, top='samples = 20\ntimezone = "Asia/Kolkata"')
    market, local = api.open_market(path), "2026-06-01T23:35"  # 18:05 in UTC

    def offer(start):
        return {"issued_at": AT, "offers": [{"generator": 1, "price": 25, "start": start}]}

    expected = market.what_if(AT, offer(after(5)))
    assert expected.prices().xs("1", level="bus")["mean"].ne(0).tolist() == [False, True, True]
    assert (
        market.what_if(AT, offer(datetime.fromisoformat(local))).difference == expected.difference
    )
    assert market.forecast(AT, schedule=offer(local)).prices().equals(expected.changed.prices())
    (changes := tmp_path / "s.json").write_text(json.dumps(offer("2026-06-01T20:05")))
    command = ("forecast", path, "--at", AT, "--timezone", "Europe/Warsaw", "--json")
    assert lmpcast(*command, "--what-if", changes).json["difference"] == expected.difference
    first, second, _ = lmpcast(*command, "--schedule", changes).json["intervals"]
    assert [first["lmp"], second["lmp"]] == [one["lmp"] for one in expected.changed.intervals[:2]]
    with pytest.raises(api.InputError, match=r"offers\[1\]\.start: '18:05' is not a time"):
        market.what_if(AT, offer("18:05"))


def test_slips_in_a_what_if_are_named_with_the_key_that_was_meant(lmpcast, path, tmp_path):
    def complaint(changes):
        (file := tmp_path / "s.json").write_text(json.dumps(changes))
        return lmpcast("forecast", path, "--at", AT, "--samples", 5, "--what-if", file).err

    assert "unknown" not in complaint(schedule(**OUTAGE))
    words = "s.json: unknown field 'strat' is ignored; did you mean 'start'?"
    assert words in complaint(OUTAGE | {"strat": after(5)})
    assert "'line'; the nearest known key is 'branch'" in complaint({"outages": [{"line": 1}]})


def test_sure_change_ranks_above_a_smaller_one_that_is_more_scattered():
    changes = ((4954, 157), (4247, 1025))
    intervals = [{"lmp": {"ids": ["6"], "mean": [mean], "std": [std]}} for mean, std in changes]
    assert most_moved(intervals, "lmp") == [("6", 0)]


def test_what_if_outranks_a_schedule_that_was_issued_later(path):
    plan = schedule(0, offers=[{"generator": 2, "price": 70}])
    older = schedule(-60, offers=[{"generator": 2, "price": 80}])
    assert api.open_market(path).what_if(AT, older, schedule=plan).prices()["p99"].max() >= 10


@pytest.mark.slow
def test_command_gives_a_what_if_in_the_terminal_as_json_and_in_the_report(lmpcast, path, tmp_path):
    (changes := tmp_path / "s.json").write_text(json.dumps(OUTAGE))
    command = ("forecast", path, "--at", AT, "--what-if", changes)
    shown = lmpcast(*command, "--report", tmp_path / "r.html").out
    assert "Change in the LMP at bus" in shown and "congestion of 3 (1>3)" in shown
    printed, study = lmpcast(*command, "--json").json, api.open_market(path).what_if(AT, changes)
    assert printed["difference"] == study.difference
    hub_row = shown.split("Largest changes in hub prices")[1].splitlines()[3].split()
    assert hub_row[0] == "<b>hub"
    assert hub_row[2] in [f"{mean:,.2f}" for mean in study.hub_prices()["mean"]]
    assert printed["what_if"]["intervals"] == study.changed.intervals
    means = study.prices().xs("3", level="bus")["mean"]
    assert_allclose(report_data(tmp_path / "r.html")["what_if"]["bus"]["3"]["mean"], means, 0, 1e-3)
    changes.write_text(json.dumps({"outages": [{"branch": 9}]}))
    assert "s.json: outages[1]: the case has no branch '9'" in lmpcast(*command).err


@pytest.mark.slow
def test_backtest_is_the_commands(lmpcast, tmp_path):
    path = write_history(tmp_path)
    period, actual = (after(30), after(60)), pd.read_csv(tmp_path / "actual.csv")
    printed = lmpcast("backtest", path, "--from", period[0], "--to", period[1], "--json").json
    (tmp_path / "actual.csv").unlink()
    found = api.open_market(path).backtest(*period, actual=actual)
    assert found.scores == printed and found.verdict == " ".join(printed["verdict"])
    assert found.by_lead().loc[5, "coverage_0.9"] == printed["leads"][0]["coverage"]["0.9"]
    assert "crps" in [trace.name for trace in found.plot().data]
