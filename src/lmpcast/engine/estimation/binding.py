"""Which limits bound in an interval, and the price at every bus, from whatever prices there are."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from lmpcast.engine.arrays import Floats
from lmpcast.engine.estimation.flows import FlowUpdate
from lmpcast.engine.estimation.gauges import SURE, Gauge, Gauges
from lmpcast.engine.estimation.measured import Measured, Prices, resistances
from lmpcast.engine.estimation.prices import Hidden, Pattern, PriceFit
from lmpcast.engine.market.block import Limit
from lmpcast.engine.price_error.record import CENT

# Beforehand, the odds that a branch is held go as this power of its loading.
_LOADING_POWER, _UNRATED_LOADING = 3.0, 0.3
_UNMETERED_ODDS = 0.3
_SMALL_PRICE = 0.02  # of the usual LMP: a limit that surely has less does not bind


class Binding(NamedTuple):
    gauges: dict[Limit, Gauge]  # of the limits that are near, or that have a shadow price
    prices: dict[Limit, float]  # of those where it is known, with 0 for one that does not bind
    hidden: list[Hidden]
    is_complete: bool  # a limit that is in neither of those does not bind
    lmp: Floats  # (buses,) NaN where it is unknown
    lmp_doubt: Floats

    @property
    def level(self) -> float:
        """This is the usual size of a price."""
        known = np.abs(self.lmp[np.isfinite(self.lmp)])
        return max(float(np.median(known)), CENT) if len(known) else CENT


def find_binding(
    now: Measured, update: FlowUpdate, gauges: Gauges, implied: Prices | None
) -> Binding:
    """`implied` has the marginal units' offers, which stand in where no price is ever recorded."""
    near, given = gauges.near(), _shadow_prices(now.shadow_prices, gauges)
    near |= {limit: gauge for limit in given or () if (gauge := gauges.of(limit))}
    stated = {limit: math.nan if given is None else given.get(limit, 0.0) for limit in near}
    prices = {limit: price for limit, price in stated.items() if price == price}
    market, flow = update.market, update.estimate.flow
    network, unknown = market.lines.topology.network, np.full(len(now.usual_load), np.nan)
    if (observed := now.prices or (None if now.awaits_prices else implied)) is None:
        return Binding(near, prices, [], given is not None, unknown, unknown)
    patterns = [Pattern(one.row.flows, one.direction * stated[at]) for at, one in near.items()]
    slopes = 2 * resistances(market.case) * flow
    fit = PriceFit(network, observed, patterns, slopes, market.line_penalty)
    is_searched = given is None and now.prices is not None
    hidden = fit.find_hidden(np.sign(flow), _odds_of_holding(now, update, near, is_searched))
    is_priced = network.membership @ (observed.points.sum(axis=0) > 0) > 0
    lmp = np.where(np.append(is_priced, False)[network.island], fit.lmp, np.nan)
    found = Binding(near, prices, hidden, given is not None or is_searched, lmp, fit.lmp_doubt)
    for (limit, gauge), price, doubt in zip(near.items(), *fit.pattern_prices, strict=True):
        if limit in prices or not gauge.row.flows:
            continue
        if gauge.direction * price > SURE * doubt:
            prices[limit] = abs(float(price))
        elif gauge.direction * price + SURE * doubt < _SMALL_PRICE * found.level:
            prices[limit] = 0.0
    return found


def _shadow_prices(
    given: Mapping[Limit, float] | None, gauges: Gauges
) -> dict[Limit, float] | None:
    if given is None:
        return None
    prices: dict[Limit, float] = {}
    for limit, price in given.items():
        modelled = gauges.modelled(limit)
        prices[modelled] = prices.get(modelled, 0.0) + price
    return prices


def _odds_of_holding(
    now: Measured, update: FlowUpdate, near: Mapping[Limit, Gauge], is_searched: bool
) -> Floats:
    """Return their logarithms, by branch. Operators hold lines that are loaded, and metered."""
    market, flow = update.market, np.abs(update.estimate.flow)
    if not is_searched:
        return np.full(len(flow), -np.inf)
    rating = np.where(np.isfinite(market.rating), market.rating, flow / _UNRATED_LOADING)
    loading = np.divide(flow, rating, np.zeros(len(flow)), where=rating > 0).clip(1e-9, 1.0)
    odds = _LOADING_POWER * np.log(loading)
    if (is_metered := np.isfinite(now.meters[: len(flow)])).any():
        odds[~is_metered] += math.log(_UNMETERED_ODDS)
    odds[[limit.branch for limit in near if limit.branch >= 0 > limit.outage]] = -np.inf
    odds[[*market.conditions.rating, *market.conditions.reverse_rating]] = -np.inf
    return np.asarray(odds)
