"""Generation against load: the witness for or against any one reading.

The two seldom match, as there are losses, ties and units without meters. So it is the change in
their difference that counts.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from lmpcast.core.settings.setup import Setup
from lmpcast.core.state.model import Balance, MarketState, Readings
from lmpcast.engine.scenarios.dynamics import rate

Point = tuple[str, int]  # the field, and the row of the unit or series

_USABLE_SHARE = 0.25  # of the load: with more imbalance, too much is not metered
_FRESH_SHARE = 0.2  # of an interval: how old the newest unit's reading may be
_USUAL_SECONDS = 1800
_JITTER_SCANS, _FEWEST_SCANS, _JITTERS = 30, 3, 6.0
_EXPLAINED = 0.3  # of an imbalance: the most that is left once a point is blamed for it


class SystemTotals(NamedTuple):
    """MW."""

    generation: float
    load: float
    imbalance: float  # generation less net load
    is_whole: bool  # every series has been read, and some unit just now

    @property
    def is_usable(self) -> bool:
        return self.is_whole and abs(self.imbalance) <= _USABLE_SHARE * abs(self.load)


def totals(state: MarketState, setup: Setup, news: Readings) -> SystemTotals:
    """As they would be with `news` believed."""
    known = state.readings or news
    outputs, series = known.generation | news.generation, known.series | news.series
    for row, (_, is_in) in (known.generator_in_service | news.generator_in_service).items():
        if not is_in:
            outputs.pop(row, None)
    batteries = known.storage_output | news.storage_output
    generation = sum(mw for _, mw in (*outputs.values(), *batteries.values()))
    load = net_load = setup.fixed_load_mw
    oldest = news.as_of - _FRESH_SHARE * setup.settings.interval_seconds
    is_whole = any(time >= oldest for time, _ in outputs.values())
    for one, sign in zip(setup.series, setup.balance_signs, strict=True):
        is_whole &= not sign or one.name in series
        mw = series.get(one.name, (0.0, 0.0))[1]
        load, net_load = load + mw * (sign < 0), net_load - mw * sign
    return SystemTotals(generation, load, generation - net_load, is_whole)


def tolerance(balance: Balance, share: float, jitters: float = _JITTERS) -> float:
    """MW by which the imbalance may change."""
    return max(share * abs(balance.load), jitters * balance.jitter)


def is_upset(balance: Balance, change: float, share: float) -> bool:
    """Whether the imbalance has leapt, and not just come back to what is usual."""
    is_back = abs(balance.imbalance + change - balance.usual) < abs(change) / 2
    return (
        balance.scans >= _FEWEST_SCANS and abs(change) > tolerance(balance, share) and not is_back
    )


def is_worse(state: MarketState, now: SystemTotals) -> bool:
    """Whether the imbalance is further from what is usual than it was."""
    last = state.balance
    if last is None or not now.is_whole:
        return False
    return abs(now.imbalance - last.usual) > abs(last.imbalance - last.usual)


def lone_culprit(change: float, effects: Iterable[tuple[Point, float]]) -> Point | None:
    """The point whose move alone accounts for a change in the imbalance, if one does."""
    point, effect = min(effects, key=lambda one: abs(change - one[1]), default=(None, 0.0))
    return point if abs(change - effect) <= _EXPLAINED * abs(change) else None


def confirmed(change: float, effects: Mapping[Point, float]) -> set[Point]:
    """Of points that have jumped, those that the rest bear out.

    `change` is the imbalance's with all of them believed, and `effects` are their parts of it.
    """
    left = {point: effect for point, effect in effects.items() if effect}
    while left:
        worst = min(left, key=lambda point: abs(change - left[point]))
        if abs(change - left[worst]) >= abs(change):
            break
        change -= left.pop(worst)
    return {point for point, effect in left.items() if abs(change) <= abs(effect) / 2}


def note_balance(state: MarketState, time: float, now: SystemTotals, is_ordinary: bool) -> None:
    """Only an ordinary scan, with nothing in doubt and no event, shows what is usual."""
    if not now.is_whole:
        return
    last = state.balance or Balance(time, 0.0, 0.0, now.imbalance, False, now.imbalance)
    usual, jitter, scans = last.usual, last.jitter, last.scans
    if is_ordinary and time > last.time:
        usual += rate(time - last.time, _USUAL_SECONDS) * (now.imbalance - usual)
        scans = min(scans + 1, _JITTER_SCANS)
        jitter += (abs(now.imbalance - last.imbalance) - jitter) / scans
    state.balance = Balance(time, *now[:3], now.is_usable, usual, jitter, scans)
