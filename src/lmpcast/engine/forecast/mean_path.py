"""Dispatches a net-load model's mean path alone: the point forecast."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lmpcast.engine.arrays import Floats
from lmpcast.engine.dictionary.dictionary import Dictionary
from lmpcast.engine.forecast.interval import SummaryPlan
from lmpcast.engine.forecast.request import Report
from lmpcast.engine.forecast.walker import Walker, one_blas_thread
from lmpcast.engine.market.market import Market
from lmpcast.engine.market.model import AT_LIMIT
from lmpcast.engine.scenarios.model import NetLoadModel


class PathDispatch(NamedTuple):
    """Each (intervals, rows of the case's table)."""

    dispatch: Floats
    lmp: Floats  # NaN where a bus has no price
    congested: Floats  # 1 at or over the normal limit, else 0; NaN for a branch with none


def dispatch_mean_path(
    markets: Sequence[Market],
    model: NetLoadModel,
    generation: Floats | None,
    dictionary: Dictionary,
    ramp_left: Floats | None = None,
) -> PathDispatch:
    """There is no bus noise, and nothing fails. `ramp_left` is as in `forecast`."""
    limited = np.unique(np.concatenate([one.model.flow_limits.limited for one in markets]))
    intact, rows = np.zeros((len(markets[0].failures), 1), bool), []
    with one_blas_thread():
        walker = Walker(markets, model.load_map, limited, dictionary, "odl", ramp_left)
        walker.seed(model.mean_path(), generation, limited[:0])
        outcomes = walker.walk(((loads, intact) for loads in model.mean_path()), limited, False)
        for market, outcome in zip(markets[walker.in_progress :], outcomes, strict=True):
            prices, flow = (
                SummaryPlan(market, model.load_map, Report()).prices,
                outcome.flows()[:, 0],
            )
            lower, upper = market.model.flow_limits.bounds(limited)
            room = np.minimum(flow - lower, upper - flow)
            congested = np.full(len(market.rating), np.nan)
            congested[limited] = np.where(np.isfinite(room), room <= AT_LIMIT, np.nan)
            lmp = prices.values(outcome, slice(len(prices.buses)))[:, 0]
            rows.append((outcome.levels.at(market.model.unit_levels)[:, 0], lmp, congested))
    return PathDispatch(*map(np.array, zip(*rows, strict=True)))
