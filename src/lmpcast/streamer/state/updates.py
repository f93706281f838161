"""Apply a message to the state. Each function returns what it could not use.

Event time rules, so that history replays as it happened. The clock, `now`, only helps to judge a
time that leaps ahead.
"""

from lmpcast.streamer.messages.codec import Message
from lmpcast.streamer.messages.curves import MAX_INTERVALS
from lmpcast.streamer.messages.envelope import FaultError
from lmpcast.streamer.messages.inputs import Netload, read_netload, read_scan
from lmpcast.streamer.messages.limits import decode_input
from lmpcast.streamer.messages.problems import Problem, Reason
from lmpcast.streamer.messages.schedule import FOREVER, read_schedule
from lmpcast.streamer.settings.schema import MarketFile
from lmpcast.streamer.settings.setup import Setup
from lmpcast.streamer.state.lessons import last_settled, take_lessons
from lmpcast.streamer.state.model import MarketState, Readings
from lmpcast.streamer.state.schedule import expire, revise
from lmpcast.streamer.times import format_time

# A first scan this far past the clock may open a study of a future year: it waits, but is no fault.
_STUDY_SECONDS = 30 * 365 * 86_400


def apply_record(
    state: MarketState, setup: Setup, topic: str, data: bytes | None, now: float
) -> list[Problem]:
    try:
        message = decode_input(data)
    except FaultError as error:
        return [Problem(error.reason, str(error))]
    topics = setup.settings.topics
    appliers = {topics.netload: apply_netload, topics.schedule: apply_schedule}
    return appliers.get(topic, apply_telemetry)(state, setup, message, now)


def apply_telemetry(
    state: MarketState, setup: Setup, message: Message, now: float
) -> list[Problem]:
    scan, problems = read_scan(message, setup)
    if scan is None:
        return problems
    settings, readings = setup.settings, Readings.of(scan)
    if _is_believable(state, settings, scan.time, now):
        if state.readings and scan.time > state.readings.as_of:
            state.set_aside = None  # the feed goes on from where it was, so that was a stray
        accept(state, setup, readings)
        return problems
    # One such scan would make every true one look late. But the feed may have paused, so keep it.
    if state.set_aside and abs(scan.time - state.set_aside.as_of) <= settings.run.max_jump_seconds:
        state.set_aside.absorb(readings)
    else:
        state.set_aside = readings
    is_first = state.readings is None and not state.expected
    if is_first and scan.time < now + _STUDY_SECONDS:
        return problems
    detail = f"time: {_too_far(settings, scan.time)}; set aside until a forecast reaches that time"
    return [Problem(Reason.FUTURE_TIME, detail), *problems]


def apply_netload(state: MarketState, setup: Setup, message: Message, now: float) -> list[Problem]:
    netload, problems = read_netload(message, setup)
    if netload is None or not netload.series:
        return problems
    settings = setup.settings
    end = netload.start + settings.interval_seconds * max(map(len, netload.series.values()))
    if early := _issued_too_far_ahead(state, settings, netload.issued_at, max(now, end)):
        return early + problems
    state.last_issued_at = max(netload.issued_at, state.last_issued_at or 0.0)
    for name in netload.series:
        problems += _revise(state, settings, netload, name)
    if state.set_aside and _is_believable(state, settings, state.set_aside.as_of, now):
        accept(state, setup, state.set_aside)
        state.set_aside = None
    return problems


def apply_schedule(state: MarketState, setup: Setup, message: Message, now: float) -> list[Problem]:
    issue, problems = read_schedule(message, setup)
    if issue is None or not issue.changes:
        return problems
    times = [time for one in issue.changes for time in (one.start, one.end) if time != FOREVER]
    if early := _issued_too_far_ahead(state, setup.settings, issue.issued_at, max(now, *times)):
        return early
    as_of = state.readings.as_of if state.readings else 0.0
    schedule, problems = revise(state.schedule, issue, setup, as_of)
    if not problems and schedule != state.schedule:
        state.schedule, state.has_new_schedule = schedule, True
        state.last_scheduled_at = max(issue.issued_at, state.last_scheduled_at or 0.0)
    return problems


def accept(state: MarketState, setup: Setup, readings: Readings) -> None:
    """Of readings whose time is believed."""
    take_lessons(state, setup, readings)
    step, last = setup.settings.interval_seconds, state.readings
    settled, current = last_settled(readings.as_of, step), readings.as_of // step * step
    if last is None or settled > last_settled(last.as_of, step):
        for name, known in state.expected.items():
            state.expected[name] = {start: one for start, one in known.items() if start > settled}
    if last is None or current > last.as_of:
        expire(state.schedule, current)
    if last is None:
        state.readings = readings
    else:
        last.absorb(readings)


def _issued_too_far_ahead(
    state: MarketState, settings: MarketFile, issued_at: float, latest: float
) -> list[Problem]:
    """Such a message would outrank every true revision of its intervals."""
    as_of = state.readings.as_of if state.readings else latest
    if issued_at <= max(latest, as_of) + settings.run.max_jump_seconds:
        return []
    return [Problem(Reason.FUTURE_TIME, f"issued_at: {_too_far(settings, issued_at)}")]


def _revise(state: MarketState, settings: MarketFile, netload: Netload, name: str) -> list[Problem]:
    step, known = settings.interval_seconds, state.expected.setdefault(name, {})
    as_of = state.readings.as_of if state.readings else 0.0
    settled = last_settled(as_of, step)
    for index, (mean, std, smooth) in enumerate(netload.series[name].tolist()):
        start = netload.start + index * step
        if start > settled and (start not in known or known[start][0] <= netload.issued_at):
            known[start] = (netload.issued_at, mean, std, smooth)
            state.has_new_forecast |= start + step > as_of
    if len(known) <= MAX_INTERVALS:
        return []
    furthest = sorted(known)[MAX_INTERVALS:]
    for start in furthest:
        del known[start]
    detail = f"series {name!r}: the nearest {MAX_INTERVALS:,} intervals are kept, not the rest"
    return [Problem(Reason.TOO_LARGE, detail)]


def _is_believable(state: MarketState, settings: MarketFile, time: float, now: float) -> bool:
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


def _too_far(settings: MarketFile, time: float) -> str:
    jump = settings.run.max_jump_seconds
    return f"{format_time(time)} is more than {jump:g} s ahead of the other inputs"
