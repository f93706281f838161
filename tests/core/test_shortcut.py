"""The short way for one-point messages leaves just the state and the problems of the long way."""

import inspect
import json
import random
import re
from dataclasses import fields, replace

import msgpack
import pytest

from lmpcast.core.state.model import MarketState, Readings
from lmpcast.core.state.screening import _Screening
from lmpcast.core.state.shortcut import Shortcut
from lmpcast.core.state.updates import accept, apply_record
from lmpcast.formats.times import format_time
from tests.support.markets import START, netload
from tests.support.plant import LOADS, OUTPUTS, plant_setup

TAGS = """Tag,Field,ID,Scale
G1.KW,generation,1,0.001
BOTH,generation,4,0.88
BOTH,generation,5,0.12
SYS.LOAD,series,load,
BRK,branch_in_service,1,
"""
SETTINGS = (
    "",
    'unknown_tags = "ignore"\n[uncertainty]\nmodel = "conditional"\n',
    "[telemetry.checks]\nenabled = false\n",
)
DEVICES = """
[[storage]]
name = "b"
bus = 2
mw = 30
mwh = 60
charge_below = 15
discharge_above = 50

[[fast_start]]
generators = [5]
start_minutes = 10
"""
ODD_VALUES = (0, -1, 1e6, None, True, "7", [1], float("nan"), {"quality": "bad"}, {"value": 1})
ODD_FIELDS = (
    *({"schema": schema} for schema in (1, 1.0, 2, True)),
    *({name: {"2": 200}} for name in ("Generation", "generatoin", "set_point", "source")),
    *({"time": stamp} for stamp in (None, "soon", "2026-06-01T18:00:00.5", 1, True)),
    {"source": "rtu 7"},
    {"source": json.loads(20 * "[" + 20 * "]")},
    {"tags": {"UNKNOWN": 1}},
)


def points_of_a_scan(chance, levels, second):
    points = [
        (field, item, level if chance.random() < 0.2 else level * chance.gauss(1, 0.002))
        for (field, item), level in levels.items()
    ]
    points += [("set_point", unit, mw + second // 300 % 3) for unit, mw in OUTPUTS.items()]
    # Lively for long enough that the second bus's price is then found to be frozen.
    points += [("lmp", "1", 20 + second // 300), ("lmp", 2, 30 + min(second // 300, 14))]
    points += [("generator_in_service", "5", True), ("branch_in_service", "2", True)]
    points += [("rating", "1", chance.choice([None, 2000])), ("tags", "brk", 1)]
    points += [("stored_energy", "b", chance.choice([5] + 9 * [30])), ("storage_output", "b", 1)]
    points.append(("lmp", "3", chance.choice([0, 25, 25, 25, 1e6])))
    points.append(("generation", "5", chance.choice([0, 0, 6])))
    tags = {"G1.KW": 1000 * levels["generation", "1"], "BOTH": 50, "UNKNOWN": 1}
    points.append(("tags", *chance.choice([*tags.items()])))
    return chance.sample(points, len(points))


def feed(seed, scans):
    """(message, when it was sent), with glitches, trips, lost meters and bad clocks."""
    chance, second, ahead = random.Random(seed), 0.0, 0
    usual = {("generation", unit): mw for unit, mw in OUTPUTS.items()}
    levels = usual = usual | {("series", name): mw for name, mw in LOADS.items()}
    pace, spread = chance.choice([0.3, 4, 60, 150]), chance.choice([0, 0.001, 0.06])
    deaf = chance.choice([None, None, "series", "generation"])
    for number in range(scans):
        second += pace * (20 if chance.random() < 0.02 else 1)
        ahead = chance.choice([30 * pace, 4 * pace, -400]) if chance.random() < 0.02 else ahead
        if chance.random() < 0.04:
            point = chance.choice([*usual])
            levels = usual | {point: usual[point] * chance.choice([0, 0.5, 0.8, 3])}
        elif chance.random() < 0.3:
            levels, ahead = usual, 0
        for place, (field, item, value) in enumerate(points_of_a_scan(chance, levels, second)):
            if field == deaf and number < scans / 3:
                continue
            time = START + second + ahead + place * spread - (chance.random() < 0.05) * pace / 2
            time += 5000 * (chance.random() < 0.005)  # a stray
            value = chance.choice(ODD_VALUES) if chance.random() < 0.005 else value
            value = {"value": value, "quality": "Good"} if chance.random() < 0.2 else value
            stamp = format_time(time) if chance.random() < 0.8 else round(1000 * time)
            odd = chance.choice(ODD_FIELDS) if chance.random() < 0.03 else {}
            yield {"time": stamp, field: {item: value}} | odd, START + second + place / 1000


def encoded(message, number):
    text = json.dumps(message).encode()
    return (msgpack.packb(message), text, b"\0\0\0\0\7" + text)[number % 3]


@pytest.mark.parametrize("seed", range(15))
def test_each_message_that_it_takes_leaves_the_same_state_and_has_no_problem(tmp_path, seed):
    (tmp_path / "tags.csv").write_text(TAGS)
    setup = plant_setup(tmp_path, '[telemetry]\ntags = "tags.csv"\n' + SETTINGS[seed % 3] + DEVICES)
    long, short = MarketState(), MarketState()
    forecast = netload(-60, 200, 1250, -60, wind={"mean": [120] * 200, "std": [8] * 200})
    for state in (long, short):
        assert apply_record(state, setup, "small.netload", encoded(forecast, 0), START) == []
    shortcut, taken = Shortcut(setup, short), []
    for number, (message, sent_at) in enumerate(feed(seed, 30 if seed < 3 else 80)):
        given = (setup, "small.telemetry", data := encoded(message, number), sent_at, sent_at)
        problems = apply_record(long, *given)
        taken.append(shortcut.take(data, sent_at))
        if not taken[-1]:
            shortcut.forget()
        assert problems == ([] if taken[-1] else apply_record(short, *given)), message
        assert comparable(short) == comparable(long), message
    assert sum(taken) > len(taken) / 5


def test_the_long_way_has_no_step_that_the_short_way_has_not_allowed_for():
    """If this fails, give the new step its like in shortcut.py and its case in the feed above."""
    source = inspect.getsource(accept) + inspect.getsource(_Screening.problems)
    assert set(re.findall(r"\b(?:note|close|learn|doubtful|_check|_find)_\w+", source)) == {
        *("note_gap", "note_units", "note_starts", "note_prices", "close_interval", "learn_from"),
        *("_check_units", "_check_series", "_check_set_points", "_check_stored_energy"),
        *("_check_dropout", "_find_returns", "doubtful_prices"),
        *("note_reading", "note_balance", "note_witness", "note_switches"),
    }
    sent = {name for message, _ in feed(0, 40) for name in message}
    assert {one.name for one in fields(Readings)} - sent == {"as_of"}


def comparable(state):
    """The model's arrays do not compare, and only the long way can change them."""
    detours = [replace(one, state=comparable(one.state)) for one in state.detours]
    return replace(state, learned=state.learned is None, detours=detours)
