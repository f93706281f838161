"""An operator's SCED, cleared by HiGHS on shift factors of its own and not by our engine.

Like a real one, it starts from the flows that the grid has, and adds shift factors times the
changes. It covers one island, with no reserves and no DC lines.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import highspy
import numpy as np
import scipy.sparse as sp

from lmpcast.engine.grid.case import PolynomialCost
from tests.support.oracle import power_flow

BALANCE_PENALTY, LINE_PENALTY = 5000.0, 2000.0
_ROUND_OFF = 1e-6


class NoSolutionError(Exception):
    """HiGHS or the power flow has given up."""


class Point(NamedTuple):
    """The grid at one instant, in MW. Flows are those at the from-bus."""

    output: np.ndarray
    load: np.ndarray
    flow: np.ndarray


class Cleared(NamedTuple):
    base_points: np.ndarray
    lmp: np.ndarray
    shadow_price: np.ndarray  # by branch, and never negative
    violation: float  # MW of imbalance and of overloads


@dataclass(frozen=True, eq=False)
class Limits:
    closed: np.ndarray
    rating: np.ndarray
    minimum: np.ndarray
    maximum: np.ndarray


class DcGrid:
    def __init__(self, case):
        self.case, self._factors = case, {}
        self._weights = case.buses.load.clip(0) / case.buses.load.clip(0).sum()

    def shift_factors(self, closed):
        """Return (branches, buses) MW for each MW that is sent to the loads."""
        if (key := closed.tobytes()) not in self._factors:
            sent = np.eye(len(self._weights)) - self._weights[:, None]
            self._factors[key] = power_flow(self.case, closed, sent, shifters=False)
        return self._factors[key]

    def injection(self, output, load):
        return np.bincount(self.case.generators.bus, output, len(load)) - load

    def settle(self, output, load, limits):
        """Return where the grid stands when the units are sent to `output`. A deficit is shed."""
        load = load + self._weights * (output.sum() - (load + self.case.buses.shunt).sum())
        injection = self.injection(output, load + self.case.buses.shunt)
        return Point(output, load, power_flow(self.case, limits.closed, injection))


class Operator:
    """With `prices_losses`, a bus's MW counts for less by the losses that it adds."""

    def __init__(self, grid, prices_losses=False):
        self._grid, self._prices_losses = grid, prices_losses
        steps = [
            (unit, *step)
            for unit, cost in enumerate(grid.case.generators.costs)
            for step in _steps(cost)
        ]
        self._unit, self._from, self._to, self._price, self._slope = map(
            np.array, zip(*steps, strict=True)
        )

    def clear(self, now, load, limits, low, high):
        """Dispatch the units from the point `now` to meet `load`, between `low` and `high` MW."""
        case, factors = self._grid.case, self._grid.shift_factors(limits.closed)
        delivered, bend = np.ones(len(load)), np.zeros(len(low))
        if self._prices_losses:
            slopes = 2 * case.branches.resistance.clip(0) / case.base_mva
            delivered -= (slopes * now.flow) @ factors
            # Without the losses' curvature, two units would swap their outputs in every interval.
            bend = slopes @ factors[:, case.generators.bus] ** 2
        steps = self._free_steps(low, high, now.output, bend)
        change = self._grid.injection(low - now.output, load - now.load)
        lowest_flow = now.flow + factors @ change
        lines = np.flatnonzero(np.abs(now.flow) > 0.95 * limits.rating)
        while True:
            rows = np.vstack([delivered, factors[lines]])
            centre = -np.r_[delivered @ change, lowest_flow[lines]]
            width = np.r_[0.0, limits.rating[lines]]
            raised, duals, violation = self._solve(rows, centre - width, centre + width, steps)
            flow = lowest_flow + factors[:, case.generators.bus] @ raised
            overloaded = np.setdiff1d(np.flatnonzero(np.abs(flow) > limits.rating), lines)
            if not len(overloaded):
                break
            lines = np.r_[lines, overloaded]
        shadow_price = np.zeros(len(flow))
        shadow_price[lines] = np.abs(duals[1:]) * (np.abs(duals[1:]) > _ROUND_OFF)
        return Cleared(low + raised, duals @ rows, shadow_price, violation)

    def _free_steps(self, low, high, output, bend):
        """Return the unit, the MW, the first price and the slope of each step within reach.

        An offer rises by the share `bend` for each MW above the unit's present `output`.
        """
        unit = self._unit
        start, end = (mw[unit].clip(self._from, self._to) for mw in (low, high))
        added = np.abs(self._price) * bend[unit]
        price = self._price + self._slope * start + added * (start - output[unit])
        return [part[end > start] for part in (unit, end - start, price, self._slope + added)]

    def _solve(self, rows, lower, upper, steps):
        """Return each unit's MW above its least, the rows' duals, and the MW that break them."""
        (unit, room, price, slope), units = steps, len(self._grid.case.generators.bus)
        penalties = np.r_[BALANCE_PENALTY, np.full(len(rows) - 1, LINE_PENALTY)]
        slacks = np.eye(len(rows))
        matrix = np.hstack([rows[:, self._grid.case.generators.bus[unit]], slacks, -slacks])
        cost = np.r_[price, penalties, penalties]
        most = np.r_[room, np.full(2 * len(rows), np.inf)]
        mw, duals = _optimum(cost, slope, most, sp.csc_array(matrix), lower, upper)
        return np.bincount(unit, mw[: len(unit)], units), duals, mw[len(unit) :].sum()


def _steps(cost):
    """Return each step of an offer: its first and last MW, its price at 0 MW, and its slope."""
    if isinstance(cost, PolynomialCost):
        return [(-np.inf, np.inf, cost.linear, 2 * cost.quadratic)]
    ends = pairwise([-np.inf, *cost.mw[1:-1], np.inf])
    return [(*mw, price, 0.0) for mw, price in zip(ends, cost.slopes, strict=True)]


def _optimum(cost, slope, most, matrix, lower, upper):
    model = highspy.HighsLp()
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_, model.col_lower_, model.col_upper_ = cost, np.zeros(len(cost)), most
    model.row_lower_, model.row_upper_ = lower, upper
    model.a_matrix_.start_, model.a_matrix_.index_ = matrix.indptr, matrix.indices
    model.a_matrix_.value_ = matrix.data
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("presolve", "off")
    highs.setOptionValue("qp_iteration_limit", 20_000)
    highs.passModel(model)
    if len(curved := np.flatnonzero(slope).astype(np.int32)):
        starts = curved.searchsorted(np.arange(len(cost))).astype(np.int32)
        highs.passHessian(len(cost), len(curved), 1, starts, curved, slope[curved])
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise NoSolutionError(f"HiGHS ended with {highs.getModelStatus()}")
    solution = highs.getSolution()
    return np.array(solution.col_value), np.array(solution.row_dual)
