"""Which recorded prices to doubt. A price may jump by any amount, so its rate is never checked."""

from collections.abc import Iterator

import numpy as np

from lmpcast.core.messages.problems import Check
from lmpcast.core.settings.setup import Setup
from lmpcast.core.state.model import MarketState, Readings
from lmpcast.core.state.prices import unpacked
from lmpcast.core.state.scans import measured_interval
from lmpcast.engine.arrays import Floats
from lmpcast.engine.price_error.record import CENT, LEAST_LEVEL

_PENALTIES = 5.0  # with no floor or cap, a price may be this many times the balance penalty
_REPEATS, _CHANGES = 6, 12  # intervals in a row, of prices that stand still, and of those before


def doubtful_prices(
    state: MarketState, setup: Setup, news: Readings
) -> Iterator[tuple[int, Check, str]]:
    """Each with its location's row."""
    if why := _has_dropped_out(state, setup, news):
        yield from ((row, Check.RATE, why) for row in news.lmp)
        return
    if why := _is_frozen(state, setup, news):
        yield from ((row, Check.FROZEN, why) for row in news.lmp)
        return
    floor, cap = possible_prices(setup)
    for row, (_, price) in news.lmp.items():
        if not floor - CENT <= price <= cap + CENT:
            yield row, Check.RANGE, f"{price:g} $/MWh is outside {floor:g} to {cap:g} $/MWh"


def possible_prices(setup: Setup) -> tuple[float, float]:
    return setup.settings.price_range(_PENALTIES * setup.settings.penalties.balance)


def _has_dropped_out(state: MarketState, setup: Setup, news: Readings) -> str:
    """A true price of zero everywhere is believed in its second interval."""
    known, step = state.readings.lmp if state.readings else {}, setup.settings.interval_seconds
    if any(price for _, price in news.lmp.values()) or len(news.lmp) < len(known):
        return ""
    if not any(abs(price) > LEAST_LEVEL for _, price in known.values()):
        return ""
    start = measured_interval(news.as_of, step)
    for doubt in state.doubts.get("lmp", {}).values():
        if doubt.check == Check.RATE and not doubt.is_over and doubt.since <= start:
            return ""
    return "every price has dropped to exactly 0 $/MWh"


def _is_frozen(state: MarketState, setup: Setup, news: Readings) -> str:
    """Prices rest on one offer for hours in some markets, so they must have been lively before."""
    history, step = state.prices, setup.settings.interval_seconds
    if len(history.rows) < _REPEATS + _CHANGES:
        return ""
    columns = [at for at, row in enumerate(history.points) if row in news.lmp]
    prices = np.array([news.lmp[history.points[at]][1] for at in columns], np.float32)
    count = len(history.points)
    recorded: list[Floats] = []
    model: list[Floats] = []
    for start in sorted(history.rows, reverse=True):
        row = history.rows[start]
        known = unpacked(row.recorded, count)[columns]
        if start < measured_interval(news.as_of, step) and np.isfinite(known).all():
            if len(recorded) < _REPEATS and not np.array_equal(known, prices):
                return ""
            recorded.append(known)
            model.append(unpacked(row.model, count)[columns])
    lively = np.diff(recorded[_REPEATS - 1 : _REPEATS + _CHANGES], axis=0)
    if len(lively) < _CHANGES or not np.any(lively, axis=1).all():
        return ""
    if not np.any(np.diff(model[:_REPEATS], axis=0), axis=1).all():
        return ""
    return f"it has stood still for {_REPEATS} intervals, while the model's price moved in each"
