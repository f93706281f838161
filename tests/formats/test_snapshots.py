"""A snapshot brings the regions back, and a bad one is refused or changes no answer."""

import hashlib
import zlib

import msgpack
import numpy as np
import pytest

from lmpcast.engine.dictionary.dictionary import Dictionary
from lmpcast.engine.errors import SnapshotError
from lmpcast.formats.snapshots import MAGIC, VERSION, read_snapshot, write_snapshot
from tests.support import DATA
from tests.support.grids import loads_at, make_market, triangle
from tests.support.judge import assert_same_answers
from tests.support.random_grids import Study, full_study

# `write_snapshot(taught())`, by the first release. Never write it again.
VERSION_1 = DATA / "dictionary-v1.snapshot"
NET_LOAD = loads_at(2, np.linspace(-21, 450, 120).reshape(40, 3), 3)
STUDIES = [Study(make_market(triangle(q)), NET_LOAD, np.zeros(2)) for q in (0.0, 0.2)]


def taught():
    dictionary = Dictionary()
    for study in STUDIES * 2:
        study.run(dictionary=dictionary)
    return dictionary


@pytest.fixture(scope="module")
def snapshot():
    return write_snapshot(taught())


def assert_no_misses(dictionary):
    for study in STUDIES:
        result = study.checked(dictionary=dictionary)
        assert result.stats.hits == result.stats.dispatches


@pytest.mark.slow
def test_round_trip_leaves_no_misses(snapshot):
    assert_no_misses(read_snapshot(snapshot))


def test_file_of_version_1_still_opens_with_its_regions_usable():
    assert_no_misses(read_snapshot(VERSION_1.read_bytes()))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_restored_dictionary_hits_as_often_as_the_one_saved(seed):
    study, saved = full_study(seed, paths=40), Dictionary()
    study.run(dictionary=saved)
    restored = read_snapshot(write_snapshot(saved))
    assert study.run(dictionary=restored).stats.hits == study.run(dictionary=saved).stats.hits


@pytest.mark.slow
def test_regions_of_a_market_not_run_since_are_saved_again(snapshot):
    dictionary = read_snapshot(snapshot)
    STUDIES[0].run(dictionary=dictionary)
    assert_no_misses(read_snapshot(write_snapshot(dictionary)))


@pytest.mark.slow
def test_snapshot_of_another_market_gives_no_head_start(snapshot):
    study = Study(make_market(triangle(0.21)), NET_LOAD, np.zeros(2))
    assert study.checked(dictionary=read_snapshot(snapshot)).stats.hits == study.run().stats.hits


@pytest.mark.parametrize("memory_mb", [0, 0.001])
def test_snapshot_may_be_larger_than_the_memory_allowed(snapshot, memory_mb):
    dictionary = read_snapshot(snapshot, memory_mb)
    assert_same_answers(STUDIES[1].run(dictionary=dictionary), STUDIES[1].run())


def test_every_cut_and_every_flipped_bit_is_refused(snapshot):
    for place, byte in enumerate(snapshot):
        flipped = snapshot[:place] + bytes([byte ^ 1 << place % 8]) + snapshot[place + 1 :]
        for damaged in (snapshot[:place], flipped):
            with pytest.raises(SnapshotError):
                read_snapshot(damaged)


def sealed(programs, version=VERSION):
    body = zlib.compress(msgpack.packb(programs))
    return MAGIC + version.to_bytes(4, "little") + hashlib.sha256(body).digest() + body


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"interval_start,series,mean,std\n", "not a dictionary snapshot"),
        (sealed([], VERSION + 1), f"format version {VERSION + 1}"),
        (sealed([])[:-1], "damaged or cut short"),
        (sealed(7), "malformed"),
        (sealed([{"fingerprint": "0"}]), "malformed"),
    ],
    ids=["foreign", "newer", "truncated", "no programs", "no arrays"],
)
def test_refusal_names_the_cause(data, cause):
    with pytest.raises(SnapshotError, match=cause):
        read_snapshot(data)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("field", "size"),
    [
        ("column_states", 1),
        ("priced_state", 1),
        ("priced_slot", 8),
        ("priced_y", 8),
        ("row_ids", 8),
        ("trail_region", 8),
    ],
)
def test_wrong_regions_under_a_right_checksum_change_no_answer(snapshot, field, size, seed):
    programs, rng = msgpack.unpackb(zlib.decompress(snapshot[44:])), np.random.default_rng(seed)
    for program in programs:
        program[field] = rng.permutation(np.frombuffer(program[field], f"i{size}")).tobytes()
    dictionary = read_snapshot(sealed(programs))
    for study in STUDIES:
        assert_same_answers(study.run(dictionary=dictionary), study.run())
