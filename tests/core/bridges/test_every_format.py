"""What holds for all the formats alike."""

import random

import pytest

from lmpcast.core.messages import limits
from lmpcast.core.messages.codec import encode
from lmpcast.core.messages.problems import rejection_message
from lmpcast.core.runner.telemetry_files import load_points, load_telemetry
from lmpcast.engine.errors import InputError
from tests.support.bridges import FEED, WRITERS, Reading, as_bytes, own, write_bridged_market
from tests.support.markets import AT, START, scan
from tests.support.mutations import damaged, mutated

BRIDGES = [name for name in WRITERS if name != "own"]
FORMAT_OF = {name: "telegraf" if "telegraf" in name else name for name in BRIDGES}
SOURCES = """
[[telemetry.sources]]
topic = "plant"
format = "sparkplug"

[[telemetry.sources]]
topic = "historian"
format = "rows"
good_quality = [192]
"""


def everything(read, messages):
    return sorted((point for one in messages for point in read.sound(one)), key=str)


def write_file(folder, messages):
    (path := folder / "feed.txt").write_bytes(b"\n".join(map(as_bytes, messages)))
    return path


def random_feed(chance):
    values = {
        **dict.fromkeys(("G2", "LOAD", "WIND", "DLR"), lambda: chance.uniform(1, 150)),
        "G1": lambda: chance.randrange(200_000),
        "BRK": lambda: chance.random() < 0.5,
        "PRICE": lambda: chance.uniform(-500, 500),
    }
    feed = [Reading(START - 1000, "G2", 1.0)]
    for ms in chance.sample(range(-(10**5), 10**5), 20):
        for tag in chance.sample(list(values), chance.randint(1, 4)):
            time = (int(START) * 1000 + ms) / 1000
            feed.append(Reading(time, tag, values[tag](), chance.random() < 0.8))
    return feed


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", BRIDGES)
def test_any_feed_gives_the_points_of_our_own_format(decoding, name, seed):
    feed, (settings, write) = random_feed(random.Random(seed)), WRITERS[name]
    meant = everything(decoding(), own(feed))
    assert len(meant) == len(feed)
    assert everything(decoding(settings), write(feed)) == meant


@pytest.mark.parametrize("name", BRIDGES)
def test_a_file_gives_the_same_run_as_one_in_our_own_format(lmpcast, tmp_path, name):
    def run(settings, write):
        market, path = write_bridged_market(tmp_path, settings), write_file(tmp_path, write(FEED))
        return lmpcast("forecast", market, "--at", AT, "--telemetry", path, "--json").json

    ours, theirs = run(*WRITERS["own"]), run(*WRITERS[name])
    assert theirs["run"]["inputs"]["generation"] == {"1": 82, "2": 8.5}
    assert theirs["run"]["run_id"] == ours["run"]["run_id"]
    assert theirs["intervals"] == ours["intervals"]


@pytest.mark.parametrize("name", WRITERS)
def test_what_the_feed_command_sends_is_read_in_any_market(decoding, tmp_path, name):
    settings, write = WRITERS[name]
    read = decoding(settings)
    meant = everything(read, own(FEED))
    for messages in (write(FEED), own(FEED), [{"schema": None, "payload": m} for m in write(FEED)]):
        sent = load_telemetry(write_file(tmp_path, messages), read.setup)
        assert everything(read, [encode(one, "json") for one in sent]) == meant
    read.sound(scan())
    assert read.last.points == [(START, {})]


def test_even_where_the_paths_would_fit_it(decoding):
    read = decoding('format = "json"\npaths = { value = "*", time = "time" }')
    assert read.sound(scan(series={"load": 9})) == [(0, "series", "load", 9)]


@pytest.mark.parametrize("sent", [name for name in BRIDGES if name != "described"])
@pytest.mark.parametrize("expected", WRITERS)
def test_a_wrong_shape_is_rejected_with_the_format_that_it_looks_like(decoding, expected, sent):
    read, message = decoding(WRITERS[expected][0]), WRITERS[sent][1](FEED)[0]
    if FORMAT_OF.get(expected) == FORMAT_OF[sent]:
        assert read.sound(message)
        return
    for one in (message, *message[:1]) if isinstance(message, list) else [message]:
        assert f'set format = "{FORMAT_OF[sent]}" under [telemetry]' in read.problem(one)
        assert read.last.points == []


