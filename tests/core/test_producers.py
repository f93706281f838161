"""Messages as other people's producers write them."""

import json
import struct

import msgpack
import pytest

from tests.support.feed import Feed
from tests.support.markets import AT, START, netload, scan, schedule

FORMS = [int, float, lambda t: int(t) * 1000, lambda t: t * 1e3, lambda t: str(int(t) * 1000)]
PREFIX = struct.pack(">bI", 0, 100_123)
OFFER = {"generator": 1, "price": 24}


def dated(form):
    timed = OFFER | {"start": form(START + 300), "end": form(START + 600)}
    return [
        netload() | {"issued_at": form(START), "start": form(START)},
        {"issued_at": form(START), "offers": [timed]},
        {"time": form(START), "generation": {"1": 80}},
    ]


@pytest.mark.parametrize("form", FORMS)
def test_times_may_be_epoch_seconds_or_milliseconds(setup, form):
    plan = schedule(offers=[OFFER | {"start": 5, "end": 10}])
    feed, usual = (
        Feed(setup, *dated(form)),
        Feed(setup, netload(), plan, scan(generation={"1": 80})),
    )
    assert (feed.problems, feed.inputs.run_id) == ([], usual.inputs.run_id)


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_so_may_those_in_files(forecast, form):
    _, plan, telemetry = dated(form)
    run = forecast("--json", schedule=plan, telemetry=telemetry).json
    assert [one["lmp"]["mean"][0] for one in run["intervals"]] == [20, 24, 20]
    assert (run["run"]["as_of"], run["run"]["inputs"]["generation"]["1"]) == (AT, 80)


def test_milliseconds_are_kept(setup):
    feed = Feed(setup, netload())
    assert feed.send_bytes(msgpack.packb({"time": int(START) * 1000 + 250})) == []
    assert feed.inputs.as_of == START + 0.25


@pytest.mark.parametrize(
    "time", [0, -START, 46174.75, 20260601, 202606011800, START * 1e6, 10**400]
)
def test_a_number_that_is_neither_is_refused_and_not_guessed_at(setup, time):
    (problem,) = Feed(setup, netload(), {"time": time}).problems
    assert problem.reason == "malformed" and "neither seconds nor milliseconds" in problem.detail


@pytest.mark.parametrize("schema", [1, 123, 0x7B7B, 100_123])
def test_json_is_read_behind_a_schema_registry_prefix(setup, schema):
    feed, prefix = Feed(setup), struct.pack(">bI", 0, schema)
    assert feed.send_bytes(prefix + json.dumps(netload()).encode(), "netload") == []
    assert feed.send_bytes(prefix + json.dumps(scan(generation={"1": 80}), indent=1).encode()) == []
    assert feed.inputs.generation[0] == 80


@pytest.mark.parametrize("encoding", ["utf-16-be", "utf-32-be"])
def test_json_that_starts_with_a_zero_byte_of_its_own_is_still_read(setup, encoding):
    assert Feed(setup).send_bytes(json.dumps(scan()).encode(encoding)) == []


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (PREFIX + b"\x28" + AT.encode() + b"\x00", "schema id 100123, but no JSON"),
        (PREFIX + b"\x7b\x02\x04", "Avro and Protobuf are not read"),
        (PREFIX + b"\x00\x0a\x14" + AT.encode(), "Avro and Protobuf are not read"),
        (b"\x08\xa0\xa1\xf7\xd0\x06", "Avro and Protobuf are not read"),
        (b"Obj\x01\x04\x14avro.codec", "it is Avro"),
        (b"\xc3\x01" + bytes(9), "it is Avro"),
        (PREFIX + b'{"time": ', "nor JSON: Expecting value"),
    ],
)
def test_avro_and_protobuf_are_refused_by_name(setup, data, words):
    (problem,) = Feed(setup).send_bytes(data)
    assert problem.reason == "undecodable" and words in problem.detail


@pytest.mark.parametrize("role", ["telemetry", "netload", "schedule"])
def test_a_tombstone_is_passed_over(setup, role):
    feed = Feed(setup, netload(), scan())
    assert feed.runs()
    assert feed.send_bytes(None, role) == [] and not feed.runs()
