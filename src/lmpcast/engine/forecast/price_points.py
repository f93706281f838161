"""The distinct prices of a grid.

Buses that every row treats alike, such as those on a radial spur, always share their LMP. They are
summarised once. An island's energy component is one more such point.
"""

import functools
from dataclasses import dataclass

import numpy as np

from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.forecast.grouping import group, hash_columns
from lmpcast.engine.market.dispatcher import RowView

SAME_FACTOR = 1e-12


@dataclass(frozen=True, eq=False)
class PricePoints:
    factors: Floats  # (points, rows)
    member: Ints  # (points,) the first of each, among the buses and then the islands
    of_member: Ints  # -1 for one with no price


class PointFinder:
    """For one run, whose intervals share their row tables."""

    def __init__(self, island: Ints, islands: int) -> None:
        """`island` is each bus's, or -1 where it has no price."""
        self.buses, self.islands = len(island), islands
        self.priced = np.concatenate([island >= 0, np.isin(np.arange(islands), island)])
        self.points = functools.lru_cache(maxsize=4)(self._find)

    def _find(self, view: RowView) -> PricePoints:
        members = np.flatnonzero(self.priced)
        factors = np.take(
            np.hstack([view.factors, np.eye(len(view.factors), self.islands)]), members, 1
        )
        first, _, point = group(hash_columns(factors, view.rows.key, SAME_FACTOR))
        of_member = np.full(len(self.priced), -1)
        of_member[members] = point
        return PricePoints(np.ascontiguousarray(factors.T[first]), members[first], of_member)
