"""A book's table of rows, with what the market knows about each."""

from functools import cached_property

import numpy as np

from lmpcast.engine.arrays import Floats, Ints, Keys
from lmpcast.engine.dictionary.program import Rows, random_keys
from lmpcast.engine.grid.loads import LoadMap, Loads, Projection
from lmpcast.engine.market.model import MarketModel


class RowView:
    def __init__(self, model: MarketModel, load_map: LoadMap, rows: Rows) -> None:
        self.model, self.rows = model, rows
        self.terms = terms = model.terms(rows.ids)
        self.with_rows = np.sort(rows.ids[model.standing :]) - model.standing  # flow limits
        self.flow_slots = slice(model.headroom.stop, None)
        self.price_slots: Ints = np.flatnonzero(terms.factors.any(axis=1))  # those in the LMPs
        self.price_factors: Floats = terms.factors[self.price_slots]
        self._on_load = Projection(load_map, lambda injection: self.price_factors @ injection)
        self._headroom = [
            (place, model.headroom_slot[unit])
            for place, unit in enumerate(load_map.curtailable.tolist())
            if unit in model.headroom_slot
        ]

    def shift(self, loads: Loads) -> Floats:
        """(rows, samples): what the loads add to the rows' bounds."""
        shift = self._on_load.of(loads, slice(None), less=self.terms.idle[self.price_slots])
        if len(shift) < len(self.terms.idle):
            shift, priced = np.repeat(-self.terms.idle[:, None], loads.samples, axis=1), shift
            shift[self.price_slots] = priced
        if self._headroom:
            places, slots = np.array(self._headroom).T
            shift[slots] = np.minimum(loads.available[places] - self.terms.upper[slots, None], 0.0)
        return shift

    @cached_property
    def limit_keys(self) -> Keys:
        """Random, and the same for a limit in every topology."""
        names = np.array(self.terms.limits, np.int64).reshape(-1, 3) + 1
        return random_keys("0", names @ np.array([1, 1 << 21, 1 << 42]))
