"""An active set with its prices, outside the kernels: a start for the pivots, or a saved region."""

from typing import Any, NamedTuple, cast

import numpy as np

from lmpcast.engine.arrays import Floats, Ints, States
from lmpcast.engine.dictionary import workspace as ws
from lmpcast.engine.dictionary.program import Rows, SavedRegions
from lmpcast.engine.dictionary.record import Arena, open_region


class PricedSet(NamedTuple):
    state: States  # (columns,)
    slot: Ints  # of the rows that bind or are violated
    row_state: Ints | States
    y: Floats

    @classmethod
    def of_region(cls, arena: Arena, at: int) -> "PricedSet":
        region = cast(Any, open_region).py_func(arena, at)
        return cls(region.state.copy(), region.row.copy(), region.row_state.copy(), region.y.copy())

    @classmethod
    def of_saved(cls, saved: SavedRegions, region: int) -> "PricedSet":
        priced = slice(*saved.priced_start[region : region + 2])
        by_row = saved.priced_slot[priced], saved.priced_state[priced], saved.priced_y[priced]
        return cls(saved.column_states[region], *by_row)

    def put_into(self, rows: Rows, work: ws.Work) -> None:
        """Without rows that the table lacks. The kernels mend whatever else does not fit."""
        known = self.slot < len(rows.ids)
        slot, state = self.slot[known], self.row_state[known]
        state = np.where(rows.equality[slot] & (state == ws.AT_UPPER), ws.AT_LOWER, state)
        work.active.state[:], work.active.row_state[:], work.point.y[:] = self.state, ws.SLACK, 0.0
        work.active.row_state[slot] = state
        work.point.y[slot] = self.y[known] * (state > 0)
