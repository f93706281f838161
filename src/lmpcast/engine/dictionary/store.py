"""The regions' home, shared by all threads and all of a dictionary's programs.

One hash index finds a region by its own key, and by *trails*. A trail names a search so far: the
region it began with, then each failed test's verdict. It leads to the region that held the first
sample to get that far. Trails thus grow a search tree in which likely regions sit near the root:
the paper's Huffman search, learned as the samples come.

While a run is going the store only grows, and a record is whole before its key is published.
So readers take no lock, and every writer holds the store's one lock. Eviction builds a new
store between runs.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from lmpcast.engine.arrays import Ints, Keys
from lmpcast.engine.dictionary.atomic import atomic_exchange, atomic_load
from lmpcast.engine.dictionary.record import BOOK, KEY, SIZE, Arena, make_arena
from lmpcast.engine.jit import inlined, kernel, routine

ABSENT = -1
FEW_REGIONS = 256  # up to so many, a search that runs out of trail tries them all
WORDS, ENTRIES = 0, 1  # entries of Store.used
LOCK, REGIONS, FEW_END = range(3)  # of Store.shared; the last is where the first few regions end


class Store(NamedTuple):
    arena: Arena
    keys: Keys  # open addressing; 0 is empty
    places: Ints
    sighted: Keys  # regions met once and not admitted, as many as are not yet overwritten
    used: Ints
    shared: Keys  # read and written atomically


def make_store(size: int) -> Store:
    """A store of `size` bytes in all. Pages that it never fills take no memory."""
    slots = 1 << max((size // 128).bit_length() - 1, 3)
    return Store(
        arena=make_arena(max((size - 20 * slots) // 8, 0)),
        keys=np.zeros(slots, np.uint64),
        places=np.zeros(slots, np.int64),
        sighted=np.zeros(slots // 2, np.uint64),
        used=np.zeros(2, np.int64),
        shared=np.zeros(3, np.uint64),
    )


@inlined
def extend_trail(trail: np.uint64, region_key: np.uint64, verdict: int) -> np.uint64:
    mixed = (trail ^ (trail >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9) + region_key
    return (mixed + np.uint64(verdict) * np.uint64(0x9E3779B97F4A7C16)) | np.uint64(1)


@inlined
def _home(key: np.uint64, slots: int) -> int:
    return int(np.int64(key >> np.uint64(24)) & (slots - 1))


@inlined
def find(store: Store, key: np.uint64, book: int) -> int:
    slot = _home(key, len(store.keys))
    while True:
        found = atomic_load(store.keys, slot)
        if found == np.uint64(0):
            return ABSENT
        if found == key:
            place = int(store.places[slot])
            return place if store.arena.ints[place + BOOK] == book else ABSENT
        slot = (slot + 1) & (len(store.keys) - 1)


@inlined
def _index_has_room(store: Store) -> bool:
    return bool(4 * store.used[ENTRIES] < 3 * len(store.keys))


@inlined
def _enter(store: Store, key: np.uint64, place: int) -> None:
    slot = _home(key, len(store.keys))
    while store.keys[slot] != np.uint64(0):
        if store.keys[slot] == key:
            return
        slot = (slot + 1) & (len(store.keys) - 1)
    if _index_has_room(store):
        store.places[slot] = place
        store.used[ENTRIES] += 1
        atomic_exchange(store.keys, slot, key)


@kernel
def _enter_all(store: Store, trails: Keys, places: Ints) -> None:
    for i in range(len(trails)):
        _enter(store, trails[i], places[i])


@routine
def _append(store: Store, source: Arena, at: int) -> int:
    """Copies a record in and returns its place, or ABSENT where there is no room."""
    size, place = source.ints[at + SIZE], int(store.used[WORDS])
    if place + size > len(store.arena.ints) or not _index_has_room(store):
        return ABSENT
    target, words = store.arena.ints[place:], source.ints[at:]
    for word in range(size):
        target[word] = words[word]
    store.used[WORDS] += size
    _enter(store, source.keys[at + KEY], place)
    atomic_exchange(store.shared, REGIONS, store.shared[REGIONS] + np.uint64(1))
    end = place + size if store.shared[REGIONS] <= FEW_REGIONS else 0
    atomic_exchange(store.shared, FEW_END, np.uint64(end))
    return place


@kernel
def _append_all(store: Store, source: Arena, places: Ints) -> None:
    for i in range(len(places)):
        places[i] = _append(store, source, places[i])


def copy_regions(store: Store, source: Arena, places: Ints) -> Ints:
    """Copies these records in. Returns their new places, or ABSENT where there is no room."""
    places = places.copy()
    with _locked(store):
        _append_all(store, source, places)
    return places


def enter_trails(store: Store, trails: Keys, places: Ints) -> None:
    with _locked(store):
        _enter_all(store, trails, places)


@inlined
def next_of_few(store: Store, after: int, book: int) -> int:
    """While regions are few: the book's next, oldest first, which is roughly likeliest first."""
    ints, end = store.arena.ints, int(np.int64(atomic_load(store.shared, FEW_END)))
    place = 0 if after == ABSENT else after + int(ints[after + SIZE])
    while place < end and ints[place + BOOK] != book:
        place += ints[place + SIZE]
    return place if place < end else ABSENT


@kernel
def _try_lock(shared: Keys) -> bool:
    """A search that finds another thread writing does not wait: the store is only a cache."""
    return bool(atomic_exchange(shared, LOCK, np.uint64(1)) == np.uint64(0))


@kernel
def _unlock(shared: Keys) -> None:
    atomic_exchange(shared, LOCK, np.uint64(0))


@contextmanager
def _locked(store: Store) -> Iterator[None]:
    while not _try_lock(store.shared):
        time.sleep(0)  # the holder only copies a record, so giving way to it is enough
    try:
        yield
    finally:
        _unlock(store.shared)


@inlined
def lay_trail(store: Store, trail: np.uint64, place: int) -> None:
    if _try_lock(store.shared):
        _enter(store, trail, place)
        _unlock(store.shared)


@inlined
def admit(store: Store, scratch: Arena, book: int, trail: np.uint64) -> int:
    """Offers the scratch region, reached by `trail`. Returns its place, or ABSENT.

    Once the store is half full a region must be met twice, which keeps one-off regions out.
    """
    if not _try_lock(store.shared):
        return ABSENT
    key = scratch.keys[KEY]
    place = find(store, key, book)
    if place == ABSENT:
        slot = _home(key, len(store.sighted))
        if 2 * store.used[WORDS] < len(store.arena.ints) or store.sighted[slot] == key:
            scratch.ints[BOOK] = book
            place = _append(store, scratch, int(np.int64(0)))
        else:
            store.sighted[slot] = key
    if place != ABSENT and trail != np.uint64(0):
        _enter(store, trail, place)
    _unlock(store.shared)
    return place


@kernel
def _list_places(words: Ints, shared: Keys, places: Ints) -> None:
    atomic_load(shared, REGIONS)  # the records that were counted are then whole for this thread
    place = 0
    for region in range(len(places)):
        places[region] = place
        place += words[place + SIZE]


def list_places(store: Store) -> Ints:
    """The starts of all records, oldest first."""
    places = np.empty(int(store.shared[REGIONS]), np.int64)
    _list_places(store.arena.ints, store.shared, places)
    return places
