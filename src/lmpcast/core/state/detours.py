"""Undo a skip in the feed's time, if the feed then goes on from where it was.

No wait is long enough to tell a clock that is wrong from a gap in the feed. So the state from
before a skip is kept for a while. It takes the forecasts, the schedules and the scans dated inside
the gap, and it replaces the state if those scans turn out to be the feed.
"""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace

from lmpcast.core.messages.problems import Check, Problem, Reason
from lmpcast.core.settings.setup import Setup
from lmpcast.core.state.model import Detour, Doubt, MarketState, Readings
from lmpcast.core.state.stamps import LEAST_GAP_SECONDS, SURE_SECONDS
from lmpcast.formats.times import format_time

_DETOURS_KEPT = 2  # each is a whole state, in every checkpoint

TakeScan = Callable[[MarketState, Setup, Readings], list[Problem]]


def begin_detour(state: MarketState, time: float) -> None:
    """Before a scan that skips to this time joins the state's readings."""
    if state.readings is None:
        return
    before = replace(state, detours=[], set_aside=None, held_times=[], scan_sent_at=None)
    before = deepcopy(before)
    # What depends on when runs were made is left out, so that a replay gives the same state.
    before.last_run = None
    before.has_event = before.has_new_forecast = before.has_new_schedule = False
    before.doubts = {
        field: lasting
        for field, by_id in before.doubts.items()
        if (lasting := {item: doubt for item, doubt in by_id.items() if not doubt.is_over})
    }
    state.detours = [*state.detours, Detour(state.readings.as_of, time, before)][-_DETOURS_KEPT:]


def follow_feed(state: MarketState, setup: Setup, scan: Readings, take: TakeScan) -> list[Problem]:
    """Take a scan, on the timeline that the feed now seems to be on."""
    time, known = scan.as_of, state.readings
    if known and time > known.as_of:
        longest = setup.settings.run.max_jump_seconds
        # After as long again as the skip, even a true scan would be past the gap.
        state.detours = [
            replace(one, returned_at=None)
            for one in state.detours
            if time < one.end + min(one.end - one.start, longest)
        ]
    detour = next((one for one in state.detours if one.start < time < one.end), None)
    if known and detour:
        if detour.returned_at is None:
            detour.returned_at = time
        # Another source that merely lags has points of its own, and loses nothing by being late.
        wait = LEAST_GAP_SECONDS if _is_outranked(scan, known, detour.end) else SURE_SECONDS
        if time >= detour.returned_at + wait:
            return [_undo(state, detour, known.as_of), *take(state, setup, scan)]
        take(detour.state, setup, deepcopy(scan))
    return take(state, setup, scan)


def _is_outranked(scan: Readings, known: Readings, since: float) -> bool:
    return any(
        key in kept and kept[key][0] >= since
        for field in ("generation", "series")
        for kept in [getattr(known, field)]
        for key in getattr(scan, field)
    )


def _undo(state: MarketState, detour: Detour, reached: float) -> Problem:
    earlier = [one for one in state.detours if one.end <= detour.start]
    vars(state).update(vars(detour.state), last_run=state.last_run, detours=earlier, has_event=True)
    cause = (
        f"the scans from {format_time(detour.end)} to {format_time(reached)} were dated ahead, "
        f"as the feed has gone on from {format_time(detour.start)}"
    )
    state.doubts["time"] = {"": Doubt(detour.end, detour.end, Check.STAMP, cause, is_over=True)}
    return Problem(Reason.FUTURE_TIME, f"time: {cause}; they are set aside", Check.STAMP)
