"""What the scans show of a six-bus grid is named in the run, and the forecast follows it."""

import json
from dataclasses import replace

import numpy as np
import pytest

from lmpcast.engine.market.conditions import Conditions
from tests.support.case_text import branch, bus, gen
from tests.support.findings import named
from tests.support.markets import after, scan, schedule
from tests.support.measured_grid import HORIZON, LOADS, RATING, MeasuredGrid, means, run_of
from tests.support.releases import assert_alike

START, END = 4, 10  # the intervals in which something is hidden, if it ends
DELAY = 3
OPEN_LINE = Conditions(branch_in_service={3: False})
HELD_LINE = Conditions(held_flow={(0, False, 1): 50.0})
LOST_UNIT = Conditions(generator_in_service={2: False})
# By the kind of finding: the truth, and the finding's id and MW.
HIDDEN = {
    "open_branch": (OPEN_LINE, "4", None),
    "lower_limit": (HELD_LINE, "1", 50),
    "unavailable_generator": (LOST_UNIT, "3", None),
    "derated_generator": (Conditions(maximum={1: 60.0}), "2", 60),
    "self_scheduled_generator": (Conditions(minimum={3: 110.0}), "4", 110),
}
OTHER_LOADS = (0, 105, 50, 135, 120, 90)
OFF = "[estimation]\nenabled = false\n"
INTERFACE = '[[interfaces]]\nname = "west"\nlines = [1, 2]\nupper = 300\n'
CONSTRAINT = '[[constraints]]\nname = "corridor"\nlines = { 4 = 1, 7 = 0.5 }\nupper = 300\n'
N_1 = "[contingencies]\nlines = [2]\n"
LOSSES = '[losses]\nmodel = "quadratic"\n'
STORAGE = """
[[storage]]
name = "b"
bus = 3
mw = 25
mwh = 400
charge_below = 10
discharge_above = 20
"""
ISLAND = {
    "bus": [bus(7, kind=3), bus(8, load=40)],
    "gen": [gen(7)],
    "gencost": ["2 0 0 3 0.1 40 0"],
    "branch": [branch(7, 8, 0.1, 100)],
}
RESERVES = """
[[reserves.products]]
name = "spin"
offer = 1
[[reserves.requirements]]
name = "cheap units"
generators = [1, 2]
mw = 300
"""
RULES = {
    "losses": {"settings": LOSSES},
    "N-1": {"settings": N_1 + "[lines]\nlimits = { 6 = 115 }\n"},
    "storage": {"settings": STORAGE},
    "islands": {"loads": (*LOADS, 0, 40), **ISLAND},
    "a rating": {"settings": "[lines]\nlimits = { 1 = 50 }\n"},
    "an interface": {"settings": INTERFACE.replace("300", "120")},
    "reserves": {"settings": RESERVES},
}


def slow(*values, **options):
    return pytest.param(*values, marks=pytest.mark.slow, **options)


def assert_close(grid, run, mw=3.0, price=0.3):
    """The load's own error moves the truth by about 1 MW."""
    errors = grid.errors(run)
    assert max(errors["flow"], errors["dispatch"]) < mw and errors["lmp"] < price, errors


def assert_named_in_time(found, kind, item, mw=None, start=START):
    """It is named from `DELAY` intervals after its start, and nothing else ever is."""
    assert not any(found[:start]), found
    assert {key for one in found for key in one} == {(kind, item)}
    assert all((kind, item) in one for one in found[start + DELAY :]), found
    last = found[-1][kind, item]
    assert last["probability"] >= 0.9
    assert after(5 * start) <= last["since"] <= after(5 * (start + DELAY))
    assert mw is None or last["mw"] == pytest.approx(mw, abs=1)


def assert_same_forecast(run, other, mw=0.5):
    for table, slack in (("flow", mw), ("dispatch", mw), ("lmp", mw / 10)):
        assert means(run, table) == pytest.approx(means(other, table), abs=slack), table


def odds(run, **limit):
    """Of one limit's binding in the run's first interval."""
    listed = run["intervals"][0]["congestion"]
    return sum(one["probability"] for one in listed if limit.items() <= one.items())


