"""Threads share one store of regions, and only the holder of its lock writes to it."""

import time

import numpy as np
import pytest

from lmpcast.engine.dictionary.dictionary import Dictionary
from lmpcast.engine.dictionary.store import INDEX_LOAD, LOCK, Store
from lmpcast.formats.snapshots import read_snapshot, write_snapshot
from tests.support.grids import loads_at, make_market, triangle
from tests.support.judge import assert_same_answers
from tests.support.random_grids import Study

NET_LOAD = loads_at(2, np.linspace(-21, 450, 120).reshape(40, 3), 3)
STUDY = Study(make_market(triangle(0.2)), NET_LOAD, np.zeros(2))


def bytes_of(store):
    arena, *index = store
    return [part.tobytes() for part in (arena.ints, *index)]


class OtherWriter:
    """Stands for a thread that holds the lock. It finishes when this thread waits for it."""

    def __init__(self, store):
        store.shared[LOCK] = 1
        self.store, self.before, self.was_disturbed = store, bytes_of(store), None

    def finish(self, *_):
        if self.was_disturbed is None:
            self.was_disturbed = bytes_of(self.store) != self.before
            self.store.shared[LOCK] = 0


@pytest.fixture
def restored():
    taught = Dictionary(1)
    for _ in range(2):
        STUDY.run(dictionary=taught)
    return read_snapshot(write_snapshot(taught), 1)


def test_saved_regions_wait_for_another_writer_and_are_all_restored(restored, monkeypatch):
    other = OtherWriter(restored.store)
    monkeypatch.setattr(time, "sleep", other.finish)
    restored.open(STUDY.market.model.program)
    other.finish()
    assert not other.was_disturbed
    stats = STUDY.checked(dictionary=restored).stats
    assert stats.hits == stats.dispatches


def test_program_stays_known_while_its_regions_are_restored(restored, monkeypatch):
    program, saved, seen = STUDY.market.model.program, restored.regions, []
    other = OtherWriter(restored.store)

    def look_and_finish(_):
        seen.append((restored.knows(program.fingerprint), restored.regions))
        other.finish()

    monkeypatch.setattr(time, "sleep", look_and_finish)
    restored.open(program)
    assert seen == [(True, saved)]


def test_samples_are_answered_without_waiting_or_writing_while_another_thread_writes():
    dictionary = Dictionary(1)
    other = OtherWriter(dictionary.store)
    assert_same_answers(STUDY.run(dictionary=dictionary), STUDY.run())
    other.finish()
    assert not other.was_disturbed


@pytest.mark.parametrize("size", [0, 1 << 12, 1 << 18])
def test_index_keeps_each_key_once_while_it_grows_and_until_it_is_full(size):
    store, rng = Store.empty(size), np.random.default_rng(0)
    room, keys = int(INDEX_LOAD * store.buckets[1]), rng.integers(1, 2**63, 2000).astype(np.uint64)
    for count in [*range(40), len(keys)]:
        store.add_links(keys[:count], np.arange(count))
        listed, places = store.list_entries()
        assert sorted(places) == list(range(min(count, room)))
        assert (listed == keys[places]).all()
