"""Backtests against prices that our engine did not make."""

import csv

import numpy as np
import pytest

from lmpcast.engine.summaries.scores import crps
from lmpcast.studies.backtest.rivals import Rival
from tests.support.histories import write_history
from tests.support.markets import AT, after
from tests.support.true_market import write_true_market

RUNS = 10


@pytest.fixture
def backtest(lmpcast, tmp_path):
    def run(*options, change=0.0, location="1", settings="", runs=RUNS):
        """From the sixth run's interval on, prices and later issues are higher by `change`."""
        write_history(tmp_path, before=6, ahead=runs + 3, settings=settings)
        true = {t: 30 + t % 3 + change * (t >= 5) for t in range(-6, runs + 3)}
        rows = [f"{after(5 * t)},{location},{price}" for t, price in true.items()]
        (tmp_path / "p.csv").write_text("\n".join(["interval_start,bus,lmp", *rows]))
        rows = [
            f"{after(5 * t)},{after(5 * (t + lead))},{location},{price + (t + lead) % 3}"
            for t in range(-6, runs)
            for price in [32 + change * (t > 5)]
            for lead in range(3)
        ]
        (tmp_path / "o.csv").write_text("\n".join(["issued_at,interval_start,bus,lmp", *rows]))
        period = ("--from", AT, "--to", after(5 * runs), "--prices", tmp_path / "p.csv")
        return lmpcast("backtest", tmp_path, *period, *options)

    return run


def exported(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_changing_later_prices_and_issues_changes_no_earlier_run(backtest, tmp_path):
    options = ("--operator", tmp_path / "o.csv", "--blend", "--export", tmp_path / "runs.csv")
    found = []
    for change in (0, 50):
        assert backtest(*options, change=change).code == 0
        rows = exported(tmp_path / "runs.csv")
        found.append([rows[9 * run : 9 * run + 9] for run in range(RUNS)])
    assert [one == other for one, other in zip(*found, strict=True)] == [True] * 6 + [False] * 4


@pytest.mark.slow
def test_the_export_has_every_run_in_the_columns_of_a_forecast_s(backtest, lmpcast, tmp_path):
    backtest("--export", tmp_path / "runs.csv")
    lmpcast("forecast", tmp_path, "--at", AT, "--export", tmp_path / "one.csv")
    runs, one = exported(tmp_path / "runs.csv"), exported(tmp_path / "one.csv")
    assert list(runs[0]) == list(one[0]) and len(runs) == RUNS * len(one)
    assert len({row["Publish Time"] for row in runs}) == RUNS


@pytest.mark.slow
def test_the_operator_is_scored_as_by_hand_and_is_no_input_without_blend(backtest, tmp_path):
    """It is always 2 too high, so with its bands it is at the price, or 4 above."""
    scores = backtest("--operator", tmp_path / "o.csv", "--json").json
    assert (scores["overall"]["operator_mae"], scores["overall"]["operator_crps"]) == (2, 1)
    assert scores["overall"]["crps"] == backtest("--json").json["overall"]["crps"]
    blended = backtest("--operator", tmp_path / "o.csv", "--blend", "--json").json
    assert blended["overall"]["crps"] < scores["overall"]["crps"] / 2


@pytest.mark.slow
def test_prices_at_a_hub_alone_are_learned_from_and_scored(backtest):
    hub = '[[hubs]]\nname = "mid"\nbuses = [1, 3]\n'
    learned = backtest("--json", location="mid", settings=hub).json["overall"]
    plain = backtest(
        "--json", location="mid", settings=hub + '[uncertainty]\nprices = "model"'
    ).json
    assert learned["prices"] == 3 * RUNS and learned["crps"] < plain["overall"]["crps"] / 2


@pytest.mark.slow
def test_the_verdict_says_when_the_bands_are_not_to_be_trusted(backtest):
    assert "in too short a time to judge it" in " ".join(backtest().out.split())
    words = " ".join(backtest(settings='[uncertainty]\nprices = "model"', runs=30).out.split())
    assert "The bands are too narrow at every lead." in words
    assert "worse than that of persistence with bands" in words
    assert words.endswith(
        "30 runs in 3 hours. That is under a week, so other days may well differ."
    )


def test_blending_needs_the_operator_s_file(backtest):
    outcome = backtest("--blend")
    assert outcome.code == 2 and "--blend: it blends in the operator's forecast" in outcome.err


def test_a_rival_s_score_is_the_crps_of_its_mirrored_errors():
    random, rival = np.random.default_rng(0), Rival(300)
    prices = random.normal(30, 5, (20, 4))
    for t, row in enumerate(prices):
        rival.observe(300 * t, row, np.full((1, 4), 30.0))
    errors, outcome = prices[1:].T - 30, random.normal(30, 5, (1, 4))
    expected = crps(np.sort(30 + np.hstack([errors, -errors])), outcome[0])
    assert rival.crps(np.array([0]), np.full((1, 4), 30.0), outcome)[0] == pytest.approx(expected)


@pytest.mark.slow
def test_a_market_with_drifting_offers_a_derating_and_an_outage_gets_honest_bands(
    lmpcast, tmp_path
):
    command = write_true_market(tmp_path, "all three", 288, seed=1, buses=range(1, 119, 9))
    scores = lmpcast(*command, "--prices", tmp_path / "prices.csv", "--every", 3).json["overall"]
    assert 0.85 <= scores["coverage"]["0.9"] <= 0.95
    assert scores["crps"] <= 0.9 * scores["persistence_mae"]


@pytest.mark.slow
def test_learning_costs_nothing_where_the_model_is_true(lmpcast, tmp_path):
    found, unique = [], [bus for bus in range(1, 119) if bus != 9]  # it is between two full lines
    for prices in ("learned", "model"):
        settings = f'prices = "{prices}"'
        command = write_true_market(tmp_path, "as told", 48, buses=unique, settings=settings)
        found.append(lmpcast(*command, "--prices", tmp_path / "prices.csv", "--every", 4).json)
    assert found[1]["overall"]["crps"] < found[1]["overall"]["persistence_mae"]  # it is true
    assert found[0]["overall"]["crps"] <= 1.03 * found[1]["overall"]["crps"]


@pytest.mark.slow
def test_a_price_that_cannot_be_is_neither_scored_nor_passed_over_in_silence(backtest):
    outcome = backtest("--json", change=99_000)
    assert outcome.json["overall"]["crps"] < 2 and "8 prices outside -25000 to 25000" in outcome.err
