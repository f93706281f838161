"""A program's regions as plain active sets: what a snapshot holds, and what users inspect."""

from dataclasses import dataclass

from lmpcast.engine.arrays import Floats, Ints, Keys, States
from lmpcast.engine.dictionary.program import Label


@dataclass(frozen=True, eq=False)
class Contents:
    fingerprint: str
    column_labels: tuple[Label, ...]
    row_labels: tuple[Label, ...]
    row_ids: Ints
    column_states: States  # (regions, columns)
    priced_start: Ints  # (regions + 1,) each region's stretch of the next three
    priced_slot: Ints
    priced_state: States
    priced_y: Floats  # at the sample that founded the region
    uses: Ints  # (regions,)
    link_keys: Keys  # the search tree: search keys, and the regions that they lead to
    link_region: Ints