@pytest.fixture
def measured(tmp_path):
    return lambda *hidden, **options: MeasuredGrid(tmp_path, *hidden, **options)


@pytest.mark.parametrize("without", ["nothing", slow("shadow_price")])
@pytest.mark.parametrize("kind", HIDDEN)
def test_what_is_hidden_is_named_within_three_intervals_and_forecast(measured, kind, without):
    hidden, item, mw = HIDDEN[kind]
    grid = measured(hidden)
    found, run = grid.follow(grid.scans(without))
    assert_named_in_time(found, kind, item, mw)
    assert_close(grid, run)


@pytest.mark.parametrize("without", ["nothing", slow("shadow_price")])
@pytest.mark.parametrize("kind", HIDDEN)
def test_a_finding_ends_when_its_evidence_does(measured, kind, without):
    hidden, item, _ = HIDDEN[kind]
    grid = measured(hidden, end=END, intervals=END + 3)
    found, run = grid.follow(grid.scans(without))
    assert list(found[END - 1]) == [(kind, item)]
    assert not any(found[END + 1 :]), found[END:]
    assert_close(grid, run)


def test_a_finding_is_put_in_plain_words(measured):
    grid = measured(OPEN_LINE)
    (finding,) = run_of(grid.feed(*grid.scans()))["run"]["findings"]
    assert finding["detail"] == "Line 3-4 seems to be open, though no status says so."


def test_an_open_line_with_no_meter_is_found_by_the_flows_around_it(measured):
    grid = measured(OPEN_LINE)
    for one in (scans := grid.scans()):
        del one["flow"]["4"]
    found, run = grid.follow(scans)
    assert_named_in_time(found, "open_branch", "4")
    assert_close(grid, run)


@pytest.mark.parametrize(
    ("settings", "hidden", "item", "mw"),
    [
        (INTERFACE, Conditions(interface_limits={0: (-np.inf, 120.0)}), "west", 120),
        (CONSTRAINT, Conditions(constraint_limits={0: (-np.inf, 30.0)}), "corridor", 30),
        (N_1, Conditions(held_flow={(0, True, 1): 100.0}), "1/2", 100),
        ("", Conditions(reverse_rating={5: 55.0}), "6", 55),
    ],
    ids=["interface", "constraint", "after an outage", "towards the from-bus"],
)
def test_any_kind_of_limit_may_be_held(measured, settings, hidden, item, mw):
    grid = measured(hidden, settings=settings)
    scans = grid.scans()
    assert list(scans[-1]["shadow_price"]) == [item]
    found, run = grid.follow(scans)
    assert_named_in_time(found, "lower_limit", item, mw)
    assert_close(grid, run)


def test_a_line_that_runs_past_its_rating_with_no_price_is_not_forecast_to_bind(measured):
    grid = measured(Conditions(rating={0: 250.0}), start=0, settings="[lines]\nlimits = { 1 = 50 }")
    found, run = grid.follow(grid.scans())
    assert_named_in_time(found, "higher_limit", "1", start=0)
    assert odds(run, branch="1") < 0.1
    assert_close(grid, run)


def test_a_line_that_binds_above_its_rating_is_forecast_to_bind_there(measured):
    grid = measured(Conditions(rating={0: 55.0}), start=0, settings="[lines]\nlimits = { 1 = 40 }")
    found, run = grid.follow(grid.scans())
    assert_named_in_time(found, "higher_limit", "1", 55, start=0)
    assert odds(run, branch="1") > 0.9
    assert_close(grid, run)


@pytest.mark.parametrize(
    ("kind", "report"),
    [
        ("open_branch", {"branch_in_service": {"4": True}}),
        ("unavailable_generator", {"generator_in_service": {"3": True}}),
        ("lower_limit", {"rating": {"1": 200}}),
        ("lower_limit", {"rating": {"1": RATING}}),
    ],
    ids=["line", "unit", "rating", "the case's rating"],
)
@pytest.mark.parametrize("first", [slow(0), 9], ids=["all along", "in the last scan"])
def test_a_reported_status_or_rating_wins_over_a_finding(measured, kind, report, first):
    hidden, item, _ = HIDDEN[kind]
    grid = measured(hidden)
    scans = [one | report if t >= first else one for t, one in enumerate(grid.scans())]
    run = run_of(grid.feed(*scans))
    if kind == "unavailable_generator":
        assert means(run, "dispatch")[-1, 2] > 50
    elif kind == "lower_limit":
        assert odds(run, branch="1") == 0
    assert (kind, item) not in named(run)


