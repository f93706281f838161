"""Exports, read back by pandas and compared with the messages."""

import csv
import sys

import pandas as pd
import pytest
from pytest import approx

from lmpcast.api import ForecastRun
from tests.support.case_text import branch, bus, case_text, gen
from tests.support.markets import AT, CASE, after, write_market

TIMES = ["Interval Start", "Interval End", "Publish Time"]
FORMULAS = ["=1+1", " @SUM(A1)", '-2,"Łódź"']
SETTINGS = '[[hubs]]\nname = "+hub"\nbuses = [1, 3]\n[output]\nquantiles = [0.025, 0.07, 0.5]\n'


@pytest.fixture
def exported(forecast, tmp_path):
    def export(case):
        write_market(tmp_path, SETTINGS)
        (tmp_path / "small.m").write_text(case, encoding="utf-8")
        paths = ("--export", tmp_path / "p.csv", "--export", tmp_path / "p.PARQUET")
        return forecast(*paths, "--json").json, pd.read_parquet(tmp_path / "p.PARQUET")

    return export


def test_each_form_has_the_published_prices_under_gridstatus_names(exported, tmp_path):
    result, frame = exported(CASE)
    assert list(frame) == [
        *(*TIMES, "Location", "Location Name", "Location Type", "LMP", "Energy", "Congestion"),
        *("LMP Std", "LMP P2.5", "LMP P7", "LMP P50"),
    ]
    assert list(frame["Location"]) == ["1", "2", "3", "+hub"] * 3
    row, lmp = frame.iloc[5], result["intervals"][1]["lmp"]
    assert list(row[TIMES]) == [pd.Timestamp(stamp) for stamp in (after(5), after(10), AT)]
    assert list(row["Location Name":]) == [
        *("Twin", "Node", lmp["mean"][1], lmp["energy"]["mean"][0], lmp["congestion"]["mean"][1]),
        *(lmp["std"][1], *(values[1] for values in lmp["quantiles"].values())),
    ]
    assert list(frame["Energy"] + frame["Congestion"]) == approx(list(frame["LMP"]), abs=1e-5)
    text = pd.read_csv(tmp_path / "p.csv", parse_dates=TIMES)
    pd.testing.assert_frame_equal(text.replace("'+hub", "+hub"), frame, check_dtype=False)
    unnamed = frame.drop(columns="Location Name")
    pd.testing.assert_frame_equal(ForecastRun(**result).to_frame(), unnamed, check_dtype=False)


def test_names_that_look_like_formulas_stay_text_and_numbers_stay_numbers(exported, tmp_path):
    _, frame = exported(CASE.replace("'North'; 'Twin'; 'Twin'", "; ".join(map(repr, FORMULAS))))
    with (tmp_path / "p.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))[:4]
    names = list(frame["Location Name"][:4])
    assert [name.strip() for name in names] == [*map(str.strip, FORMULAS), "+hub"]
    assert [row["Location Name"] for row in rows] == [f"'{name}" for name in names]
    assert (rows[3]["Location"], float(rows[0]["Congestion"]) < 0) == ("'+hub", True)


def test_a_dead_bus_has_no_price_and_each_island_its_own_energy(exported, tmp_path):
    buses = [bus(1, kind=3), bus(2, kind=4), bus(3, load=90), bus(4, load=5)]
    units, costs = [gen(1, maximum=200), gen(4)], ["2 0 0 2 20 0", "2 0 0 2 70 0"]
    result, frame = exported(case_text(bus=buses, gen=units, gencost=costs, branch=[branch(1, 3)]))
    for table in (frame, pd.read_csv(tmp_path / "p.csv"), ForecastRun(**result).to_frame()):
        assert list(table["LMP"][:5].fillna(-1)) == [20, -1, 20, 70, 20]
        assert list(table["Energy"][:5].fillna(-1)) == [20, -1, 20, 70, -1]


def test_without_pandas_a_frame_says_what_to_install(forecast, monkeypatch):
    run = ForecastRun(**forecast("--json").json)
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match=r"pip install -e '\.\[pandas\]'"):
        run.to_frame()
