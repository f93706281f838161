"""One row of `gencost` or `dclinecost` as a convex cost."""

import math
from itertools import pairwise

import numpy as np

from lmpcast.engine.grid.case import Cost, PiecewiseCost, PolynomialCost
from lmpcast.formats.cases.matpower.columns import COST, COST_MODELS

# A slope may fall by a cent per MWh plus 0.1 %. Points on a straight line, printed to the cent,
# stay within that; an offer curve that falls on purpose does not.
_ROUNDING_PRICE = 0.01
_ROUNDING_SHARE = 1e-3
# Lines that cross closer together than this, in MW, cross at one point.
_SAME_MW = 1e-7


class CostError(ValueError):
    """The row gives no convex cost. The message is the cause alone."""


def read_cost(row: list[float], minimum: float, maximum: float) -> Cost:
    """The cost in `row`, for an output between `minimum` and `maximum` MW."""
    if len(row) < COST["NCOST"]:
        raise CostError(f"there are {len(row)} columns, but NCOST is column {COST['NCOST']}")
    model, count = row[COST["MODEL"] - 1], row[COST["NCOST"] - 1]
    if model not in COST_MODELS.values():
        raise CostError(f"MODEL is {model:g}, not 1 (piecewise linear) or 2 (polynomial)")
    if count < 0 or not count.is_integer():
        raise CostError(f"NCOST is {count:g}, not a count")
    is_polynomial = model == COST_MODELS["POLYNOMIAL"]
    needed = int(count) * (1 if is_polynomial else 2)
    numbers = row[COST["COST"] - 1 :][:needed]
    if len(numbers) < needed:
        raise CostError(f"NCOST {count:g} needs {needed} values, but {len(numbers)} follow")
    if not all(map(math.isfinite, numbers)):
        raise CostError("a value is NaN or infinite")
    if is_polynomial:
        return _polynomial(numbers[::-1])
    points = _distinct_points(numbers)
    if len(points) == 1 and minimum == maximum:
        return PolynomialCost(constant=points[0][1])
    if len(points) < 2:
        raise CostError("a piecewise-linear cost needs two different points")
    return _piecewise(points)


def _polynomial(coefficients: list[float]) -> PolynomialCost:
    degree = max((power for power, value in enumerate(coefficients) if value), default=0)
    if degree > 2:
        raise CostError(f"the polynomial has degree {degree}, and at most 2 is supported")
    cost = PolynomialCost(*coefficients[:3])
    if cost.quadratic < 0:
        raise CostError(f"it is concave: the coefficient of P^2 is {cost.quadratic:g}")
    return cost


def _distinct_points(numbers: list[float]) -> list[tuple[float, float]]:
    listed = list(zip(numbers[::2], numbers[1::2], strict=True))
    points = listed[:1] + [point for before, point in pairwise(listed) if point != before]
    for (mw, cost), (next_mw, next_cost) in pairwise(points):
        if next_mw == mw:
            raise CostError(f"it has two values at {mw:g} MW, {cost:g} and {next_cost:g} $/h")
        if next_mw < mw:
            raise CostError(f"its points must rise in MW, but {next_mw:g} follows {mw:g}")
    return points


def _piecewise(points: list[tuple[float, float]]) -> PiecewiseCost:
    slopes = [(y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in pairwise(points)]
    if not all(map(math.isfinite, slopes)):
        raise CostError("a segment is too steep to compute")
    steepest = slopes[0]
    for (mw, _), slope in zip(points, slopes, strict=False):
        if steepest - slope > _ROUNDING_PRICE + _ROUNDING_SHARE * abs(steepest):
            raise CostError(
                f"it is not convex: the slope falls from {steepest:g} to {slope:g} $/MWh "
                f"at {mw:g} MW"
            )
        steepest = max(steepest, slope)
    if slopes != sorted(slopes):
        return _upper_envelope(points, slopes)
    return PiecewiseCost(tuple(mw for mw, _ in points), tuple(slopes), points[0][1])


def _upper_envelope(points: list[tuple[float, float]], slopes: list[float]) -> PiecewiseCost:
    """The highest of the segments' lines at each output, which is what MATPOWER minimises."""
    first, last = points[0][0], points[-1][0]
    slope = np.array(slopes)
    start_mw, start_cost = np.array(points[:-1]).T
    height = start_cost + slope * (first - start_mw)
    line = int(np.argmax(height))
    breaks, kept = [first], [slopes[line]]
    while (steeper := np.flatnonzero(slope > slope[line])).size:
        crossings = first + (height[line] - height[steeper]) / (slope[steeper] - slope[line])
        crossing, line = float(crossings.min()), int(steeper[np.argmin(crossings)])
        if crossing >= last - _SAME_MW:
            break
        if crossing <= breaks[-1] + _SAME_MW:
            kept[-1] = slopes[line]
        else:
            breaks.append(crossing)
            kept.append(slopes[line])
    return PiecewiseCost((*breaks, last), tuple(kept), float(height.max()))
