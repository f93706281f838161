"""Marginal losses: the base point that a dispatch is linearised around, and the losses' curvature.

The linear part is in the network itself; see `grid/losses.py`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from lmpcast.engine.arrays import Floats
from lmpcast.engine.dictionary.program import Label
from lmpcast.engine.grid.case import Cost, PiecewiseCost, PolynomialCost
from lmpcast.engine.market.block import Block, Row
from lmpcast.engine.market.variables import Name, Variable, cost_at
from lmpcast.engine.recent import Recent


@dataclass(frozen=True)
class Losses:
    """Each branch loses r·flow², half at each end."""

    # Intervals share a base point until some bus's delivery factor has moved by this much.
    tolerance: float = 0.005


class Pin(NamedTuple):
    """A kink in a variable's cost, far below a cent, that holds it at its base point.

    Losses share the load among units whose delivered offers are equal. To a linear program that is
    a tie, which it would settle by sending one of them to its limit.
    """

    mw: float
    below: float  # $/MWh added to the offer
    above: float

    def on(self, variable: Variable) -> Variable:
        cost: Cost = variable.cost
        if isinstance(cost, PolynomialCost):
            if cost.quadratic:
                return variable
            ends, slopes = [self.mw - 1, self.mw + 1], [cost.linear]
        else:
            ends, slopes = list(cost.mw), list(cost.slopes)
        mw = np.union1d(
            [min(ends[0], self.mw - 1), *ends[1:-1], self.mw], max(ends[-1], self.mw + 1)
        )
        offers = np.take(slopes, np.searchsorted(ends[1:-1], mw[:-1], "right"))
        offers += np.where(mw[:-1] < self.mw, self.below, self.above)
        first = cost_at(cost, mw[:1])[0] + self.below * (mw[0] - self.mw)
        pinned = PiecewiseCost(tuple(mw.tolist()), tuple(offers.tolist()), float(first))
        return replace(variable, cost=pinned)


@dataclass(frozen=True, eq=False)
class BasePoint:
    flow: Floats  # (branches,) MW
    pins: Mapping[Name, Pin] = field(default_factory=dict)
    # (terms, branches): only while the base point is sought. See `LossCurvature`.
    curvature: Floats | None = None
    topologies: Recent = field(default_factory=lambda: Recent(8))  # by the lossless one


class LossCurvature(Block):
    """Adds ½ Σ z² to the cost, where each z is a weighted sum of the flows' moves from the base."""

    def __init__(self, base: BasePoint | None, penalty: float) -> None:
        if base is None or base.curvature is None:
            return
        names = [Name("loss_curvature", term) for term in range(len(base.curvature))]
        half_square = PolynomialCost(quadratic=0.5)
        self.variables = [Variable(name, half_square, -np.inf, np.inf) for name in names]
        self.rows = [
            Row(Label(name.kind, str(name.item + 1)), mw, mw, penalty, -1, weights, {name: -1.0})
            for name, weights, mw in zip(
                names, base.curvature, base.curvature @ base.flow, strict=True
            )
        ]
