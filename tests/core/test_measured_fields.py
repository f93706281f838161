"""`flow`, `bus_load` and `shadow_price` mean the same by any name, by tag and from a file."""

import json

import pytest

from lmpcast.core.runner.telemetry_files import load_telemetry
from lmpcast.core.settings.setup import load_setup
from lmpcast.engine.errors import InputError
from lmpcast.engine.market.block import Limit
from tests.support.feed import Feed
from tests.support.markets import AT, START, after, netload, scan, write_market
from tests.support.scans import Said, said

SETTINGS = """
[telemetry]
tags = "tags.csv"
{}
[[interfaces]]
name = "west-east"
lines = [1, 3]
upper = 500

[[constraints]]
name = "plant"
generators = {{ 1 = 1 }}
upper = 500
"""
TAGS = """tag,field,id,scale,sign
A.KW,flow,1,0.001,
B.MW,flow,3-2,,
C.MW,flow,3-1,,-1
LOAD,bus_load,3,,
SP.LINE,shadow_price,1-3,,
SP.PAIR,shadow_price,3/1,,
SP.CUT,shadow_price,west-east,,
SP.PLANT,shadow_price,plant,,
"""
BY_TAG = {"A.KW": 30_000, "B.MW": -29, "C.MW": 60, "LOAD": 91}
BY_TAG |= {"SP.LINE": 12.5, "SP.PAIR": 7.5, "SP.CUT": 3, "SP.PLANT": 0}
BY_ID = {
    "flow": {"1": 30, "2": 29, "3": 60},
    "bus_load": {"3": 91},
    "shadow_price": {"3": 12.5, "3/1": 7.5, "west-east": 3, "plant": 0},
}


def setup_with(folder, telemetry=""):
    (folder / "tags.csv").write_text(TAGS)
    return load_setup(str(write_market(folder, SETTINGS.format(telemetry))))


@pytest.fixture(scope="module")
def setup(tmp_path_factory):
    return setup_with(tmp_path_factory.mktemp("measured"))


def binding(feed, minutes):
    """Of the interval that ends then."""
    return feed.state.observed.shadow_prices.binding(feed.setup, int(START + 60 * (minutes - 5)))


@pytest.mark.parametrize(
    ("given", "mw"),
    [
        ({"3": 60}, 60),
        ({"1-3": 60}, 60),
        ({"1-3-1": -60}, -60),
        ({"3-1": 60}, -60),
        ({"3-1": {"value": 60, "quality": "good"}}, -60),
        ({"1-3": 60, "3-1": -60}, 60),
    ],
)
def test_a_flow_runs_from_the_first_bus_named(setup, given, mw):
    assert said(scan(flow=given), setup) == (Said(START, flow={2: mw}), [])


def test_a_bus_load_is_by_number_or_name_and_may_be_negative(setup):
    found = said(scan(bus_load={"3": 91, "North": -4}), setup)
    assert found == (Said(START, bus_load={2: 91, 0: -4}), [])


@pytest.mark.parametrize(
    ("name", "limit"),
    [
        *((name, Limit(2)) for name in ("3", "1-3", "3-1")),
        *((name, Limit(2, 0)) for name in ("3/1", "1-3/1-2", "3-1/1")),
        ("west-east", Limit(interface=0)),
        ("plant", Limit(constraint=0)),
    ],
)
@pytest.mark.parametrize("price", [12.5, -12.5])
def test_a_shadow_price_of_either_sign_names_a_limit_of_any_kind(setup, name, limit, price):
    feed = Feed(setup, scan(shadow_price={name: price}))
    assert (feed.problems, binding(feed, 0)) == ([], {limit: 12.5})


def test_an_empty_list_says_that_nothing_bound_and_no_list_says_nothing(setup):
    fields = [{"shadow_price": one} for one in ({"3": 4}, {}, {"3": 0}, None)] + [{}]
    feed = Feed(setup, *(scan(5 * t, lmp={"1": 20 + t}, **one) for t, one in enumerate(fields)))
    assert feed.problems == []
    assert [binding(feed, 5 * t) for t in range(5)] == [{Limit(2): 4}, {}, {}, None, None]