@pytest.mark.parametrize(
    ("kind", "entries", "table", "row", "least", "most"),
    [
        ("lower_limit", {"ratings": [{"branch": 1, "mw": 58}]}, "flow", 0, 57.9, 58.1),
        (
            "derated_generator",
            {"capacities": [{"generator": 2, "maximum": 80}]},
            "dispatch",
            1,
            79.9,
            80.1,
        ),
        (
            "self_scheduled_generator",
            {"capacities": [{"generator": 4, "minimum": 5}]},
            "dispatch",
            3,
            40,
            70,
        ),
        (
            "unavailable_generator",
            {"commitment": [{"generator": 3, "on": True}]},
            "dispatch",
            2,
            50,
            100,
        ),
    ],
)
def test_a_schedule_wins_over_a_finding_from_its_start(
    measured, kind, entries, table, row, least, most
):
    grid = measured(HIDDEN[kind][0])
    timed = {name: [one | {"start": 55}] for name, (one,) in entries.items()}
    first, *later = means(run_of(grid.feed(*grid.scans(), schedule(50, **timed))), table)[:, row]
    assert first == pytest.approx(getattr(grid, table)[grid.intervals, row], abs=1)
    assert all(least < mw < most for mw in later), later


@pytest.mark.parametrize("first", [slow(0), START], ids=["from the start", "later"])
@pytest.mark.parametrize(
    "misread", [lambda mw: mw + 40, lambda mw: -mw, lambda _: 0], ids=["off", "reversed", "dead"]
)
@pytest.mark.parametrize("line", ["1", slow("4")])
def test_one_bad_flow_meter_is_named_and_moves_no_forecast(measured, line, misread, first):
    grid = measured(HELD_LINE, start=0)  # so a meter's error would move the prices too
    scans, unmetered = grid.scans(), grid.scans()
    for one, other in zip(scans[first:], unmetered[first:], strict=True):
        one["flow"][line] = misread(other["flow"].pop(line))
    found, run = grid.follow(scans)
    assert named(run).keys() == {("lower_limit", "1"), ("bad_flow_meter", line)}
    assert all(("bad_flow_meter", line) in one for one in found[first + DELAY :])
    assert_same_forecast(run, run_of(grid.feed(*unmetered)))
    assert_close(grid, run)


def test_a_bad_meter_moves_not_even_the_first_run_and_is_trusted_once_mended(measured):
    grid = measured()
    sound, scans = grid.scans(), grid.scans()
    for one in scans[START:7]:
        one["flow"]["2"] *= -1
    assert_same_forecast(*(run_of(grid.feed(*one[: START + 1])) for one in (scans, sound)))
    found, _ = grid.follow(scans)
    assert list(found[6]) == [("bad_flow_meter", "2")] and not found[-1]


@pytest.mark.parametrize("first", [slow(0), START], ids=["from the start", "later"])
@pytest.mark.parametrize("misread", [lambda mw: mw + 70, lambda mw: -mw], ids=["off", "reversed"])
def test_one_bad_load_meter_is_named_and_moves_no_forecast(measured, misread, first):
    grid = measured(loads=OTHER_LOADS)
    sound, scans = (
        [one | {"bus_load": grid.bus_loads(t)} for t, one in enumerate(grid.scans())]
        for _ in range(2)
    )
    for one in scans[first:]:
        one["bus_load"]["5"] = misread(one["bus_load"]["5"])
    found, run = grid.follow(scans)
    assert_named_in_time(found, "bad_load_meter", "5", start=first)
    assert_same_forecast(run, run_of(grid.feed(*sound)))


