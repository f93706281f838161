"""Whether a scan's time can be believed. One that is ahead would make every true scan look late.

It is judged against the forecasts, the feed's own progress, and the time at which Kafka got it.
"""

from typing import NamedTuple

from lmpcast.core.settings.schema import MarketFile
from lmpcast.core.state.model import MarketState, Readings
from lmpcast.formats.times import format_time

LEAST_GAP_SECONDS = 1.0  # stamps nearer than this are pieces of one scan
SURE_SECONDS = 60.0  # no shorter gap is a leap, and a feed that goes on so long is no stray
_SURE_SCANS = 3  # nor is one that goes on for so many scans
_GAPS_KEPT, _GAPS_FOR_A_RHYTHM, _GAPS_FOR_A_PACE = 30, 2, 5
_LEAP_GAPS, _SKIP_GAPS = 10, 3  # usual gaps that make a leap, which is held, and a skip
_FIRST_LEAP_SECONDS = 2700.0  # until the feed has shown its rhythm
_STUDY_SECONDS = 86_400  # a first scan further past the broker's time opens a study


class Leap(NamedTuple):
    cause: str
    awaited: str  # what would make it believed
    can_be_confirmed: bool  # by the next scans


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
        "the next scans follow on from it",
        True,
    )
    longest = max(checks.leap_seconds, 2 * settings.interval_seconds)
    if state.readings is None:
        return is_before_sent if scan.has_points and longest < early < _STUDY_SECONDS else None

    advance = time - state.readings.as_of
    if advance < LEAST_GAP_SECONDS or _has_passed(state, settings, time, now, sent_at):
        return None
    usual = _usual_gap(state)
    has_rhythm = len(state.scan_gaps) >= _GAPS_FOR_A_RHYTHM
    is_long = advance > max(longest, _LEAP_GAPS * usual if has_rhythm else _FIRST_LEAP_SECONDS)
    last_sent_at = None if sent_at is None else state.scan_sent_at
    if last_sent_at is not None and abs(state.readings.as_of - last_sent_at) <= longest:  # live
        if is_long and early > longest:
            return is_before_sent._replace(awaited="the clock reaches it", can_be_confirmed=False)
        is_far = has_rhythm and advance > max(_SKIP_GAPS * usual, checks.clock_skew_seconds)
        if is_far and early > checks.clock_skew_seconds:
            return is_before_sent
    # On time by Kafka's clock, a scan may just have caught up with a delay in sending.
    is_on_time = sent_at is not None and abs(early) <= _slack(state, settings) and sent_at <= now
    is_sudden = _has_pace(state) and advance > least_leap(usual)
    if (is_long and (has_rhythm or scan.has_points)) or (is_sudden and not is_on_time):
        cause = f"{format_time(time)} is {advance:,.0f} s after the last scan"
        return is_before_sent._replace(cause=cause)
    return None


def least_leap(usual_gap: float) -> float:
    return max(SURE_SECONDS, _LEAP_GAPS * usual_gap)


def is_skip(
    state: MarketState, settings: MarketFile, time: float, now: float, sent_at: float | None
) -> bool:
    """Whether it passes over scans that may still come."""
    return (
        settings.telemetry.checks.enabled
        and state.readings is not None
        and _has_pace(state)
        and time - state.readings.as_of > _SKIP_GAPS * _usual_gap(state)
        and not _has_passed(state, settings, time, now, sent_at)
    )


def hold(state: MarketState, settings: MarketFile, scan: Readings) -> None:
    held, times = state.set_aside, state.held_times
    if held and abs(scan.as_of - held.as_of) <= settings.run.max_jump_seconds:
        held.absorb(scan)
    else:
        state.set_aside, times = scan, []
    if all(abs(scan.as_of - time) >= LEAST_GAP_SECONDS for time in times):
        state.held_times = [*times, scan.as_of][:_SURE_SCANS]


def follows_on(state: MarketState, time: float, settings: MarketFile) -> bool:
    """Whether the feed has gone on from the held scans for long enough to believe them."""
    if (held := state.set_aside) is None:
        return False
    times = state.held_times or [held.as_of]
    is_sure = len(times) + 1 >= _SURE_SCANS or time >= times[0] + SURE_SECONDS
    is_next = LEAST_GAP_SECONDS <= time - held.as_of <= settings.run.max_jump_seconds
    return is_next and (is_sure or state.readings is None)


def note_gap(state: MarketState, time: float) -> None:
    """Before a scan of this time joins the state's readings. A faster feed counts each second."""
    last = state.readings.as_of if state.readings else time
    if time // LEAST_GAP_SECONDS > last // LEAST_GAP_SECONDS:
        state.scan_gaps = [*state.scan_gaps, max(time - last, LEAST_GAP_SECONDS)][-_GAPS_KEPT:]


def _has_pace(state: MarketState) -> bool:
    return len(state.scan_gaps) >= _GAPS_FOR_A_PACE


def _usual_gap(state: MarketState) -> float:
    """The longest that recurs, so that one outage does not hide the next leap."""
    return sorted(state.scan_gaps)[-2] if _has_pace(state) else max(state.scan_gaps, default=0.0)


def _slack(state: MarketState, settings: MarketFile) -> float:
    """Seconds by which the delay in sending may differ from scan to scan."""
    skew = settings.telemetry.checks.clock_skew_seconds
    return min(skew, _SKIP_GAPS * _usual_gap(state)) if _has_pace(state) else skew


def _has_passed(
    state: MarketState, settings: MarketFile, time: float, now: float, sent_at: float | None
) -> bool:
    """Whether Kafka's timestamps show that so much time has really passed since the last scan."""
    if state.readings is None or sent_at is None or state.scan_sent_at is None:
        return False
    slack = _slack(state, settings)
    # A producer may copy the scan's own time to the message, so that too can be in the future.
    elapsed = min(sent_at, max(now, state.scan_sent_at)) - state.scan_sent_at
    return time - state.readings.as_of <= elapsed + slack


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
