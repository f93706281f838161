"""Losses as a user meets them. A 20 $/MWh unit serves 100 MW over one line of 0.01 p.u."""

import csv

import pytest
from scipy.optimize import brentq

from tests.support.case_text import branch, bus, case_text, gen
from tests.support.markets import AT

CASE = case_text(
    bus=[bus(1, kind=3), bus(2, load=100)],
    gen=[gen(1, maximum=200)],
    branch=[branch(1, 2)],
    gencost=["2 0 0 2 20 0"],
)
R = 0.01 / 100  # per MW
FLOW = brentq(lambda mw: mw - R * mw**2 / 2 - 100, 100, 110)
PRICE = 20 * (1 + R * FLOW) / (1 - R * FLOW)


def test_solve_gives_the_losses_and_the_prices_worked_out_by_hand(lmpcast, tmp_path):
    (path := tmp_path / "two.m").write_text(CASE)
    solved = lmpcast("solve", path, "--losses", "--json").json
    assert solved["losses"] == pytest.approx(R * FLOW**2, abs=1e-5)
    assert list(solved["lmp"].values()) == pytest.approx([20, PRICE], abs=1e-5)


def test_a_forecast_publishes_and_exports_the_loss_component(lmpcast, tmp_path):
    (tmp_path / "two.m").write_text(CASE)
    settings = (
        'name = "two"\ncase = "two.m"\nhorizon = 1\nsamples = 10\n[losses]\nmodel = "quadratic"'
    )
    (tmp_path / "market.toml").write_text(settings)
    (tmp_path / "forecast.csv").write_text(f"interval_start,series,mean,std\n{AT},load,100,0")
    command = ("forecast", tmp_path, "--at", AT, "--export", tmp_path / "out.csv", "--json")
    lmp = lmpcast(*command).json["intervals"][0]["lmp"]
    assert lmp["mean"] == pytest.approx([20, PRICE], abs=0.01)
    assert lmp["loss"]["mean"] == pytest.approx([20 - PRICE, 0], abs=0.01)
    assert lmp["congestion"]["mean"] == pytest.approx([0, 0], abs=1e-6)
    with (tmp_path / "out.csv").open(newline="") as file:
        assert [float(row["Loss"]) for row in csv.DictReader(file)] == lmp["loss"]["mean"]
