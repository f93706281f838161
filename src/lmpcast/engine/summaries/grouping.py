"""Groups equal things by hashing, in the order in which they first appear."""

from typing import NamedTuple

import numpy as np

from lmpcast.engine.arrays import Floats, Ints, Keys
from lmpcast.engine.jit import kernel


class Groups(NamedTuple):
    first: Ints  # (groups,) the first member of each
    size: Ints  # (groups,)
    of: Ints  # (members,)


def group(keys: Keys) -> Groups:
    groups = Groups(*np.empty((3, len(keys)), np.int64))
    count = _group(keys, np.full(4 << len(keys).bit_length(), -1, np.int32), groups)
    return Groups(groups.first[:count], groups.size[:count], groups.of)


def hash_columns(values: Floats, row_keys: Keys, resolution: float) -> Keys:
    """Equal for columns that round to the same. A row of zeros adds nothing."""
    keys = np.zeros(values.shape[1], np.uint64)
    _hash_columns(values, row_keys, 1 / resolution, keys)
    return keys


@kernel
def _hash_columns(values: Floats, row_keys: Keys, scale: float, keys: Keys) -> None:
    for row in range(len(values)):
        key = row_keys[row] | np.uint64(1)
        for column in range(len(keys)):
            keys[column] += key * np.uint64(np.int64(np.rint(values[row, column] * scale)))


@kernel
def _group(keys: Keys, table: Ints, groups: Groups) -> int:
    count, mask = 0, np.uint64(len(table) - 1)
    for member in range(len(keys)):
        key = keys[member]
        slot = (key * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(32) & mask
        while table[slot] >= 0 and keys[np.uint64(groups.first[np.uint32(table[slot])])] != key:
            slot = (slot + np.uint64(1)) & mask
        if table[slot] < 0:
            table[slot], groups.first[count], groups.size[count] = count, member, 0
            count += 1
        found = groups.of[member] = np.uint32(table[slot])
        groups.size[found] += 1
    return count
