"""Reserves, limits, failures and schedules through the commands, on prices worked out by hand."""

import json
import re

import numpy as np
import pytest
from pytest import approx

from tests.support import DATA
from tests.support.markets import AT, SERIES, after, scan, schedule, write_market

EXPECTED = DATA / "expected" / "t_case30_userfcns.json"
# Unit 2 can hold 15 of the 20 MW, so the requirement is always short.
RESERVES = """
[[reserves.products]]
name = "[b]spin"
offers = { 2 = 3 }
caps = { 2 = 15 }
[[reserves.requirements]]
name = "system"
mw = 20
penalty = 400
"""
EXPORTS = '[[interfaces]]\nname = "export"\nlines = [1, 3]\nupper = 40\n'
HUB = '[[hubs]]\nname = "mid"\nbuses = [1, 3]\n'
FAILING = "[[failures]]\ngenerators = [1]\nrate_per_hour = 3\n"
# Unit 1 is a farm with about 10 MW.
FARM = SERIES.replace("bus = 3", "generator = 1\noffer = -5")


def means(result, key, row):
    return [interval[key]["mean"][row] for interval in result["intervals"]]


def test_solve_matches_matpower_on_a_case_with_reserves_and_interfaces(lmpcast):
    expected = json.loads(EXPECTED.read_text())
    outcome = lmpcast("solve", "matpower:t_case30_userfcns", "--json")
    result = outcome.json
    assert (result["cost"], outcome.err) == (approx(expected["cost"], rel=1e-6), "")
    lmp = dict(zip(map(str, expected["bus"]), expected["lmp"], strict=True))
    assert result["lmp"] == approx(lmp, abs=1e-4)
    for key in ("reserve", "reserve_price"):
        by_id = dict(zip("123456", expected[f"{key}_by_generator"], strict=True))
        assert result[key] == approx(by_id, abs=1e-4)
    assert result["interface_flow"] == {"1": -15, "2": 20}
    tables = lmpcast("solve", "matpower:t_case30_userfcns").out
    assert re.search(r"zone2 +20\.00 +3\.50", tables)
    assert re.search(r"2 +-10\.00 +20\.00 +20\.00 +0\.38", tables)


def test_a_market_without_a_feature_has_no_field_for_it(forecast, lmpcast):
    result = forecast("--json").json
    optional = {"hubs", "interface_flow", "reserves", "curtailment", "events"}
    assert not optional & set(result["intervals"][0])
    assert not {"rating", "schedule_issued_at"} & set(result["run"]["inputs"])
    assert not {"reserve", "interface_flow"} & set(
        lmpcast("solve", "matpower:case5", "--json").json
    )


def test_reserve_prices_awards_and_deficits_are_published(forecast, tmp_path):
    write_market(tmp_path, RESERVES)
    reserves = forecast("--json").json["intervals"][0]["reserves"]
    price, product = reserves["requirements"]["price"], reserves["products"]["[b]spin"]
    assert (price["ids"], price["mean"]) == (["system"], [400])
    assert reserves["requirements"]["deficit"] == {"system": {"probability": 1, "expected_mw": 5}}
    assert (product["award"]["ids"], product["award"]["mean"]) == (["2"], [15])
    assert (product["price"]["mean"], product["total"]["quantiles"]["0.5"]) == ([400], 15)
    tables = forecast().out
    assert re.search(r"system +400\.00 .* 100\.0% +18:00", tables)
    assert re.search(r"\[b\]spin +15\.00", tables)


def test_congestion_names_the_interface_and_hubs_are_priced(forecast, tmp_path):
    write_market(tmp_path, EXPORTS + HUB)
    interval = forecast("--json").json["intervals"][0]
    limit = {"interface": "export", "direction": 1}
    odds = {"probability": 1, "overload_probability": 0, "shadow_price": 30}
    assert interval["congestion"] == [limit | odds]
    assert interval["patterns"] == [{"lines": [limit], "probability": 1}]
    assert (interval["interface_flow"]["ids"], interval["interface_flow"]["mean"]) == (
        ["export"],
        [40],
    )
    assert (interval["hubs"]["mean"], interval["hubs"]["shapes"]["mid"]["atoms"]) == ([35], [35])
    tables = forecast().out
    for row in (r"interface export \(upper\) +100\.0%", r"mid +35\.00", r"export +40\.00"):
        assert re.search(row, tables)