def test_a_tag_that_reports_by_exception_keeps_its_price_until_it_changes(tmp_path):
    feed = Feed(setup_with(tmp_path, "by_exception = true"), scan(tags={"SP.LINE": 4}))
    assert feed.send(*(scan(5 * t, series={"load": 100 + t % 2}) for t in range(1, 40))) == []
    assert feed.send(scan(200, tags={"SP.LINE": 0})) == []
    assert [binding(feed, minutes) for minutes in (195, 200)] == [{Limit(2): 4}, {}]


@pytest.mark.parametrize(
    ("field", "given", "reason", "detail"),
    [
        ("flow", {"9": 1}, "unknown_id", "flow: the case has no branch '9'"),
        ("flow", {"1-3-2": 1}, "unknown_id", "buses 1 and 3 have 1 circuit between them"),
        ("flow", {"3": "high"}, "bad_value", "flow '3': 'high' is not a number"),
        ("flow", {"3-1": True}, "bad_value", "flow '3-1': True is not a number"),
        ("flow", {"3": 1e30}, "bad_value", "MW is impossible"),
        ("flow", {"1-3": 60, "3-1": 60}, "conflict", "'1-3'"),
        ("bus_load", {"9": 1}, "unknown_id", "bus_load: the case has no bus '9'"),
        ("bus_load", {"Twin": 1}, "unknown_id", "ambiguous"),
        ("bus_load", {"3": -1e30}, "bad_value", "MW is impossible"),
        (
            "shadow_price",
            {"east": 1},
            "unknown_id",
            "nor an interface or a constraint of that name",
        ),
        ("shadow_price", {"3/9": 1}, "unknown_id", "its outage: the case has no branch '9'"),
        ("shadow_price", {"3/1-3": 1}, "unknown_id", "they are the same branch"),
        ("shadow_price", {"3/1/2": 1}, "unknown_id", "'3/1/2'"),
        ("shadow_price", {"3": "dear"}, "bad_value", "shadow_price '3': 'dear' is not a price"),
    ],
)
def test_a_bad_point_is_left_out_and_named(setup, field, given, reason, detail):
    found, (problem,) = said(scan(**{field: given | {"2": 7}}), setup)
    assert (list(getattr(found, field).values()), problem.reason) == ([7], reason)
    assert detail in problem.detail


def test_tags_say_what_ids_do(setup):
    assert said(scan(tags=BY_TAG), setup) == said(scan(**BY_ID), setup)
    feed = Feed(setup, netload(), scan(tags=BY_TAG))
    assert binding(feed, 0) == {Limit(2): 12.5, Limit(2, 0): 7.5, Limit(interface=0): 3}


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("ids.json", json.dumps(scan(**BY_ID))),
        ("tags.json", json.dumps(scan(tags=BY_TAG))),
        ("long.csv", "time,tag,value\n" + "".join(f"{AT},{k},{v}\n" for k, v in BY_TAG.items())),
        ("wide.csv", f"time,{','.join(BY_TAG)}\n{AT},{','.join(map(str, BY_TAG.values()))}"),
    ],
    ids=["ids", "tags", "long", "wide"],
)
def test_so_does_a_file(setup, tmp_path, name, text):
    (tmp_path / name).write_text(text)
    (message,) = load_telemetry(tmp_path / name, setup)
    assert said(message, setup) == said(scan(**BY_ID), setup)


def test_an_empty_list_in_a_file_is_sent_on_to_a_market_of_another_format(tmp_path):
    setup = setup_with(tmp_path, 'format = "rows"')
    (tmp_path / "t.json").write_text(json.dumps(scan(shadow_price={}, series={"load": 100})))
    assert binding(Feed(setup, *load_telemetry(tmp_path / "t.json", setup)), 0) == {}


def test_a_bad_point_refuses_its_file_by_scan_and_cause(setup, tmp_path):
    scans = [scan(flow={"3": 60}), {"time": after(5), "shadow_price": {"3/9": 4}}]
    (tmp_path / "t.json").write_text(json.dumps(scans))
    with pytest.raises(InputError, match=r"t\.json: scan 2: shadow_price: '3/9' is not a branch"):
        load_telemetry(tmp_path / "t.json", setup)
