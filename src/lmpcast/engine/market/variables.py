"""What the dispatch decides: units' outputs, DC lines' transfers and reserve awards."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lmpcast.engine.arrays import Bools, Floats, Ints
from lmpcast.engine.dictionary.program import UNLIMITED, Label, Segment
from lmpcast.engine.grid.case import Cost, PolynomialCost

# $/MW²h. A smaller term moves a price by under 0.0001 $/MWh in 1,000 MW, and would leave the
# output to the round-off in that price.
LEAST_QUADRATIC = 5e-8


class Name(NamedTuple):
    kind: str  # such as "generator"
    item: int  # a row of the case's table; for a reserve award, its generator's
    product: int = -1


@dataclass(frozen=True)
class Variable:
    name: Name
    cost: Cost
    minimum: float
    maximum: float
    ramp: tuple[float, float] = (np.inf, np.inf)  # down and up
    injections: tuple[tuple[int, float], ...] = ()  # (bus, MW put in for each MW)
    running: bool = True
    is_two_way: bool = False
    label_prefix: str = ""  # before the item's number, in a snapshot

    # A variable serves every program of its market's base points, so these are worth keeping.
    @cached_property
    def curve(self) -> "_Curve":
        return _curve(self.cost, bool(self.is_two_way))

    @cached_property
    def label(self) -> Label:
        return Label(self.name.kind, f"{self.label_prefix}{self.name.item + 1}")


class Variables:
    """As arrays in the program's order, quadratic costs first."""

    def __init__(self, variables: Sequence[Variable], buses: int) -> None:
        curves = [variable.curve for variable in variables]
        order = sorted(range(len(curves)), key=lambda at: not curves[at].segments[0].curvature)
        variables, self._curves = [variables[at] for at in order], [curves[at] for at in order]
        self.names = tuple(variable.name for variable in variables)
        self.place = {name: place for place, name in enumerate(self.names)}
        self.labels = [variable.label for variable in variables]
        self.costs = tuple(variable.cost for variable in variables)
        self.curves = [curve.segments for curve in self._curves]
        self.running: Bools = np.array([variable.running for variable in variables], bool)
        self.ramp: Floats = np.array([one.ramp for one in variables], float).reshape(-1, 2).T.copy()
        self.minimum, self.maximum = bounds([(one.minimum, one.maximum) for one in variables])
        entries = [
            (share, bus, j) for j, one in enumerate(variables) for bus, share in one.injections
        ]
        self.injection = sparse(entries, (buses, len(variables)))

    def __len__(self) -> int:
        return len(self.names)

    def places(self, names: Iterable[Name]) -> Ints:
        """-1 for a name that has no variable."""
        return np.array([self.place.get(name, -1) for name in names], np.int64)

    def fingerprint(self) -> str:
        """Of the costs. A curve that breaks at zero is taken to run either way, unless marked."""
        one_way = [str(place) for place, curve in enumerate(self._curves) if curve.is_one_way]
        return f"[{', '.join([curve.text for curve in self._curves] + one_way)}]"

    def cost(self, values: Floats, running: Bools) -> Floats:
        """$/h of each row of (samples, variables) MW. A unit that has stopped costs nothing."""
        total = np.zeros(len(values))
        for cost, is_on, mw in zip(self.costs, running.T, values.T, strict=True):
            total += cost_at(cost, mw) * (is_on | (mw != 0))
        return total


def bounds(ranges: Sequence[tuple[float, float]]) -> Floats:
    """The lower ends and the upper ends, made finite."""
    return np.array(ranges, float).reshape(-1, 2).T.clip(-UNLIMITED, UNLIMITED).copy()


def sparse(entries: Sequence[tuple[float, int, int]], shape: tuple[int, int]) -> sp.csr_array:
    """From (value, row, column) entries."""
    values, rows, columns = np.array(entries, float).reshape(-1, 3).T
    return sp.csr_array((values, (rows.astype(int), columns.astype(int))), shape)


class _Curve(NamedTuple):
    segments: list[Segment]
    text: str
    is_one_way: bool


@lru_cache(maxsize=1 << 14)  # most offers stay as they are from one program to the next
def _curve(cost: Cost, is_two_way: bool) -> _Curve:
    curve = _split_at_zero(_segments(cost)) if is_two_way else _segments(cost)
    text = repr([(one.cost, one.curvature, one.start) for one in curve])
    return _Curve(curve, text, not curve[0].below_zero and any(one.start == 0 for one in curve))


def _split_at_zero(curve: list[Segment]) -> list[Segment]:
    """A variable that can run either way is split at zero, so that ties draw it there.

    Otherwise equal offers would trade with each other up to their limits, or without end.
    """
    if curve[0].curvature:
        return curve
    below = [replace(segment, below_zero=True) for segment in curve if segment.start < 0]
    above = curve[len(below) :]
    if not above or above[0].start > 0:
        above.insert(0, Segment(below[-1].cost, start=0.0))
    return below + above


def _segments(cost: Cost) -> list[Segment]:
    if isinstance(cost, PolynomialCost):
        curvature = 2.0 * float(cost.quadratic) if cost.quadratic >= LEAST_QUADRATIC else 0.0
        return [Segment(float(cost.linear), curvature)]
    curve = [Segment(float(cost.slopes[0]))]
    for start, slope in zip(cost.mw[1:], cost.slopes[1:], strict=False):
        if slope > curve[-1].cost:
            curve.append(Segment(float(slope), start=float(start)))
    return curve


def cost_at(cost: Cost, mw: Floats) -> Floats:
    """$/h."""
    if isinstance(cost, PolynomialCost):
        return cost.constant + (cost.linear + cost.quadratic * mw) * mw
    rises = np.maximum(mw[:, None] - np.array(cost.mw[1:-1]), 0.0) @ np.diff(cost.slopes)
    return np.asarray(cost.first_cost + cost.slopes[0] * (mw - cost.mw[0]) + rises)
