"""A cost curve from an offer as markets state it: a price for each block of MW."""

from collections.abc import Sequence
from itertools import pairwise

from lmpcast.engine.errors import InputError
from lmpcast.engine.grid.case import Cost, PiecewiseCost, PolynomialCost


def stepped_cost(segments: Sequence[Sequence[float]], no_load: float = 0.0) -> Cost:
    """From (up to this MW, $/MWh) pairs, costing `no_load` at 0 MW."""
    for (mw, price), (next_mw, next_price) in pairwise(segments):
        if next_mw <= mw:
            raise InputError(f"segments must rise in MW, but {next_mw:g} follows {mw:g}")
        if next_price < price:
            fall = f"from {price:g} to {next_price:g} $/MWh at {mw:g} MW"
            raise InputError(f"the offer curve falls {fall}")
    ends, prices = zip(*segments, strict=True)
    if len(segments) == 1:
        return PolynomialCost(linear=prices[0], constant=no_load)
    points = (min(0.0, ends[0] - 1), *ends)
    below_zero = [min(mw, 0.0) for mw in points[:-1]] + [0.0]
    widths = (high - low for low, high in pairwise(below_zero))
    first_cost = no_load - sum(price * width for price, width in zip(prices, widths, strict=True))
    return PiecewiseCost(points, prices, first_cost)
