"""Carries what one program has learned over to a new one of its family.

New offers or loss factors change a program's numbers, but the same limits and units still matter.
Nothing that is carried is trusted. A row is built anew from its id, a region is factorised and
checked again, and a start for the pivots only has to be near.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from itertools import count

import numpy as np

from lmpcast.engine.arrays import Ints
from lmpcast.engine.dictionary.active_sets import PricedSet
from lmpcast.engine.dictionary.workspace import LOW


class Translation:
    """Of active sets, by the labels of the columns and of the rows."""

    def __init__(
        self,
        old_columns: Sequence[Hashable],
        new_columns: Sequence[Hashable],
        old_rows: Sequence[Hashable],
        new_rows: Sequence[Hashable],
    ) -> None:
        self._old_column = _places(new_columns, old_columns)
        self._new_slot = _places(old_rows, new_rows)

    def of(self, old: PricedSet) -> PricedSet:
        """A new column starts at its lower bound, and a row that is gone is left out."""
        state = np.append(old.state, np.int8(LOW))[self._old_column]
        slot = self._new_slot[old.slot]
        return PricedSet(state, slot[slot >= 0], old.row_state[slot >= 0], old.y[slot >= 0])


def _places(labels: Sequence[Hashable], among: Sequence[Hashable]) -> Ints:
    """-1 for one that is not there. Equal labels, as a variable's segments have, pair in order."""
    if labels == among:
        return np.arange(len(labels))
    place = {label: at for at, label in enumerate(_numbered(among))}
    return np.array([place.get(label, -1) for label in _numbered(labels)], np.int64)


def _numbered(labels: Sequence[Hashable]) -> list[tuple[Hashable, int]]:
    counters: defaultdict[Hashable, Iterator[int]] = defaultdict(count)
    return [(label, next(counters[label])) for label in labels]
