import itertools
import json

import numpy as np
import pytest
from scipy.stats import norm

from lmpcast.core.messages.codec import decode, encode
from lmpcast.core.messages.parts import RunAssembler, split
from lmpcast.core.runner.forecaster import make_run
from lmpcast.core.runner.offline import inputs_from_files
from lmpcast.core.settings.setup import load_setup
from lmpcast.engine.dictionary.dictionary import Dictionary
from lmpcast.formats.numbers import level_key, number, numbers
from tests.support.markets import AT, START, after, write_market

SETTINGS = """
[watch]
generators = [2]
bus_pairs = [[3, 1]]
line_pairs = [[1, 3]]

[output]
price_thresholds = [40]
"""
SAMPLING_ERROR = 0.04  # of a probability: five standard errors at 4,000 samples


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    path = write_market(tmp_path_factory.mktemp("run"), SETTINGS, top="samples = 4000")
    setup = load_setup(str(path))
    inputs = inputs_from_files(setup, START, path.with_name("forecast.csv"), None, None)
    return make_run(setup, inputs, Dictionary(), threads=1)


def records(run, form="msgpack", limit=1000):
    return [part for message in [*run.intervals, run.run] for part in split(message, form, limit)]


def assemble(values):
    assembler = RunAssembler("small")
    return [run for value in values if (run := assembler.add(value))]


def test_messages_carry_the_fixed_fields(run):
    head = {"schema": 1, "market": "small", "run_id": run.run["run_id"], "as_of": AT}
    head["samples"] = 4000
    assert (head | {"type": "run", "stopped_by": "samples"}).items() <= run.run.items()
    times = {"type": "interval", "interval_start": after(5), "interval_end": after(10)}
    assert (head | times).items() <= run.intervals[1].items()
    stats = run.run["stats"]
    assert stats["hits"] + stats["derived"] + stats["solver_calls"] == stats["dispatches"] == 12_000
    interval = run.intervals[0]
    assert (interval["lmp"]["ids"], interval["dispatch"]["ids"]) == (["1", "2", "3"], ["1", "2"])
    assert [*interval["flow"]["quantiles"]] == [
        "0.01",
        "0.05",
        "0.25",
        "0.5",
        "0.75",
        "0.95",
        "0.99",
    ]


def test_congestion_is_named_with_its_buses_and_priced(run):
    (line,) = run.intervals[0]["congestion"]
    assert line == {
        "branch": "3",
        "from_bus": "1",
        "to_bus": "3",
        "direction": 1,
        "probability": pytest.approx(0.5, abs=SAMPLING_ERROR),
        "overload_probability": 0,
        "shadow_price": pytest.approx((50 - 20) * 3 / 2),
    }
    patterns = {len(one["lines"]): one["probability"] for one in run.intervals[0]["patterns"]}
    assert patterns == pytest.approx({1: line["probability"], 0: 1 - line["probability"]})


def test_prices_add_up_from_their_components_and_agree_with_their_odds(run):
    interval = run.intervals[0]
    lmp, odds = interval["lmp"], interval["congestion"][0]["probability"]
    assert lmp["mean"] == pytest.approx([20, 20 + 15 * odds, 20 + 30 * odds])
    assert (lmp["island"], lmp["energy"]["ids"]) == (["1"] * 3, ["1"])
    assert np.add(lmp["energy"]["mean"], lmp["congestion"]["mean"]) == pytest.approx(lmp["mean"])
    assert interval["price_above"] == [
        {"threshold": 40, "probability": odds, "by_bus": [0, 0, odds]}
    ]


def test_watched_items_have_their_whole_shape(run):
    watched = run.intervals[0]["watched"]
    assert watched["lmp"]["3"]["atoms"] == [20, 50]
    (pair,) = watched["bus_pairs"]
    assert (pair["ids"], pair["spread"]["atoms"]) == (["3", "1"], [0, 30])
    assert pair["correlation"] is None  # bus 1's price never moves
    assert pair["spread"]["quantiles"]["0.95"] == 30
    unit = watched["dispatch"]["2"]
    assert sum(unit["atom_probability"] + unit["bin_probability"]) == pytest.approx(1, abs=1e-4)
    assert watched["line_pairs"][0]["ids"] == ["1", "3"]
    highest = run.intervals[0]["dispatch"]["quantiles"]["0.95"][1]
    assert highest == pytest.approx(norm.ppf(0.95) * np.hypot(8, 1), rel=0.1)


def test_both_formats_say_the_same(run):
    for message in (run.run, *run.intervals):
        assert decode(encode(message, "json")) == decode(encode(message, "msgpack")) == message


def test_numbers_are_rounded_with_null_for_nan_and_no_negative_zero():
    values = [1 / 3, -1e-9, np.nan, np.inf]
    assert json.dumps(numbers(np.array(values))) == "[0.333333, 0.0, null, null]"
    assert json.dumps([number(value) for value in values]) == "[0.333333, 0.0, null, null]"
    assert [level_key(level) for level in (0.5, 0.00001)] == ["0.5", "0.00001"]


@pytest.mark.parametrize("form", ["msgpack", "json"])
def test_large_messages_are_split_to_fit_and_joined_again(run, form):
    values = records(run, form)
    assert max(map(len, values)) <= 1000
    assert decode(values[0]).items() >= {"type": "part", "part": 1}.items()
    assert assemble(values) == [run]


def test_a_repeated_run_is_given_once(run):
    assert assemble(records(run) * 2) == [run]


def test_a_run_cut_off_at_any_record_is_never_given_but_its_repeat_is(run):
    values = records(run)
    for cut in range(1, len(values)):
        assert assemble(values[:cut]) == assemble(values[cut:]) == []
        assert assemble(values[:cut] + values) == assemble(values[cut:] + values) == [run]


def test_a_deposed_owners_late_records_do_not_break_up_its_successors_run(forecast):
    def records(samples):
        run = forecast("--json", "--samples", samples).json
        messages = [one | {"run_id": "same"} for one in (*run["intervals"], run["run"])]
        return [part for message in messages for part in split(message, "msgpack", 600)]

    assembler, given = RunAssembler("small"), []
    for old, new in zip(itertools.cycle(records(7)[:-3]), records(9)):
        given += [assembler.add(old, b"old"), assembler.add(new, b"new")]
    (run,) = filter(None, given)
    assert [interval["samples"] for interval in run.intervals] == [9] * 3
