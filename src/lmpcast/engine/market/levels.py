"""What the dispatch decides: the output of each unit and the transfer on each DC line."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

from lmpcast.engine.arrays import Bools, Floats, Ints
from lmpcast.engine.dictionary.program import UNLIMITED, Label, Segment
from lmpcast.engine.errors import InputError
from lmpcast.engine.grid.case import Case, Cost, PolynomialCost


@dataclass(frozen=True, eq=False)
class Levels:
    """In the program's order, quadratic costs first."""

    generator: Ints  # each level's row in its table, or -1
    dc_line: Ints
    running: Bools
    minimum: Floats
    maximum: Floats
    ramp: Floats
    costs: tuple[Cost, ...]
    injection: sp.csr_array  # (buses, levels) MW put in for each MW of the level
    withdrawal: Floats  # (buses,) MW drawn whatever the load: shunts and DC lines' fixed losses

    @property
    def labels(self) -> list[Label]:
        return [
            Label("generator", str(unit + 1)) if unit >= 0 else Label("dc_line", str(line + 1))
            for unit, line in zip(self.generator, self.dc_line, strict=True)
        ]

    def cost(self, values: Floats) -> Floats:
        """$/h of each row of (samples, levels) MW."""
        running = np.flatnonzero(self.running)
        return sum((_cost(self.costs[j], values[:, j]) for j in running), np.zeros(len(values)))


def make_levels(case: Case, ramp: Floats, standing_by: Bools | None) -> Levels:
    generators, links, live = case.generators, case.dc_lines, case.buses.in_service
    if generators.costs is None:
        raise InputError(f"{case.name}: it has no generator costs (gencost) to dispatch by")
    for unit, fault in generators.faults.items():
        if generators.in_service[unit]:
            raise InputError(fault)
    offered = generators.in_service if standing_by is None else generators.in_service | standing_by
    units = np.flatnonzero(offered & live[generators.bus])
    lines = np.flatnonzero(links.in_service & live[links.from_bus] & live[links.to_bus])
    costs = [generators.costs[unit] for unit in units] + [links.costs[line] for line in lines]
    order = np.argsort([not segments(cost)[0].curvature for cost in costs], kind="stable")

    def levels(of_units: NDArray[Any], of_lines: ArrayLike) -> NDArray[Any]:
        return np.concatenate([of_units, np.broadcast_to(of_lines, len(lines))])[order]

    running = levels(generators.in_service[units], True)
    transfers = len(units) + np.arange(len(lines))
    buses = np.r_[generators.bus[units], links.from_bus[lines], links.to_bus[lines]]
    shares = np.r_[np.ones(len(units)), -np.ones(len(lines)), 1 - links.loss_share[lines]]
    injection = sp.csc_array(
        (shares, (buses, np.r_[np.arange(len(units)), transfers, transfers])),
        (len(live), len(costs)),
    )
    minimum = levels(generators.minimum[units], links.minimum[lines])
    maximum = levels(generators.maximum[units], links.maximum[lines])
    losses = np.bincount(links.to_bus[lines], links.fixed_loss[lines], len(live))
    return Levels(
        generator=levels(units, -1),
        dc_line=levels(np.full(len(units), -1), lines),
        running=running,
        minimum=np.where(running, minimum.clip(-UNLIMITED, UNLIMITED), 0.0),
        maximum=np.where(running, maximum.clip(-UNLIMITED, UNLIMITED), 0.0),
        ramp=np.where(running, levels(ramp[units], np.inf), np.inf),  # a trip has no ramp
        costs=tuple(costs[j] for j in order),
        injection=sp.csr_array(injection[:, order]),
        withdrawal=np.where(live, case.buses.shunt, 0.0) + losses,
    )


def by_row(values: Floats, rows: Ints, count: int) -> Floats:
    """(..., levels) values as (..., count) rows of a table; a row with no level gets zero."""
    table = np.zeros((*values.shape[:-1], count))
    table[..., rows[rows >= 0]] = values[..., rows >= 0]
    return table


def segments(cost: Cost) -> list[Segment]:
    if isinstance(cost, PolynomialCost):
        return [Segment(cost.linear, 2 * cost.quadratic)]
    curve = [Segment(cost.slopes[0])]
    for start, slope in zip(cost.mw[1:], cost.slopes[1:], strict=False):
        if slope > curve[-1].cost:
            curve.append(Segment(slope, start=start))
    return curve


def _cost(cost: Cost, mw: Floats) -> Floats:
    if isinstance(cost, PolynomialCost):
        return cost.constant + (cost.linear + cost.quadratic * mw) * mw
    rises = np.maximum(mw[:, None] - np.array(cost.mw[1:-1]), 0.0) @ np.diff(cost.slopes)
    return np.asarray(cost.first_cost + cost.slopes[0] * (mw - cost.mw[0]) + rises)
