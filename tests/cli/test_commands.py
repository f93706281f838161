import re
import socket
import subprocess
import sys

import numpy as np
import pytest

from lmpcast.formats.times import parse_time
from tests.support.daemons import LMPCAST, PATIENCE
from tests.support.markets import AT, CASE, after, scan, write_market


def test_help_does_not_load_the_engine():
    command = [sys.executable, "-X", "importtime", "-m", "lmpcast", "forecast", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--telemetry" in done.stdout
    assert not re.search(r"\b(numpy|numba|aiokafka)\b", done.stderr)


@pytest.mark.slow
def test_forecast_prints_price_bands_and_congestion_odds(forecast):
    outcome = forecast("--bus", "North", "--bus", "3")
    assert outcome.code == 0
    for text in ("400 samples, 3 intervals", "LMP at bus 1", "LMP at bus 3", "3 (1>3)", "45.00"):
        assert text in outcome.out


def test_options_replace_the_samples_and_horizon_of_the_market_file(forecast):
    result = forecast("--samples", 50, "--horizon", 2, "--json").json
    assert (result["run"]["samples"], len(result["intervals"])) == (50, 2)


def test_neither_method_nor_threads_changes_the_prices(forecast):
    usual, direct, threaded = (
        [one["lmp"] for one in forecast("--samples", 60, "--json", *options).json["intervals"]]
        for options in ((), ("--method", "direct"), ("--threads", 2))
    )
    assert usual == direct == threaded


def test_ramps_start_from_the_telemetry(forecast, tmp_path):
    write_market(tmp_path, "[generators]\nramp_rates = { 1 = 1, 2 = 100 }")
    result = forecast("--json", telemetry=scan(-1, generation={"1": 20})).json
    assert [one["dispatch"]["mean"][0] for one in result["intervals"]] == [25, 30, 35]
    assert result["run"]["inputs"]["estimated_generators"] == ["2"]


def test_a_tripped_unit_leaves_the_load_to_the_other(forecast):
    result = forecast("--json", telemetry=scan(generator_in_service={"1": False})).json
    assert result["intervals"][0]["lmp"]["mean"] == [50, 50, 50]
    assert result["run"]["inputs"]["generator_in_service"] == {"1": False}


def test_a_forecast_that_runs_out_shortens_the_run_and_says_so(forecast):
    outcome = forecast("--json", at=after(50))
    assert (outcome.json["run"]["intervals"], outcome.json["run"]["horizon"]) == (2, 3)
    assert "covers only 2 of 3 intervals" in outcome.err


@pytest.mark.parametrize(
    ("options", "keywords", "complaint"),
    [
        ((), {"at": after(600)}, "forecast.csv: no forecast of 'load', 'wind' for the interval"),
        ((), {"at": "2026-06-01T18:00"}, "--at: '2026-06-01T18:00' has no UTC offset"),
        ((), {"telemetry": scan(5)}, "t.json: time: 2026-06-01T18:05:00Z is after --at"),
        ((), {"telemetry": scan(generation={"[/b]": 1})}, "the case has no generator '[/b]'"),
        (("--bus", "9"), {}, "--bus: the case has no bus '9'"),
        (("--forecast", "absent.csv"), {}, "absent.csv: no such file"),
        (("--dictionary", "absent/d"), {}, "there is no folder absent"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(forecast, options, keywords, complaint):
    outcome = forecast(*options, **keywords)
    assert (outcome.code, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert complaint in outcome.err


def test_a_stated_zone_lets_a_time_go_without_its_offset(forecast):
    outcome = forecast("--json", "--timezone", "Europe/Warsaw", at="2026-06-01 20:00")
    assert outcome.json["run"]["as_of"] == AT


def test_a_saved_dictionary_turns_misses_into_hits_and_changes_no_answer(forecast, tmp_path):
    cold, warm = (forecast("--json", "--dictionary", tmp_path / "d").json for _ in range(2))
    assert cold["run"]["stats"]["hits"] < warm["run"]["stats"]["hits"] == 1200
    assert cold["intervals"] == warm["intervals"]


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["damaged", "another grid"])
def test_a_bad_snapshot_is_set_aside_with_a_warning(forecast, tmp_path, fault):
    snapshot = tmp_path / "d"
    forecast("--dictionary", snapshot)
    if fault == "damaged":
        snapshot.write_bytes(snapshot.read_bytes()[:-1])
    else:
        (tmp_path / "small.m").write_text(CASE.replace("2 0 0 2 50 0", "2 0 0 2 60 0"))
    before = snapshot.read_bytes()
    outcome = forecast("--json", "--dictionary", snapshot)
    assert fault in outcome.err
    assert (tmp_path / "d.set-aside-1").read_bytes() == before != snapshot.read_bytes()
    assert outcome.json["intervals"] == forecast("--json").json["intervals"]


def test_dictionary_lists_regions_from_the_snapshot_alone(lmpcast, forecast, tmp_path):
    forecast("--dictionary", tmp_path / "d")
    (tmp_path / "small.m").unlink()
    (book,) = lmpcast("dictionary", tmp_path / "d", "--json").json["fingerprints"]
    shares = [region["share"] for region in book["top"]]
    assert shares == sorted(shares, reverse=True)
    congested = next(region for region in book["top"] if region["binding"])
    assert [unit["id"] for unit in congested["marginal"]] == ["1", "2"]
    assert (congested["binding"][0]["id"], congested["energy_prices"]) == ("3", [50])
    assert "3+ 45.00" in lmpcast("dictionary", tmp_path / "d").out
    assert (
        len(
            lmpcast("dictionary", tmp_path / "d", "--top", 1, "--json").json["fingerprints"][0][
                "top"
            ]
        )
        == 1
    )


def test_dictionary_refuses_another_file_and_leaves_it_be(lmpcast, market):
    outcome = lmpcast("dictionary", market)
    assert (outcome.code, market.exists()) == (2, True)
    assert "market.toml: it is not a dictionary snapshot" in outcome.err


def test_simulate_writes_every_answer_to_the_very_file_named(lmpcast, market, tmp_path):
    np.savez(tmp_path / "p.npz", net_load=[[[0, 0, 60], [0, 0, 120]]], generation=[60, 0])
    outcome = lmpcast("simulate", market, "--paths", tmp_path / "p.npz", "--out", tmp_path / "r")
    assert "2 dispatches" in outcome.out
    with np.load(tmp_path / "r") as result:
        assert result["lmp"][0] == pytest.approx(np.array([[20, 20, 20], [20, 35, 50]]))
        assert result["dispatch"][0] == pytest.approx(np.array([[60, 0], [90, 30]]))
        assert result["flow"][0, 1] == pytest.approx([30, 30, 60])
        assert result["cost"][0] == pytest.approx([1200, 3300])


def test_simulate_will_not_write_over_its_input(lmpcast, market, tmp_path):
    np.savez(paths := tmp_path / "p.npz", net_load=np.ones((1, 1, 3)))
    outcome = lmpcast("simulate", market, "--paths", paths, "--out", paths)
    assert outcome.code == 2
    assert "it is one of the inputs" in outcome.err


def test_solve_reports_by_id_and_never_reads_a_file_name_as_markup(lmpcast, tmp_path):
    (path := tmp_path / "[bold]x.m").write_text(CASE.replace("3 1 90", "3 1 120"))
    result = lmpcast("solve", path, "--json").json
    assert result["cost"] == 3300
    assert result["lmp"] == {"1": 20, "2": 35, "3": 50}
    assert (result["dispatch"], result["flow"]["3"]) == ({"1": 90, "2": 30}, 60)
    tables = lmpcast("solve", path).out
    assert "[bold]x.m: cost 3,300.00" in tables
    assert re.search(r"3 +1 +3 +60\.00 +45\.00", tables)


def test_check_describes_good_files_and_refuses_a_forecast_that_lacks_a_series(lmpcast, market):
    csv = market.with_name("forecast.csv")
    outcome = lmpcast("check", market, "--forecast", csv)
    assert outcome.code == 0
    assert f"from {AT} to {after(60)}" in outcome.out
    csv.write_text(re.sub(r".*wind.*", "", csv.read_text()))
    outcome = lmpcast("check", market, "--forecast", csv)
    assert outcome.code == 2
    assert "no rows for the series wind" in outcome.err


def test_connection_settings_come_from_the_environment(lmpcast, market, monkeypatch):
    monkeypatch.setenv("LMPCAST_BOOTSTRAP", "no-port")
    outcome = lmpcast("watch", market)
    assert outcome.code == 2
    assert "--bootstrap: 'no-port' should be HOST:PORT" in outcome.err


@pytest.fixture
def taken_address():
    with socket.create_server(("127.0.0.1", 0)) as server:
        yield f"127.0.0.1:{server.getsockname()[1]}"


def test_feed_says_so_when_no_broker_answers(lmpcast, market):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unheard.getsockname()[1]}"
        outcome = lmpcast("feed", market, "--bootstrap", address)
    assert outcome.code == 1
    assert f"Kafka at {address}: cannot connect" in outcome.err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("copies", "complaint"), [(1, "cannot listen on"), (2, "name small is taken")]
)
def test_run_refuses_a_taken_port_or_name(market, taken_address, copies, complaint):
    options = [
        "--listen",
        taken_address,
        "--bootstrap",
        taken_address,
        "--state-dir",
        market.parent,
    ]
    command = [LMPCAST, "run", *[market] * copies, *options]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 2
    assert complaint in done.stderr


@pytest.mark.slow
@pytest.mark.timed
def test_the_demo_plays_its_cycles_and_ends_though_its_port_is_taken(market, taken_address):
    # Fourteen cycles outlast the market's hour of forecast.
    command = [LMPCAST, "demo", market, "--cycles", "14", "--pace", "0", "--listen", taken_address]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 0, done.stderr
    line = r"^(\d\d:\d\d) (\S+)(?: +-?[\d.]+){4} +(?:3 \(1>3\) +[\d.]+%|none)"
    cycles = re.findall(line, done.stdout, re.M)
    assert (len(cycles), cycles[0][0], cycles[-1][0]) == (14, "18:00", "19:05")
    leads = {
        parse_time(f"2026-06-01T{start}:00Z") - parse_time(f"2026-06-01T{as_of}Z")
        for start, as_of in cycles
    }
    assert len(leads) >= 6 and min(leads) >= 0 and max(leads) < 300
    assert re.search(r"Subscribe +lmpcast watch .* --bootstrap 127\.0\.0\.1:\d+", done.stdout)
    assert re.search(r"Scrape +http://127\.0\.0\.1:\d+/metrics", done.stdout)
    assert taken_address not in done.stdout
    assert re.search(r"line 1-3 opens\. The daemon is not told\.\n18:20 ", done.stdout)


@pytest.mark.parametrize("case", ["grid.m", "matpower:case5"])
def test_a_case_in_place_of_a_market_points_to_init(lmpcast, case):
    refused = lmpcast("check", case)
    assert (refused.code, f"`lmpcast init {case}`" in refused.err) == (2, True)


def test_check_reads_the_forecast_beside_the_market(lmpcast, market):
    market.write_text(market.read_text() + '[[series]]\nname = "sun"\nkind = "renewable"\nbus = 1')
    assert "forecast.csv: it has no rows for the series sun" in lmpcast("check", market).err
