"""Apply a message to the state. Each function returns what it could not use.

Event time rules, so that history replays as it happened. The clock, `now`, only helps to judge a
time that leaps ahead.
"""

from lmpcast.core.messages.codec import Message
from lmpcast.core.messages.curves import MAX_INTERVALS
from lmpcast.core.messages.envelope import FaultError
from lmpcast.core.messages.inputs import Netload, read_netload, read_scan
from lmpcast.core.messages.limits import decode_input
from lmpcast.core.messages.problems import Check, Problem, Reason
from lmpcast.core.messages.schedule import FOREVER, read_schedule
from lmpcast.core.settings.schema import MarketFile
from lmpcast.core.settings.setup import Setup
from lmpcast.core.state.detours import begin_detour, follow_feed
from lmpcast.core.state.devices import note_starts
from lmpcast.core.state.dropouts import note_switches
from lmpcast.core.state.first_dispatch import note_units
from lmpcast.core.state.learning import learn_from
from lmpcast.core.state.model import Doubt, MarketState, Readings
from lmpcast.core.state.prices import close_interval, note_operator, note_prices
from lmpcast.core.state.scans import last_settled, take_issue
from lmpcast.core.state.schedule import expire, revise
from lmpcast.core.state.screening import screen
from lmpcast.core.state.stamps import (
    find_leap,
    follows_on,
    hold,
    is_skip,
    is_within_forecasts,
    note_gap,
    too_far,
)

# A first scan this far past the clock may open a study of a future year: it waits, but is no fault.
_STUDY_SECONDS = 30 * 365 * 86_400


def apply_record(
    state: MarketState,
    setup: Setup,
    topic: str,
    data: bytes | None,
    now: float,
    sent_at: float | None = None,
) -> list[Problem]:
    """`sent_at` is Kafka's timestamp. A tombstone only lets Kafka forget a key."""
    if data is None:
        return []
    try:
        message = decode_input(data)
    except FaultError as error:
        return [Problem(error.reason, str(error))]
    topics = setup.settings.topics
    before = state.readings and state.readings.as_of
    if apply := {topics.netload: apply_netload, topics.schedule: apply_schedule}.get(topic):
        problems = apply(state, setup, message, now)
    else:
        problems = apply_telemetry(state, setup, message, now, sent_at)
    if (state.readings and state.readings.as_of) != before:
        state.scan_sent_at = sent_at
    return problems


def apply_telemetry(
    state: MarketState, setup: Setup, message: Message, now: float, sent_at: float | None = None
) -> list[Problem]:
    scan, problems = read_scan(message, setup)
    if scan is None:
        return problems
    settings, readings = setup.settings, Readings.of(scan)
    leap = find_leap(state, settings, readings, now, sent_at)
    if leap and leap.can_be_confirmed and follows_on(state, scan.time, settings):
        leap, problems = None, problems + _release(state, setup)  # the feed had only paused
    elif not leap and is_skip(state, settings, scan.time, now, sent_at):
        begin_detour(state, scan.time)
    if leap is None:
        if not state.readings or scan.time > state.readings.as_of:
            _drop_leap(state)  # the feed goes on from where it was, so that was a stray
        return problems + follow_feed(state, setup, readings, take_scan)
    hold(state, settings, readings)
    is_first = state.readings is None and not state.expected
    if is_first and scan.time < now + _STUDY_SECONDS:
        return problems
    state.doubts["time"] = {"": Doubt(scan.time, scan.time, Check.STAMP, leap.cause)}
    detail = f"time: {leap.cause}; set aside until {leap.awaited}"
    return [Problem(Reason.FUTURE_TIME, detail, Check.STAMP), *problems]


def take_scan(state: MarketState, setup: Setup, readings: Readings) -> list[Problem]:
    """Of one whose time is believed."""
    problems = screen(state, setup, readings)
    accept(state, setup, readings)
    return problems


def _release(state: MarketState, setup: Setup) -> list[Problem]:
    held, state.set_aside = state.set_aside, None
    state.doubts.pop("time", None)
    if held:
        begin_detour(state, min(state.held_times, default=held.as_of))
    state.held_times = []
    return take_scan(state, setup, held) if held else []


def _drop_leap(state: MarketState) -> None:
    state.set_aside, state.held_times = None, []
    for doubt in state.doubts.get("time", {}).values():
        doubt.is_over = True


def apply_netload(state: MarketState, setup: Setup, message: Message, now: float) -> list[Problem]:
    for detour in state.detours:
        apply_netload(detour.state, setup, message, now)
    netload, problems = read_netload(message, setup)
    if netload is None or not (netload.series or netload.operator_lmp):
        return problems
    settings, curves = setup.settings, (*netload.series.values(), *netload.operator_lmp.values())
    end = netload.start + settings.interval_seconds * max(map(len, curves))
    if early := _issued_too_far_ahead(state, settings, netload.issued_at, max(now, end)):
        return early + problems
    note_operator(state, setup, netload)
    if not netload.series:
        return problems
    state.last_issued_at = max(netload.issued_at, state.last_issued_at or 0.0)
    held = state.set_aside
    is_awaited = held and not is_within_forecasts(state, settings, held.as_of, now)
    for name in netload.series:
        problems += _revise(state, settings, netload, name)
    if held and is_awaited and is_within_forecasts(state, settings, held.as_of, now):
        problems += _release(state, setup)
    return problems


def apply_schedule(state: MarketState, setup: Setup, message: Message, now: float) -> list[Problem]:
    for detour in state.detours:
        apply_schedule(detour.state, setup, message, now)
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
    """Of readings that are believed."""
    note_gap(state, readings.as_of)
    note_units(state, readings)
    close_interval(state, setup, readings)
    note_starts(state, setup, readings)
    note_switches(state, readings)
    learn_from(state, setup, readings)
    note_prices(state, setup, readings)
    step, last = setup.settings.interval_seconds, state.readings
    settled, current = last_settled(readings.as_of, step), readings.as_of // step * step
    if last is None or settled > last_settled(last.as_of, step):
        for name, known in state.expected.items():
            state.expected[name] = {start: one for start, one in known.items() if start > settled}
        state.revisions = {
            name: kept
            for name, known_by_start in state.revisions.items()
            if (kept := {start: one for start, one in known_by_start.items() if start > settled})
        }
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
    return [Problem(Reason.FUTURE_TIME, f"issued_at: {too_far(settings, issued_at)}")]


def _revise(state: MarketState, settings: MarketFile, netload: Netload, name: str) -> list[Problem]:
    step, known = settings.interval_seconds, state.expected.setdefault(name, {})
    as_of = state.readings.as_of if state.readings else 0.0
    settled = last_settled(as_of, step)
    issue = {
        start: (netload.issued_at, mean, std, smooth)
        for index, (mean, std, smooth) in enumerate(netload.series[name].tolist())
        if (start := netload.start + index * step) > settled
    }
    taken = take_issue(state, step, name, issue)
    state.has_new_forecast |= any(start + step > as_of for start in taken)
    if len(known) <= MAX_INTERVALS:
        return []
    furthest = sorted(known)[MAX_INTERVALS:]
    for start in furthest:
        del known[start]
    detail = f"series {name!r}: the nearest {MAX_INTERVALS:,} intervals are kept, not the rest"
    return [Problem(Reason.TOO_LARGE, detail)]
