"""However a feed's points are packed into messages, and wherever the daemon restarts, it gives the
same runs, doubts and scores."""

import json
import random
from itertools import groupby

import msgpack
import pytest

from lmpcast.core.runner.forecaster import make_run
from lmpcast.core.state.runs import due_run
from lmpcast.engine.dictionary.dictionary import Dictionary
from tests.support.feed import Feed
from tests.support.markets import START, netload, schedule
from tests.support.plant import LOADS, OUTPUTS, plant_setup

SETTINGS = (
    "",
    "[telemetry]\nby_exception = true\n",
    '[uncertainty]\nmodel = "independent"\nprice_cap = 900\n',
)
DEVICES = """
[output]
all_flows = true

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

[[hubs]]
name = "hub"
buses = [1, 3]
"""
USUAL = {("generation", unit): mw for unit, mw in OUTPUTS.items()} | {
    ("series", name): mw for name, mw in LOADS.items()
}
PLACES = ("1", "2", "3", "hub")
SCANS = 50


def points_of_a_scan(chance, levels, second):
    points = [
        (*point, level if chance.random() < 0.2 else level * chance.gauss(1, 0.002))
        for point, level in levels.items()
    ]
    points += [("set_point", unit, mw + second // 300 % 3) for unit, mw in OUTPUTS.items()]
    points += [("generator_in_service", "5", chance.random() < 0.95)]
    points += [("branch_in_service", "2", True), ("rating", "1", chance.choice([None, 2000]))]
    points += [("stored_energy", "b", chance.choice([5] + 9 * [30])), ("storage_output", "b", 1)]
    points += [("flow", line, 100 + second // 60 % 7) for line in ("1", "2")]
    points += [("bus_load", "3", levels["series", "load"] * chance.gauss(1, 0.002))]
    return [
        (field, item, {"quality": "bad"} if chance.random() < 0.02 else value)
        for field, item, value in points
        if chance.random() < 0.97
    ]


def prices_of_an_interval(chance, second):
    if chance.random() < 0.1:
        return [("lmp", place, 0) for place in PLACES]
    price = 40 + second // 300 % 7
    return [("shadow_price", limit, second // 300 % 2) for limit in ("1", "2/1")] + [
        ("lmp", place, chance.choice([price + at] * 30 + [1e6])) for at, place in enumerate(PLACES)
    ]


def bursts(seed):
    """Lists of (time, field, item, value), with glitches, trips, late prices and bad clocks."""
    chance, second, ahead, levels = random.Random(seed), 0.0, 0, USUAL
    pace, spread = [60, 150, 4, 300][seed % 4], chance.choice([0, 0, 0.01])
    delay = chance.choice([0, 0, 1200])
    for _ in range(SCANS):
        second += pace * (6 if chance.random() < 0.02 else 1)
        if chance.random() < 0.05:
            ahead = chance.choice([12 * pace, 4 * pace, -400, -3600])
        elif chance.random() < 0.12:
            point = chance.choice([*USUAL])
            glitch = USUAL | {point: USUAL[point] * chance.choice([0, 0.5, 0.8, 3])}
            levels = chance.choice([glitch, glitch, dict.fromkeys(USUAL, 0)])
        elif chance.random() < 0.4:
            levels, ahead = USUAL, 0
        time, points = START + second + ahead, points_of_a_scan(chance, levels, second)
        prices = prices_of_an_interval(chance, second - delay)
        if not delay:
            points += prices
        chance.shuffle(points)
        timed = [(time - spread * (len(points) - at), *point) for at, point in enumerate(points)]
        yield START + second, timed + [(time - delay, *price) for price in prices if delay]


def messages(points, chance=None):
    """One for each time, or cut and ordered at random."""
    for time, same in groupby(points, lambda point: point[0]):
        same = list(same)
        if chance:
            chance.shuffle(same)
        while same:
            count = chance.choice([1, 1, 2, 9]) if chance else len(same)
            message = {"time": time}
            for _, field, item, value in same[:count]:
                message.setdefault(field, {})[item] = value
            del same[:count]
            yield msgpack.packb(message) if chance and count == 1 else json.dumps(message).encode()


def play(setup, seed, made, chance=None, is_hasty=False):
    """A hasty daemon finds the input dry in the middle of scans, and takes them as they stand."""
    wind = {"mean": [120] * 400, "std": [8] * 400}
    feed = Feed(setup, netload(-120, 400, 1250, -120, wind=wind))
    runs, doubts, counted = [], [], []
    for number, (sent_at, points) in enumerate(bursts(seed)):
        if number == SCANS // 2:
            offer = schedule(offers=[{"generator": 4, "price": 47}])
            assert feed.apply(json.dumps(offer).encode(), "schedule") == []
        problems = []
        for data in messages(points, chance):
            problems += feed.apply(data, sent_at=sent_at)
            if is_hasty and chance.random() < 0.1:
                problems += feed.send()
            if chance and chance.random() < 0.03:
                counted += feed.tracker.scorer.first_scores
                feed.restart()
        problems += feed.send()
        doubts.append(sorted((one.reason, one.check, one.detail) for one in problems))
        if feed.state.as_of and (inputs := due_run(feed.state, setup)):
            runs.append((number, inputs.run_id, inputs.set_aside))
            if inputs.run_id not in made:
                made[inputs.run_id] = make_run(setup, inputs, made["dictionary"])
            feed.tracker.record_run(inputs)
            feed.tracker.scorer.remember(inputs, made[inputs.run_id])
    scorer, grid = feed.tracker.scorer, feed.tracker.scorer.book.grid
    counted = [(one.lead_minutes, one.runs) for one in counted + scorer.first_scores]
    means = {lead: one.tolist() for lead, one in scorer.book.means(300).items()}
    return runs, doubts, (scorer.book.recent, means, grid.recent, grid.means(300)), counted


@pytest.mark.parametrize("seed", range(12))
def test_any_packing_and_any_restart_give_the_same_runs_doubts_and_scores(tmp_path, seed):
    setup = plant_setup(tmp_path, SETTINGS[seed % 3] + DEVICES).overriding(samples=20)
    made = {"dictionary": Dictionary()}
    runs, doubts, scores, counted = whole = play(setup, seed, made)
    assert len(runs) > 3 and any(doubts) and (counted or seed % 4 == 2)
    assert any("findings" in made[run_id].run for _, run_id, _ in runs), "the grid is estimated"
    assert {one.quantity for one in scores[3]} == {
        "flow",
        "dispatch",
        "congestion",
    } or seed % 4 == 2
    assert play(setup, seed, made, random.Random(seed)) == whole

    hasty = play(setup, seed, made, random.Random(-seed), is_hasty=True)
    assert (hasty[0], hasty[2]) == (runs, scores)
    for early, final in zip(hasty[1], doubts, strict=True):
        assert {one[2].split(":")[0] for one in early} >= {one[2].split(":")[0] for one in final}
