"""Whether a scan's time can be believed. One that is ahead would make every true scan look late.

It is judged against the forecasts, the feed's own progress, and the time at which Kafka got it.
"""

from typing import NamedTuple

from lmpcast.core.settings.schema import MarketFile
from lmpcast.core.state.model import MarketState, Readings
from lmpcast.formats.times import format_time

_GAPS_KEPT, _GAPS_FOR_A_RHYTHM = 5, 2
_LEAST_GAP_SECONDS = 1.0  # stamps nearer than this are pieces of one scan
_LEAP_GAPS, _SKIP_GAPS = 10, 3  # usual gaps that make a leap; and that do, if the broker agrees
_FIRST_LEAP_SECONDS = 2700.0  # until the feed has shown its rhythm
_STUDY_SECONDS = 86_400  # a first scan further past the broker's time opens a study


class Leap(NamedTuple):
    cause: str
    awaited: str  # what would make it believed
    can_be_confirmed: bool  # by the next scan


def find_leap(
    state: MarketState, settings: MarketFile, scan: Readings, now: float, sent_at: float | None
) -> Leap | None:
    time, checks = scan.as_of, settings.telemetry.checks
    if not is_within_forecasts(state, settings, time, now):
        return Leap(too_far(settings, time), "a forecast reaches that time", False)
    if not checks.enabled:
        return None
    early = 0.0 if sent_at is None else time - sent_at
    is_before_sent = Leap(
        f"{format_time(time)} is {early:,.0f} s after Kafka's timestamp on the message",
        "the next scan follows on from it",
        True,
    )
    longest = max(checks.leap_seconds, 2 * settings.interval_seconds)
    if state.readings is None:
        return is_before_sent if scan.has_points and longest < early < _STUDY_SECONDS else None

    advance, usual = time - state.readings.as_of, max(state.scan_gaps, default=0.0)
    if advance <= min(longest, checks.clock_skew_seconds):
        return None
    has_rhythm = len(state.scan_gaps) >= _GAPS_FOR_A_RHYTHM
    is_leap = advance > max(longest, _LEAP_GAPS * usual if has_rhythm else _FIRST_LEAP_SECONDS)
    if sent_at is not None and state.scan_sent_at is not None:
        if advance <= sent_at - state.scan_sent_at + checks.clock_skew_seconds:
            return None  # that much time has really passed
        was_live = abs(state.readings.as_of - state.scan_sent_at) <= longest
        if was_live and is_leap and early > longest:
            return is_before_sent._replace(awaited="the clock reaches it", can_be_confirmed=False)
        is_skip = has_rhythm and advance > _SKIP_GAPS * usual
        if was_live and is_skip and early > checks.clock_skew_seconds:
            return is_before_sent
    if is_leap and (has_rhythm or scan.has_points):
        cause = f"{format_time(time)} is {advance:,.0f} s after the last scan"
        return is_before_sent._replace(cause=cause)
    return None


def follows_on(held: Readings, time: float, settings: MarketFile) -> bool:
    return _LEAST_GAP_SECONDS <= time - held.as_of <= settings.run.max_jump_seconds


def note_gap(state: MarketState, time: float) -> None:
    """Before a scan of this time joins the state's readings."""
    if state.readings and (gap := time - state.readings.as_of) >= _LEAST_GAP_SECONDS:
        state.scan_gaps = [*state.scan_gaps, gap][-_GAPS_KEPT:]


def is_within_forecasts(state: MarketState, settings: MarketFile, time: float, now: float) -> bool:
    """Or near enough to the last scan to need none."""
    jump = settings.run.max_jump_seconds
    if state.readings is not None:
        if time <= state.readings.as_of + jump:
            return True
        is_live = abs(state.readings.as_of - now) <= jump
        if is_live and time > now + jump:
            return False
    starts = [start for known in state.expected.values() for start in known]
    if any(abs(time - start) <= jump for start in starts):
        return True
    return state.readings is None and time <= min(now, max(starts, default=now)) + jump


def too_far(settings: MarketFile, time: float) -> str:
    jump = settings.run.max_jump_seconds
    return f"{format_time(time)} is more than {jump:g} s ahead of the other inputs"