def test_so_is_a_file_and_a_bad_line_is_named(decoding, tmp_path):
    (lines,) = WRITERS["telegraf-lines"][1](FEED)
    with pytest.raises(InputError, match=r"feed\.txt: line 1: it looks like Influx line protocol"):
        load_points(write_file(tmp_path, [lines]), decoding().setup, None)
    with pytest.raises(InputError, match=r"feed\.txt: line 13: 'oops' is not line protocol"):
        path = write_file(tmp_path, [lines, "oops"])
        load_points(path, decoding('format = "telegraf"').setup, None)


def test_an_unknown_shape_is_rejected_with_its_keys(decoding):
    problem = decoding('format = "rows"').problem({"time": AT, "point": "G2", "v": 7})
    assert "its keys are 'time', 'point', 'v'; another shape can be described with" in problem


def test_each_topic_has_its_own_format_and_a_file_may_mix_them(decoding, tmp_path):
    read = decoding(SOURCES)
    plant, historian = WRITERS["sparkplug"][1](FEED[:4])[0], WRITERS["rows"][1](FEED[4:])[0]
    assert len(read.sound(plant, topic="plant") + read.sound(historian, topic="historian")) == 11
    assert read(plant, topic="historian") == []
    assert "under [[telemetry.sources]]" in read.problems[0]
    assert list(read.setup.settings.input_roles.items())[-1] == ("historian", "telemetry")
    sent = load_telemetry(write_file(tmp_path, [plant, historian]), read.setup)
    assert everything(read, sent) == everything(read, own(FEED))


def test_settings_that_only_decode_leave_the_fingerprint(decoding):
    others = (SOURCES, 'timezone = "UTC"\n[schema_registry]\nurl = "http://127.0.0.1:8081"')
    every = [*(settings for settings, _ in WRITERS.values()), *others]
    assert len({decoding(settings).setup.fingerprint for settings in every}) == 1


def test_fields_that_we_do_not_use_are_named(decoding, tmp_path, caplog):
    read, message = decoding(), scan(series={"load": 9}, frequency=50.0, Volts={"1": 5})
    assert read.values(message) == [9]
    assert read.last.unused == ("frequency", "Volts")
    load_points(write_file(tmp_path, [message, message]), read.setup, None)
    assert caplog.text.count("these fields are not used: 'frequency', 'volts'") == 1
    read(scan(**{f"{'x' * 500}{n}"[::-1]: 1 for n in range(500)}))
    assert (len(read.last.unused), max(map(len, read.last.unused))) == (50, 100)


def test_the_limits_hold_in_any_format(decoding):
    read = decoding('format = "telegraf"')
    assert "too_large: it has 500,001 lines" in read.problem(
        "a" + "\n" * (limits.MAX_CONTAINERS + 1)
    )
    deep = "[" * 20 + "]" * 20
    for message in (deep, {"schema": None, "payload": deep}):
        assert "nest too deep" in read.problem(message)


@pytest.mark.parametrize("name", WRITERS)
def test_no_damage_crashes_a_decoder_or_gives_a_point_that_is_no_float(decoding, name):
    settings, write = WRITERS[name]
    read, chance = decoding(settings), random.Random(0)
    topic = {"groupId": "a", "edgeNodeId": "b", "deviceId": "c"}
    field = {"field": "time", "type": "bytes", "name": "org.apache.kafka.connect.data.Decimal"}
    struct = {"type": "struct", "fields": [field | {"parameters": {"scale": "2"}}]}
    schemas = [struct, {"type": "array", "items": struct}, {"type": "map", "values": struct}]
    sound = write(FEED[-3:])[0]
    if name == "sparkplug":
        kinds = ("NBIRTH", "DDATA", "NDEATH")
        sound = [sound, *({"topic": topic | {"type": kind}, "payload": sound} for kind in kinds)]
    for _ in range(1500):
        message = sound
        if chance.random() < 0.2:
            message = {"schema": chance.choice(schemas), "payload": sound}
        if isinstance(message, str):
            read(damaged(damaged(message.encode(), chance) + b" ", chance))
        else:
            read(mutated(message, chance))
        for time, values in read.last.points:
            assert all(values.values())
            assert {type(x) for row in values.values() for x in (time, *row.values())} <= {float}
        if read.last.problems:
            rejection = rejection_message("small", read.last.problems, "topic", 0, 0)
            assert len(encode(rejection, "msgpack")) < 20_000
        assert encode({"aliases": read.aliases, "unused": read.last.unused}, "msgpack")
