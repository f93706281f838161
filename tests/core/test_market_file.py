import numpy as np
import pytest

from lmpcast.core.settings.market_file import find_market, read_market_file, workload_names
from lmpcast.core.settings.setup import load_setup
from lmpcast.engine.errors import InputError
from tests.support.markets import write_market


def load(folder, settings="", **options):
    return load_setup(str(write_market(folder, settings, **options)))


def series(place):
    return f'[[series]]\nname = "x"\nkind = "load"\n{place}'


@pytest.mark.parametrize("workload", workload_names())
def test_every_bundled_workload_is_found_by_name_and_valid(workload):
    assert read_market_file(find_market(workload)).name == workload


def test_name_and_case_are_all_that_a_market_needs(market):
    market.write_text('name = "tiny"\ncase = "small.m"')
    setup = load_setup(str(market.parent))
    assert setup.settings.series_names == ["load"]
    assert setup.settings.topics.telemetry == "tiny.telemetry"
    assert setup.market.rating.tolist() == [np.inf, np.inf, 60]
    assert setup.market.ramp.tolist() == [10, 10]


def test_stated_limits_replace_the_scaled_limits_of_the_case(tmp_path):
    scaled = load(tmp_path, "[lines]\ncase_limit_scale = 0.5\nlimits = { 1 = 70 }")
    assert scaled.market.rating.tolist() == [70, np.inf, 30]
    ignored = load(tmp_path, "[lines]\nuse_case_limits = false\nlimits = { 2 = 70 }")
    assert ignored.market.rating.tolist() == [np.inf, 70, np.inf]
    assert load(tmp_path, "[lines]\nlimits = { 3 = inf }").market.rating[2] == np.inf


def test_a_stated_ramp_rate_wins_for_its_unit(tmp_path):
    setup = load(tmp_path, "[generators]\nramp_rates = { 2 = 3 }")
    assert setup.market.ramp.tolist() == [10, 15]


def test_ids_may_be_numbers_strings_or_names(tmp_path):
    watch = '[watch]\nbuses = [3, "2", "North"]\nbranches = [3]\nline_pairs = [[1, "3"]]'
    report = load(tmp_path, watch).report
    assert (report.buses, report.branches, report.branch_pairs) == ((2, 1, 0), (2,), ((0, 2),))


@pytest.mark.parametrize(
    ("place", "shares"),
    [
        ("", [0, 0, 1]),
        ("bus = 2", [0, 1, 0]),
        ("area = 2", [0, 0, 1]),
        ("zone = 7", [0, 0, 1]),
        ("buses = { North = 3, 2 = 1 }", [0.75, 0.25, 0]),
        ("buses = [1, 2]\nweights = [3, 1]", [0.75, 0.25, 0]),
        ("buses = [1, 2]", [0.5, 0.5, 0]),
    ],
)
def test_a_series_is_shared_over_its_place(tmp_path, place, shares):
    assert load(tmp_path, series=series(place)).series[0].place.shares.tolist() == shares


def test_one_topic_can_be_renamed_alone(tmp_path):
    topics = load(tmp_path, '[topics]\ntelemetry = "scada"').settings.topics
    assert (topics.telemetry, topics.netload) == ("scada", "small.netload")


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ("sampels = 3", "unknown key 'sampels'; the nearest known key is 'samples'"),
        ("[lines]\nlimit = 3", "lines: unknown key 'limit'; the nearest known key is 'limits'"),
        ("threads = 2", "'threads' belongs under [run]"),
        ("[run]\nseed = 2", "'seed' belongs at the top"),
        ('seed = "one"', "seed: should be a valid integer, not 'one'"),
        ("seed = = 1", "not valid TOML: Invalid value (at line 5"),
        ("interval_minutes = 7", "interval_minutes: a day is not a whole number of 7-minute"),
        ('timezone = "Mars/Olympus"', "timezone: 'Mars/Olympus' is not a time zone"),
        ("lines = 3", "lines: should be a table"),
        ("[penalties]\nline = nan", "penalties.line: should be a finite number"),
        ("[lines]\nlimits = { 1 = 0 }", "lines.limits.1: should be greater than 0"),
        ("[lines]\nlimits = { 1 = nan }", "lines.limits.1: should be greater than 0"),
        ("[lines]\nlimits = { 4 = 10 }", "lines.limits: the case has no branch '4'"),
        ("[output]\nquantiles = [0.5, 95]", "output.quantiles[2]: should be less than 1"),
        ('[uncertainty]\nmodel = "traces"', "the traces model needs past_forecast and past_actual"),
        ('[uncertainty]\npast_actual = "a.csv"', "past_forecast and past_actual go together"),
        (
            '[watch]\nbuses = ["Twin"]',
            "watch.buses: the bus name 'Twin' is ambiguous: it fits 2, 3",
        ),
        ('[watch]\nbuses = ["Nroth"]', "no bus 'Nroth'; did you mean 'North'?"),
        ("[watch]\nbuses = [1.5]", "watch.buses[1]: an id is a whole number or a string"),
        ('[watch]\nbus_pairs = [[1, "North"]]', "watch.bus_pairs: bus 1 is given twice"),
        ('[topics]\nstate = "a b"', "topics.state: 'a b' should be 1 to 200 letters"),
        ('[topics]\nstate = "small.netload"', "the topic 'small.netload' is given twice"),
        (series("bus = 1\narea = 2"), "series[1]: a series has one place"),
        (series("area = 9"), "series 'x': area: no bus of the case is in area 9"),
        (series("area = 1"), "series 'x': the case has no load there"),
        (series("buses = [1, 2]\nweights = [1]"), "one number for each of the 2 buses"),
        (series("") + series(""), "series: the name 'x' is given twice"),
    ],
)
def test_a_fault_is_named_with_file_key_and_cause(tmp_path, settings, complaint):
    with pytest.raises(InputError) as raised:
        load(tmp_path, settings)
    assert str(raised.value).startswith(f"{tmp_path / 'market.toml'}: ")
    assert complaint in str(raised.value)


def test_a_missing_market_lists_the_bundled_ones():
    with pytest.raises(InputError, match=r"nowhere\.toml: no such market file.*ieee118"):
        find_market("nowhere.toml")


@pytest.mark.parametrize(
    "setting",
    [
        '[telemetry]\nreadings = "average"',
        "[telemetry.checks]\nload_step = 0.2",
        "[run]\nstale_after_seconds = 60",
        "interval_minutes = 15",
    ],
)
def test_a_setting_is_in_the_fingerprint_without_being_listed(tmp_path, setting):
    assert load(tmp_path / "a", setting).fingerprint != load(tmp_path / "b").fingerprint


def test_the_horizon_and_the_tags_are_in_the_fingerprint(tmp_path):
    def with_scale(scale):
        (tmp_path / "tags.csv").write_text(f"tag,field,id,scale\nL,series,load,{scale}")
        return load(tmp_path, '[telemetry]\ntags = "tags.csv"')

    setups = [with_scale(1), with_scale(0.001), with_scale(1).overriding(horizon=5)]
    assert len({setup.fingerprint for setup in setups}) == 3


def test_the_fingerprint_follows_the_answer_and_not_the_plumbing(tmp_path):
    usual = load(tmp_path / "a").fingerprint
    plumbing = '[output]\nformat = "json"\n[run]\nthreads = 2'
    assert load(tmp_path / "b", plumbing).fingerprint == usual
    assert load(tmp_path / "c", "[lines]\nlimits = { 1 = 70 }").fingerprint != usual
    assert load(tmp_path / "d", "seed = 2").fingerprint != usual
