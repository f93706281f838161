"""The values that a table gives, whether it is long or wide, sorted and with no repeats."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.errors import InputError
from lmpcast.streamer.times import format_time
from lmpcast.streamer.wording import shown


class Entries(NamedTuple):
    lines: Ints
    groups: Ints  # such as a series, or one issue of it
    stamps: Ints
    values: Floats  # (entries, parts)

    def taking(self, chosen: Ints) -> "Entries":
        return Entries(
            self.lines[chosen], self.groups[chosen], self.stamps[chosen], self.values[chosen]
        )

    def distinct(self, name_of: Callable[[int], str]) -> "Entries":
        """By group, then stamp. An entry may be given again, but not with other values."""
        entries = self.taking(np.lexsort((self.stamps, self.groups)))
        lines, groups, stamps, values = entries
        again = np.flatnonzero((np.diff(groups) == 0) & (np.diff(stamps) == 0)) + 1
        if len(clashes := again[(values[again] != values[again - 1]).any(axis=1)]):
            at = clashes[np.argmin(lines[clashes])]
            what = f"{shown(name_of(int(groups[at])))} at {format_time(int(stamps[at]))}"
            raise InputError(f"line {lines[at]}: {what} has other values on line {lines[at - 1]}")
        return entries.taking(np.delete(np.arange(len(lines)), again)) if len(again) else entries
