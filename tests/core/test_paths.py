"""Sample paths, averages along them, and the odds of an event at any time."""

import json
from zoneinfo import ZoneInfo

import jsonschema
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from lmpcast import api
from lmpcast.engine.forecast import sampling
from lmpcast.streamer.schemas import documents
from tests.support.markets import AT, after, write_market

WATCHED = """
[watch]
buses = [3, 2]
[[hubs]]
name = "=mix"
buses = { 1 = 1, 3 = 3 }
[output]
price_thresholds = [40, 1000]
"""


@pytest.fixture
def market(tmp_path, monkeypatch):
    """In several batches, so that the paths are joined from them."""
    monkeypatch.setattr(sampling, "SMALL_MARKET_BATCH", 150)
    return write_market(tmp_path, WATCHED)


def test_all_paths_give_the_published_means_averages_and_odds(market):
    run = api.open_market(market).forecast(
        after(10), horizon=8, paths=999, averages_minutes=[15, 60]
    )
    for location, published, averages in (
        ({"bus": 3}, run.prices().xs("3", level=1), run.averages().xs("3", level=2)),
        ({"hub": "=mix"}, run.hub_prices(), run.averages(hubs=True).xs("=mix", level=2)),
    ):
        paths = run.paths(**location)
        assert paths.shape == (8, 400)
        assert_allclose(paths.mean(axis=1), published["mean"], 0, 2e-6)
        for minutes in (15, 60):
            along, found = paths.resample(f"{minutes}min").mean(), averages.loc[minutes]
            assert list(found.index) == list(along.index)
            assert_allclose(found["mean"], along.mean(axis=1), 0, 2e-6)
            assert_allclose(found["std"], along.std(axis=1), 0, 2e-6)
            assert_allclose(
                found["p95"], np.quantile(along, 0.95, 1, method="inverted_cdf"), 0, 2e-6
            )
    assert run.averages().xs("3", level=2)["intervals"].tolist() == [1, 3, 3, 1, 8]
    assert run.averages().xs("3", level=2)["is_whole"].tolist() == [False, True, True, False, False]
    ever, above = (run.paths(3) > 40).any().mean(), run.run["any_time"]["price_above"][0]
    assert above["probability"] == above["buses"]["3"] == run.any_time["congestion"] == ever
    assert max(one["price_above"][0]["probability"] for one in run.intervals) < ever < 1
    for name, message in (("run", run.run), ("interval", run.intervals[0])):
        jsonschema.validate(message, json.loads(documents()[f"{name}.json"]))


def test_fewer_paths_are_the_first_of_all_whatever_the_threads(market):
    every = api.open_market(market).forecast(AT, paths=400).paths()
    market.write_text(market.read_text() + "\n[run]\nthreads = 2")
    pd.testing.assert_frame_equal(
        api.open_market(market).forecast(AT, paths=7).paths(), every.iloc[:, :7]
    )


def test_by_default_there_are_no_paths_and_no_averages(market):
    run = api.open_market(market).forecast(AT)
    assert "paths" not in run.intervals[0] and "averages" not in run.run
    assert len(json.dumps(run.run["any_time"])) < 250
    with pytest.raises(api.InputError, match=r"needs paths under \[output\]"):
        run.paths()


def test_periods_follow_the_markets_own_clock(tmp_path):
    path = write_market(tmp_path, WATCHED, top='samples = 9\ntimezone = "Asia/Kolkata"')
    run = api.open_market(path).forecast(after(20), averages_minutes=[60])
    starts = run.averages().index.unique("start").tz_convert(ZoneInfo("Asia/Kolkata"))
    assert starts.strftime("%H:%M").tolist() == ["23:00", "00:00"]


def test_bus_that_loses_its_price_has_no_average_over_that_period(market):
    cut = {"outages": [{"branch": line, "start": after(5)} for line in (1, 2)]}
    options = {"paths": 3, "averages_minutes": [5, 15]}
    run = api.open_market(market).forecast(
        AT, schedule={"schema": 1, "issued_at": AT} | cut, **options
    )
    assert [one["paths"]["ids"] for one in run.intervals] == [["2", "3"], ["3"], ["3"]]
    assert run.averages().xs("2", level=2)["mean"].isna().tolist() == [False, True, True, True]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ("[output]\npaths = 5", "output.paths: .* there are none"),
        (WATCHED + "averages_minutes = [7]", "7 should be a multiple of the 5-minute interval"),
        (WATCHED + "averages_minutes = [35]", "and divide a day"),
        (WATCHED + "paths = -1", "output.paths"),
    ],
)
def test_senseless_request_is_refused(tmp_path, settings, cause):
    with pytest.raises(api.InputError, match=cause):
        api.open_market(write_market(tmp_path, settings))


@pytest.mark.parametrize(("suffix", "read"), [("csv", pd.read_csv), ("parquet", pd.read_parquet)])
def test_paths_are_exported_with_a_row_for_each(lmpcast, market, tmp_path, suffix, read):
    out = tmp_path / f"paths.{suffix}"
    options = ("--at", AT, "--paths", 4, "--bus", "North", "--export-paths", out, "--json")
    last = lmpcast("forecast", market, *options).json["intervals"][-1]["paths"]
    table = read(out)
    assert last["ids"] == ["1", "2", "3"] and len(table) == 3 * 4 * 4
    assert table["LMP"].tolist()[-16:] == np.ravel([*last["lmp"], *last["hubs"]["lmp"]]).tolist()
    assert table["Path"].tolist()[:5] == [0, 1, 2, 3, 0]
    assert table["Location"].iloc[-1] == "'" * (suffix == "csv") + "=mix"
    assert "--paths" in lmpcast("forecast", market, "--at", AT, "--export-paths", out).err