def test_congestion_names_the_line_and_the_contingency(forecast, lmpcast, tmp_path):
    write_market(tmp_path, "[contingencies]\nlines = [1]\nrating_scale = 1.1\n" + RESERVES)
    interval = forecast("--json", "--dictionary", tmp_path / "d").json["intervals"][0]
    (line,) = interval["congestion"]
    assert line["contingency"] == {"branch": "1", "from_bus": "1", "to_bus": "2"}
    assert (line["branch"], line["shadow_price"]) == ("3", 30)
    assert interval["dispatch"]["quantiles"]["0.5"][0] == 66
    assert "3 (1>3) if 1 (1-2) trips" in forecast().out
    regions = lmpcast("dictionary", tmp_path / "d").out
    assert "3 (if 1 trips)+ 30.00" in regions
    assert "requirement system-! 400.00" in regions


def test_each_failure_has_its_odds_and_the_prices_given_it(forecast, tmp_path):
    unlikely = "[[failures]]\nlines = [2]\nmttf_hours = 1e12\n[output]\nevent_buses = [1]\n"
    write_market(tmp_path, FAILING + unlikely + HUB, top="samples = 4000")
    unit, line = forecast("--json").json["intervals"][-1]["events"]
    assert (unit["generator"], unit["probability"]) == ("1", approx(1 - np.exp(-0.75), abs=0.04))
    assert (unit["lmp"]["ids"], unit["lmp"]["mean"], unit["hubs"]["mean"]) == (["1"], [50], [50])
    never = {"probability": 0, "samples": 0, "lmp": None, "hubs": None}
    assert line == {"branch": "2", "from_bus": "2", "to_bus": "3", **never}
    assert re.search(r"unit 1 .* 50\.00\s+line 2 \(2-3\) +0\.0%", forecast().out)


def test_a_farm_behind_a_limit_is_curtailed_and_sets_its_price(forecast, tmp_path):
    write_market(tmp_path, EXPORTS.replace("40", "4"), series=FARM)
    interval = forecast("--json").json["intervals"][0]
    curtailment = interval["curtailment"]
    assert (curtailment["ids"], curtailment["mean"]) == (["1"], [approx(6, abs=0.25)])
    assert (curtailment["probability"], curtailment["total"]["probability"]) == ([1], 1)
    assert interval["lmp"]["mean"] == [-5, 50, 50]
    assert re.search(r"Curtailment at 18:10.*\n1 .* 100\.0%", forecast().out, re.S)


def test_scheduled_offers_and_outages_take_effect_in_their_intervals(forecast):
    plan = schedule(
        -5,
        offers=[{"generator": 1, "price": 25, "start": 5}],
        outages=[{"branch": 2, "start": 10}, {"branch": 3, "start": 10}],
    )
    result = forecast("--json", schedule=plan).json
    assert means(result, "lmp", 0)[:2] == [20, 25]
    assert [len(set(one["lmp"]["island"])) for one in result["intervals"]] == [1, 1, 2]
    assert means(result, "lmp", 2)[2] == 50
    assert result["run"]["inputs"]["schedule_issued_at"] == after(-5)
    assert f"schedule as issued up to {after(-5)}" in forecast(schedule=plan).out


def test_a_unit_follows_its_ramp_as_it_stops_and_as_it_starts_after_a_trip(forecast, tmp_path):
    write_market(tmp_path, "[generators]\nramp_rates = { 1 = 4, 2 = 100 }")
    stop = schedule(commitment=[{"generator": 1, "on": False}])
    result = forecast("--json", schedule=stop, telemetry=scan(generation={"1": 50})).json
    assert means(result, "dispatch", 0) == [30, 10, 0]
    start = schedule(commitment=[{"generator": 1, "on": True, "start": 5}])
    tripped = scan(generation={"1": 50}, generator_in_service={"1": False})
    result = forecast("--json", schedule=start, telemetry=tripped).json
    assert means(result, "dispatch", 0) == [0, 20, 40]