@pytest.mark.parametrize(
    "late", [("flow",), ("lmp", "shadow_price"), ("flow", "lmp", "shadow_price")]
)
@pytest.mark.parametrize("kind", [slow("open_branch"), "lower_limit", slow("derated_generator")])
def test_readings_that_come_an_interval_late_count_in_full(measured, kind, late):
    grid = measured(HIDDEN[kind][0], loads=OTHER_LOADS)
    prompt = grid.scans(*late)
    delayed = [{key: one[key] for key in ("schema", "time", *late)} for one in grid.scans()]
    feed = grid.feed(prompt[0])
    for pair in zip(prompt[1:], delayed, strict=False):
        assert feed.send(*pair) == []
    waiting = run_of(feed)
    assert list(named(waiting)) == [(kind, HIDDEN[kind][1])]
    assert_close(grid, waiting)
    assert feed.send(delayed[-1]) == []
    run, timely = run_of(feed), run_of(grid.feed(*grid.scans()))
    assert run["run"]["findings"] == timely["run"]["findings"]
    assert_same_forecast(run, timely, 0.1)


@pytest.mark.parametrize(
    "kind", ["open_branch", slow("lower_limit"), slow("unavailable_generator")]
)
def test_missing_and_flagged_readings_and_a_lost_scan_hide_nothing(measured, kind):
    grid, random = measured(HIDDEN[kind][0], intervals=12), np.random.default_rng(1)
    scans = grid.scans()
    for one in scans:
        for field in ("flow", "lmp"):
            lost, flagged = random.choice(list(one[field]), 2, replace=False)
            del one[field][lost]
            one[field][flagged] = {"value": 999, "quality": "bad"}
    del scans[8]
    found, run = grid.follow(scans)
    assert {key for one in found for key in one} == named(run).keys() == {(kind, HIDDEN[kind][1])}
    assert_close(grid, run)


def test_a_line_that_opens_inside_an_interval_is_in_the_next_run(measured):
    grid = measured(OPEN_LINE, start=9)
    *earlier, opened = grid.scans()
    readings = {name: opened[name] for name in ("generation", "series", "flow")}
    feed = grid.feed(*earlier, earlier[-1] | {"time": after(46)})
    assert not named(run_of(feed))
    assert feed.send(scan(47, **readings)) == []
    run = run_of(feed)
    assert list(named(run)) == [("open_branch", "4")]
    assert means(run, "flow")[0] == pytest.approx(grid.flow[10], abs=3)


def test_bus_loads_alone_put_the_load_where_it_is(measured):
    grid = measured(loads=OTHER_LOADS)
    scans = grid.scans("flow", "lmp", "shadow_price")
    assert grid.errors(run_of(grid.feed(*scans)))["flow"] > 8
    run = run_of(grid.feed(*(one | {"bus_load": grid.bus_loads(t)} for t, one in enumerate(scans))))
    assert not named(run)
    assert_close(grid, run)


@pytest.mark.parametrize("kind", ["open_branch", "unavailable_generator"])
def test_flows_with_no_prices_show_a_line_or_a_unit_that_is_out(measured, kind):
    grid = measured(HIDDEN[kind][0], loads=OTHER_LOADS)
    found, run = grid.follow(grid.scans("lmp", "shadow_price"))
    assert_named_in_time(found, kind, HIDDEN[kind][1])
    assert_close(grid, run)


@pytest.mark.parametrize("kind", [kind for kind in HIDDEN if kind != "open_branch"])
def test_outputs_and_prices_alone_show_a_limit_or_a_unit(measured, kind):
    hidden, item, mw = HIDDEN[kind]
    grid = measured(hidden)
    found, run = grid.follow(grid.scans("flow", "shadow_price"))
    assert_named_in_time(found, kind, item, mw)
    assert_close(grid, run)


@pytest.mark.parametrize("rule", ["losses", "N-1", "storage", "islands"])
@pytest.mark.parametrize(
    "kind", ["open_branch", slow("lower_limit"), slow("unavailable_generator")]
)
def test_it_is_found_under_any_rule_of_the_market(measured, kind, rule):
    hidden, item, mw = HIDDEN[kind]
    grid = measured(hidden, **RULES[rule])
    found, run = grid.follow(grid.scans())
    assert_named_in_time(found, kind, item, mw)
    assert_close(grid, run)


