from dataclasses import replace

import msgpack
import pytest

from lmpcast.core.state.checkpoint import (
    Checkpoint,
    CheckpointError,
    Layout,
    checkpoint_records,
    newest_checkpoint,
)
from lmpcast.core.state.model import MarketState
from lmpcast.core.state.runs import due_run, record_run, run_inputs
from lmpcast.core.state.updates import apply_netload, apply_schedule, apply_telemetry
from tests.support import DATA
from tests.support.markets import START, netload, scan, schedule

VERSION_1 = DATA / "checkpoint-v1.msgpack"
OFFSETS = {"small.telemetry": {0: 7, 1: 2}, "small.netload": {0: 1}}


@pytest.fixture
def checkpoint(setup):
    state = MarketState()
    apply_netload(state, setup, netload(load=100 / 3), START)
    points = {"generation": {"1": 80.5}, "series": {"wind": 9}, "branch_in_service": {"3": False}}
    apply_telemetry(state, setup, scan(0.01, **points), START)
    apply_telemetry(state, setup, scan(-1, lmp={"1": 20}), START)
    apply_telemetry(state, setup, scan(0.01, rating={"1": 70, "2": None}), START)
    apply_telemetry(state, setup, scan(9999, generator_in_service={"2": False}), START)
    plan = schedule(
        offers=[
            {"generator": 1, "segments": [[50, 20], [200, 30]]},
            {"generator": 2, "price": 40, "quadratic": 0.1, "end": 60},
        ],
        commitment=[{"generator": 2, "on": False, "start": 10}],
        ratings=[{"branch": 3, "mw": 1}],
        outages=[{"branch": 1, "withdraw": True}],
    )
    assert apply_schedule(state, setup, plan, START) == []
    record_run(state, run_inputs(state, setup))
    return Checkpoint(4, Layout.of(setup), OFFSETS, state)


@pytest.mark.parametrize("limit", [200, 1_000_000])
def test_a_checkpoint_comes_back_whole_from_records_that_fit(setup, checkpoint, limit):
    records = checkpoint_records("small", checkpoint, limit)
    assert max(len(value) for _, value in records) <= limit
    restored = newest_checkpoint("small", records[::-1])
    assert restored == checkpoint
    assert due_run(restored.state, setup) is None


def test_a_half_written_checkpoint_leaves_the_one_before_even_after_compaction(checkpoint):
    whole = checkpoint_records("small", checkpoint, 200)
    half = checkpoint_records("small", replace(checkpoint, sequence=5), 200)[:-1]
    compacted = list(dict(whole + half).items())
    assert newest_checkpoint("small", compacted[::-1]) == checkpoint


def test_records_of_other_keys_are_passed_over(checkpoint):
    assert newest_checkpoint("other", checkpoint_records("small", checkpoint, 200)) is None


def test_a_checkpoint_of_version_1_stays_readable(checkpoint):
    restored = newest_checkpoint("small", [(b"small/0/1", VERSION_1.read_bytes())])
    assert (restored.layout, restored.offsets) == (checkpoint.layout, OFFSETS)
    newer = {"last_run": None, "doubts": {}, "meters": {}, "first_output_at": None}
    newer |= {"held_times": [], "prices": None, "switches": {}}
    assert replace(restored.state, **newer) == replace(checkpoint.state, **newer)
    assert restored.state.scans == {START: {"wind": [(START + 0.6, 9)]}}
    assert restored.state.last_run.topology.branches == {2: False}


def test_what_version_1_had_learned_stays_whole_and_goes_on(setup):
    """From a hundred scans of a load that rises by 0.1 MW an interval, and a steady wind."""
    data = VERSION_1.with_name("checkpoint-v1-learned.msgpack").read_bytes()
    state = newest_checkpoint("small", [(b"small/0/1", data)]).state
    assert state.learned.innovations.codes.shape == (97, 2)
    assert state.learned.motion.value.tolist() == pytest.approx([109.6, 10])
    assert state.learned.usual.all_readings.tolist() == [96, 96]
    assert apply_telemetry(state, setup, scan(500, series={"load": 110, "wind": 10}), START) == []
    assert run_inputs(state, setup).learned.usual.all_readings.tolist() == [100, 100]


@pytest.mark.parametrize(
    ("change", "cause"), [({"version": 2}, "its version is 2"), ({"data": b"junk"}, "damaged")]
)
def test_an_unreadable_checkpoint_is_an_error_and_not_a_fresh_start(change, cause):
    value = msgpack.packb(msgpack.unpackb(VERSION_1.read_bytes()) | change)
    with pytest.raises(CheckpointError, match=cause):
        newest_checkpoint("small", [(b"small/0/1", value)])