def test_a_measured_rating_moves_the_flow(forecast):
    result = forecast("--json", telemetry=scan(rating={"3": 30})).json
    assert (means(result, "flow", 0), result["run"]["inputs"]["rating"]) == ([30] * 3, {"3": 30})


def test_new_offers_keep_the_snapshot_and_never_bring_back_old_prices(forecast, tmp_path):
    for price in (21, 22):
        plan = schedule(offers=[{"generator": 1, "price": price}])
        outcome = forecast("--json", "--dictionary", tmp_path / "d", schedule=plan)
        assert means(outcome.json, "lmp", 0) == [price] * 3
    assert "loaded the snapshot" in outcome.err


def test_a_bad_schedule_file_is_refused_with_its_message_and_entry(forecast):
    outcome = forecast(schedule=[schedule(outages=[{"branch": row}]) for row in (1, 9)])
    assert outcome.code == 2
    assert "s.json: message 2: outages[1]: the case has no branch '9'" in outcome.err


def test_check_describes_the_features_and_the_schedule(lmpcast, tmp_path):
    security = '[contingencies]\nlines = "all"\n'
    market = write_market(tmp_path, RESERVES + EXPORTS + HUB + FAILING + security, series=FARM)
    (path := tmp_path / "s.json").write_text(json.dumps(schedule(outages=[{"branch": 1}])))
    out = lmpcast("check", market, "--schedule", path).out
    for fact in (
        *("system: 20 MW of [b]spin, from 2 units", "export: 2 lines, from -inf to 40 MW"),
        *("3 outages", "generator 1", "Hubs       mid", "1 message: 1 branch outage"),
    ):
        assert fact in out


@pytest.fixture
def simulate(lmpcast, tmp_path):
    market = write_market(tmp_path, RESERVES + EXPORTS + FAILING, series=FARM)

    def run(*options, **arrays):
        np.savez(tmp_path / "p.npz", net_load=[[[0, 0, 90]] * 3], **arrays)
        files = ("--paths", tmp_path / "p.npz", "--out", tmp_path / "r.npz")
        return lmpcast("simulate", market, *files, *options)

    return run


def test_simulate_takes_capacities_failures_and_a_schedule(simulate, tmp_path):
    plan = schedule(reserve_requirements=[{"requirement": "system", "mw": 9, "start": 10}])
    (tmp_path / "s.json").write_text(json.dumps(plan))
    arrays = {"available": [[[25], [70], [70]]], "failed": [[[False], [False], [True]]]}
    assert simulate("--schedule", tmp_path / "s.json", "--at", after(1), **arrays).code == 0
    with np.load(tmp_path / "r.npz") as result:
        assert result["dispatch"][0, :, 0] == approx([25, 40, 0])
        assert result["interface_flow"].ravel() == approx([25, 40, 0])
        assert result["reserve"][0, :, 0, 1] == approx([15, 9, 9])
        assert result["reserve_price"].ravel() == approx([400, 3, 3])
        assert result["deficit"].ravel() == approx([5, 0, 0])
        names = [result[axis].tolist() for axis in ("products", "requirements", "interfaces")]
        assert names == [["[b]spin"], ["system"], ["export"]]


def test_simulate_keeps_out_what_has_tripped(simulate, tmp_path):
    assert simulate(available=[[[25]] * 3], failed=[[[False], [True], [False]]]).code == 0
    with np.load(tmp_path / "r.npz") as result:
        assert result["dispatch"][0, :, 0] == approx([25, 0, 0])


@pytest.mark.parametrize(
    ("options", "arrays", "complaint"),
    [
        (("--at", AT), {}, "--schedule and --at go together"),
        ((), {"available": [[1, 2, 3]]}, "available: the shape should be (1, 3, 1)"),
        ((), {"failed": [[[0], [0.5], [1]]]}, "failed: each value should be true or false"),
    ],
)
def test_simulate_refuses_extras_that_do_not_fit(simulate, options, arrays, complaint):
    outcome = simulate(*options, **arrays)
    assert outcome.code == 2
    assert complaint in outcome.err