@pytest.mark.parametrize(
    "without", [(), slow(("shadow_price",)), slow(("flow", "shadow_price"))], ids=str
)
@pytest.mark.parametrize("rule", RULES)
def test_no_rule_of_the_market_is_taken_for_something_hidden(measured, rule, without):
    grid = measured(**RULES[rule])
    run = run_of(grid.feed(*grid.scans(*without)))
    assert run["run"]["findings"] == []
    assert_close(grid, run)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("hidden", "report"),
    [
        (OPEN_LINE, {"branch_in_service": {"4": False}}),
        (LOST_UNIT, {"generator_in_service": {"3": False}}),
        (HELD_LINE, {"rating": {"1": 50}}),
    ],
    ids=["line", "unit", "rating"],
)
def test_nor_is_what_has_been_reported(measured, hidden, report):
    grid = measured(hidden, loads=OTHER_LOADS)
    scans = [one | report if t >= START else one for t, one in enumerate(grid.scans())]
    found, run = grid.follow(scans)
    assert not any(found), found
    assert_close(grid, run)


@pytest.mark.parametrize("without", [slow("nothing"), "shadow_price"])
@pytest.mark.parametrize("place", ["3", "4"], ids=["at a load", "at a unit"])
def test_one_wrong_price_gives_no_finding_and_moves_no_flow(measured, place, without):
    grid = measured()
    for one in (scans := grid.scans(without))[START:]:
        one["lmp"][place] += 15
    found, run = grid.follow(scans)
    assert not any(found), found
    assert_close(grid, run, price=np.inf)


def test_a_what_if_that_opens_a_line_starts_from_the_estimated_grid(lmpcast, tmp_path):
    grid = MeasuredGrid(tmp_path / "now", OPEN_LINE, loads=OTHER_LOADS)
    both = replace(OPEN_LINE, branch_in_service={3: False, 7: False})
    changed = MeasuredGrid(tmp_path / "then", both, loads=OTHER_LOADS)
    (tmp_path / "t.json").write_text(json.dumps(grid.scans()))
    (tmp_path / "s.json").write_text(json.dumps({"outages": [{"branch": "5-6"}]}))
    files = ("--telemetry", tmp_path / "t.json", "--what-if", tmp_path / "s.json")
    result = lmpcast("forecast", grid.folder, "--at", after(50), *files, "--json").json
    assert list(named(result)) == list(named(result["what_if"])) == [("open_branch", "4")]
    assert_close(grid, result)
    assert_close(changed, result["what_if"])
    change = (changed.flow - grid.flow)[-HORIZON:]
    assert means(result["difference"], "flow") == pytest.approx(change, abs=1.5)


@pytest.mark.slow
def test_a_restart_at_any_scan_changes_no_run(measured):
    hidden = Conditions(branch_in_service={3: False}, rating={0: 70.0}, maximum={2: 40.0})
    grid = measured(hidden, loads=OTHER_LOADS, intervals=16)
    steady, restarted = grid.feed(), grid.feed()
    for one in grid.scans():
        one["flow"]["8"] += 40
        assert steady.send(one) == restarted.send(one) == []
        assert restarted.restart().lost == []
    run = run_of(restarted)
    assert {kind for kind, _ in named(run)} == {
        *("open_branch", "lower_limit", "derated_generator", "bad_flow_meter")
    }
    assert run["run"]["run_id"] == run_of(steady)["run"]["run_id"]
    assert_alike(run, run_of(steady))


def test_with_no_new_field_and_no_price_a_run_is_that_with_no_estimate(tmp_path):
    on, off = (MeasuredGrid(tmp_path / str(len(one)), LOST_UNIT, settings=one) for one in ("", OFF))
    runs = [run_of(one.feed(*on.scans("flow", "lmp", "shadow_price"))) for one in (on, off)]
    assert "findings" not in runs[0]["run"]
    assert_alike(*runs)


def test_with_the_setting_off_the_new_fields_change_nothing(measured):
    grid = measured(OPEN_LINE, settings=OFF, loads=OTHER_LOADS)
    scans = [one | {"bus_load": grid.bus_loads(t)} for t, one in enumerate(grid.scans())]
    run = run_of(grid.feed(*scans))
    assert "findings" not in run["run"]
    assert grid.errors(run)["flow"] > 30
    assert_alike(run, run_of(grid.feed(*grid.scans("flow", "shadow_price"))))
