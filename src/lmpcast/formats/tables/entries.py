"""The entries of a table of series, and how they are fitted to the market's intervals."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lmpcast.engine.arrays import Bools, Floats, Ints


class Entries(NamedTuple):
    lines: Ints
    groups: Ints  # such as a series, or one issue of it
    stamps: Ints
    lengths: Ints  # seconds; 0 where the file does not say
    values: Floats  # (entries, parts)

    def taking(self, chosen: Ints | Bools) -> "Entries":
        lines, groups, stamps, lengths, values = self
        return Entries(
            lines[chosen], groups[chosen], stamps[chosen], lengths[chosen], values[chosen]
        )

    def in_order(self) -> "Entries":
        """By group, then stamp, as the other methods need them."""
        return self.taking(np.lexsort((self.stamps, self.groups)))

    def gaps(self) -> Ints:
        """From each entry to the next of its group; -1 for the last."""
        gaps = np.where(np.diff(self.groups) == 0, np.diff(self.stamps), -1)
        return np.append(gaps, -1)[: len(self.stamps)]

    def smallest_gaps(self) -> dict[int, int]:
        """Of each group that has two stamps."""
        gaps = self.gaps()
        groups, firsts = np.unique(self.groups[gaps > 0], return_index=True)
        smallest = np.minimum.reduceat(gaps[gaps > 0], firsts)
        return dict(zip(groups.tolist(), smallest.tolist(), strict=True))

    def distinct(self, clash: Callable[[int], Exception]) -> "Entries":
        """An entry may be given again, but not with other values. `clash` gets the second."""
        again, values = np.flatnonzero(self.gaps() == 0) + 1, self.values
        if len(clashes := again[(values[again] != values[again - 1]).any(axis=1)]):
            raise clash(int(clashes[np.argmin(self.lines[clashes])]))
        return self.taking(np.delete(np.arange(len(values)), again)) if len(again) else self

    def averaged(self) -> "Entries":
        """One entry for all those of a group and a stamp."""
        firsts = np.flatnonzero(np.append(True, self.gaps()[:-1] != 0))
        counts = np.diff(firsts, append=len(self.stamps))[:, None]
        return self.taking(firsts)._replace(values=np.add.reduceat(self.values, firsts) / counts)

    def cut(self, step: int, is_linear: bool = False) -> "Entries":
        """An entry for each step of each one's length. Stamps are starts, here and in the result.

        If linear, the values run straight from the middle of one entry to the middle of the next.
        """
        counts = self.lengths // step
        if (counts == 1).all():
            return self
        source = np.arange(len(counts)).repeat(counts)
        into = (np.arange(len(source)) - (counts.cumsum() - counts)[source]) * step
        cut = self.taking(source)
        values = cut.values
        if is_linear:
            from_middle = into + (step - cut.lengths) / 2
            joins_next = self.gaps() == self.lengths
            is_joined = np.where(from_middle > 0, joins_next[source], joins_next[source - 1])
            other = source + np.sign(from_middle).astype(np.int64) * is_joined
            share = 2 * np.abs(from_middle) / (cut.lengths + self.lengths[other])
            values = values + share[:, None] * (self.values[other] - values)
        return Entries(cut.lines, cut.groups, cut.stamps + into, np.full_like(into, step), values)
