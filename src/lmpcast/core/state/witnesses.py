"""Whether a jump that repeats itself, but leaves the balance broken, can be a real event.

Power that is lost comes from somewhere. Ties and spinning mass can hide a part of the load for a
while, and so can units without meters. Anything larger shows in a breaker or in the other units.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from lmpcast.core.settings.setup import Setup
from lmpcast.core.state.balance import Point, SystemTotals, tolerance
from lmpcast.core.state.devices import unseen_storage_mw
from lmpcast.core.state.model import MarketState, Megawatts, Meter, Readings
from lmpcast.core.state.ranges import LEAST_MW, move_growth
from lmpcast.core.state.scans import forecast_at

_LOSS_SHARE = 0.05  # of the load: a larger standing imbalance is a tie or a unit with no meter
_RESPONSE_SHARE = 0.02  # of a jump: the least that counts as the others picking it up
_USUAL_MOVES = 3.0


class Suspect(NamedTuple):
    """A reading that has jumped, in this message or in another piece of the scan."""

    reading: Megawatts
    effect: float  # MW, on generation less net load
    since: float
    imbalance: float | None  # before it; None if the balance cannot speak against it


def closed_imbalance(state: MarketState) -> float | None:
    """The last imbalance, if it shows that all the load is met by metered generation."""
    last = state.balance
    is_closed = last and last.is_usable and abs(last.imbalance) <= _LOSS_SHARE * abs(last.load)
    return last.imbalance if last and is_closed else None


def contradicted(
    state: MarketState,
    setup: Setup,
    news: Readings,
    suspects: Mapping[Point, Suspect],
    now: SystemTotals,
) -> set[Point]:
    """`now` is with all the `suspects` believed."""
    checks, last = setup.settings.telemetry.checks, state.balance
    direction = math.copysign(1.0, sum(one.effect for one in suspects.values()))
    # Those that jumped the other way count as a response.
    group = {point: one for point, one in suspects.items() if one.effect * direction > 0}
    first = min(group.values(), key=lambda one: one.since, default=None)
    if not (last and now.is_whole and first) or first.imbalance is None:
        return set()
    if news.as_of >= first.since + checks.hold_seconds:
        return set()
    size = sum(abs(one.effect) for one in group.values())
    response = size - direction * (now.imbalance - first.imbalance)
    drift = sum(_drift(state, setup, point, first.since, news.as_of) for point in group)
    noise = max(tolerance(last, 0.0), _RESPONSE_SHARE * size, LEAST_MW)
    if response > noise + drift or abs(now.imbalance) < size / 2:
        return set()
    known = state.readings or news
    statuses = known.generator_in_service | news.generator_in_service
    unseen = _unseen_capacity(setup, known, news, suspects, first.since)
    if size > checks.event_share * abs(last.load) + unseen:
        return set(group)
    # A trip opens the breaker, so a zero behind one that is read as closed is the meter's.
    return {
        (field, row)
        for (field, row), one in group.items()
        if field == "generation"
        and abs(one.reading[1]) <= LEAST_MW
        and abs(one.effect) > tolerance(last, checks.imbalance) + unseen
        and (status := statuses.get(row))
        and status[1]
        and status[0] >= one.since
    }


def _drift(state: MarketState, setup: Setup, point: Point, since: float, time: float) -> float:
    """MW that the units may have moved only to follow a series while it was not believed."""
    if point[0] != "series":
        return 0.0
    name = setup.series[point[1]].name
    then, now = (forecast_at(state, setup, name, one)[0] for one in (since, time))
    usual = state.meters.get(name, Meter(time)).usual_move * move_growth(time - since)
    return _USUAL_MOVES * usual + (abs(now - then) if math.isfinite(now - then) else 0.0)


def _unseen_capacity(
    setup: Setup, known: Readings, news: Readings, suspects: Mapping[Point, Suspect], since: float
) -> float:
    """Of the units that have not been read since then, and so may have responded."""
    outputs = known.generation | news.generation
    statuses = known.generator_in_service | news.generator_in_service
    return unseen_storage_mw(setup, known, news, since) + sum(
        setup.unit_size[row]
        for row, is_in in enumerate(setup.market.case.generators.in_service.tolist())
        if statuses.get(row, (0.0, is_in))[1]
        and outputs.get(row, (-math.inf,))[0] < since
        and ("generation", row) not in suspects
    )
