"""The regions' home, shared by all threads and all of a dictionary's programs.

One hash index finds a region by its own key, and by the search keys that are linked to it.

A store only grows, and a record is whole before its key is published, so readers take no lock.
Every writer holds the store's one lock. Eviction builds a new store between runs.
"""

import mmap
import time
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numba.core.types import intp, uint64
from numba.extending import intrinsic

from lmpcast.engine.arrays import Ints, Keys
from lmpcast.engine.dictionary.record import KEY, PROGRAM, SIZE, Arena, as_arena
from lmpcast.engine.jit import inlined, kernel, routine
from lmpcast.engine.simd import prefetch

ABSENT = -1
FEW_REGIONS = 256  # up to so many, a search that runs out of links tries them all
INDEX_LOAD = 0.75  # of the buckets at most, so that probes stay short
FETCHED_WORDS = 112  # of a record that is found: its first lines then come from memory together
WORDS, ENTRIES = 0, 1  # entries of Store.used
LOCK, REGIONS, FEW_END = range(3)  # of Store.shared; the last is where the first few regions end


class Store(NamedTuple):
    arena: Arena
    keys: Keys  # open addressing; 0 is empty
    places: Ints
    sighted: Keys  # regions met once and not admitted, as many as are not yet overwritten
    used: Ints
    shared: Keys  # read and written atomically

    @classmethod
    def empty(cls, size: int) -> "Store":
        """A store of `size` bytes in all. Pages that it never fills take no memory."""
        buckets = 1 << max((size // 128).bit_length() - 1, 3)
        return cls(
            arena=as_arena(_untouched(max((size - 20 * buckets) // 8, 0), np.float64)),
            keys=_untouched(buckets, np.uint64),
            places=_untouched(buckets, np.int64),
            sighted=_untouched(buckets // 2, np.uint64),
            used=np.zeros(2, np.int64),
            shared=np.zeros(3, np.uint64),
        )

    def list_places(self) -> Ints:
        """The starts of all records, oldest first."""
        places = np.empty(int(self.shared[REGIONS]), np.int64)
        _list_places(self.arena.ints, self.shared, places)
        return places

    def add_regions(self, source: Arena, places: Ints) -> Ints:
        """Copies these records in. Returns their new places, or ABSENT where there is no room."""
        places = places.copy()
        while not _try_to_append(self, source, places):
            time.sleep(0)  # the lock's holder has little to do, so giving way to it is enough
        return places

    def add_links(self, keys: Keys, places: Ints) -> None:
        while not _try_to_link(self, keys, places):
            time.sleep(0)


def _untouched(words: int, dtype: type) -> Any:
    """Zeros in fresh pages. numpy may take used ones, and spend longer clearing them than a short
    run takes."""
    pages = mmap.mmap(-1, 8 * words + 1, access=mmap.ACCESS_COPY)
    with suppress(AttributeError, OSError):  # a search jumps about, which small pages slow down
        pages.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(pages, dtype, words)


def _emit_atomic(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """A load, or with a third argument an exchange. numba has neither on the CPU."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    address = builder.gep(array.data, [arguments[1]])
    if len(arguments) == 2:
        return builder.load_atomic(address, "acquire", 8)
    return builder.atomic_rmw("xchg", address, arguments[2], "acq_rel")


atomic_load: Any = intrinsic(lambda _, keys, at: (uint64(keys, intp), _emit_atomic))
atomic_exchange: Any = intrinsic(lambda _, keys, at, to: (uint64(keys, intp, uint64), _emit_atomic))


@inlined
def _home(key: np.uint64, buckets: int) -> int:
    return int(np.int64(key >> np.uint64(24)) & (buckets - 1))


@inlined
def find(store: Store, key: np.uint64, program: int) -> int:
    bucket = _home(key, len(store.keys))
    prefetch(store.places, bucket)
    while True:
        found = atomic_load(store.keys, bucket)
        if found == np.uint64(0):
            return ABSENT
        if found == key:
            place = int(store.places[bucket])
            for word in range(0, FETCHED_WORDS, 8):
                prefetch(store.arena.ints, place + word)
            return place if store.arena.ints[place + PROGRAM] == program else ABSENT
        bucket = (bucket + 1) & (len(store.keys) - 1)


@inlined
def _index_has_room(store: Store) -> bool:
    return bool(store.used[ENTRIES] < INDEX_LOAD * len(store.keys))


@inlined
def _enter(store: Store, key: np.uint64, place: int) -> None:
    bucket = _home(key, len(store.keys))
    while store.keys[bucket] != np.uint64(0):
        if store.keys[bucket] == key:
            return
        bucket = (bucket + 1) & (len(store.keys) - 1)
    if _index_has_room(store):
        store.places[bucket] = place
        store.used[ENTRIES] += 1
        atomic_exchange(store.keys, bucket, key)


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


@inlined
def next_of_few(store: Store, after: int, program: int) -> int:
    """While regions are few: the program's next, oldest first, which is roughly likeliest first."""
    ints, end = store.arena.ints, int(np.int64(atomic_load(store.shared, FEW_END)))
    place = 0 if after == ABSENT else after + int(ints[after + SIZE])
    while place < end and ints[place + PROGRAM] != program:
        place += ints[place + SIZE]
    return place if place < end else ABSENT


@inlined
def _try_lock(store: Store) -> bool:
    return bool(atomic_exchange(store.shared, LOCK, np.uint64(1)) == np.uint64(0))


@inlined
def _unlock(store: Store) -> None:
    atomic_exchange(store.shared, LOCK, np.uint64(0))


@kernel
def _try_to_append(store: Store, source: Arena, places: Ints) -> bool:
    if not _try_lock(store):
        return False
    for i in range(len(places)):
        places[i] = _append(store, source, places[i])
    _unlock(store)
    return True


@kernel
def _try_to_link(store: Store, keys: Keys, places: Ints) -> bool:
    if not _try_lock(store):
        return False
    for i in range(len(keys)):
        _enter(store, keys[i], places[i])
    _unlock(store)
    return True


@inlined
def offer(store: Store, source: Arena, at: int, program: int, search_key: np.uint64) -> int:
    """Stores a region if it is new, and links the search key to it. Returns its place, or ABSENT.

    Once the store is half full a region must be met twice, which keeps one-off regions out.
    A search that finds another thread writing does not wait, as the store is only a cache.
    """
    if not _try_lock(store):
        return ABSENT
    key = source.keys[at + KEY]
    place = find(store, key, program)
    if place == ABSENT:
        bucket = _home(key, len(store.sighted))
        if 2 * store.used[WORDS] < len(store.arena.ints) or store.sighted[bucket] == key:
            source.ints[at + PROGRAM] = program
            place = _append(store, source, at)
        else:
            store.sighted[bucket] = key
    if place != ABSENT and search_key != np.uint64(0):
        _enter(store, search_key, place)
    _unlock(store)
    return place


@kernel
def _list_places(words: Ints, shared: Keys, places: Ints) -> None:
    atomic_load(shared, REGIONS)  # the records that were counted are then whole for this thread
    place = 0
    for region in range(len(places)):
        places[region] = place
        place += words[place + SIZE]
