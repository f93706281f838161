"""Bring files into the state by the same steps that messages take in the daemon."""

from pathlib import Path
from zoneinfo import ZoneInfo

from lmpcast.engine.errors import InputError
from lmpcast.engine.market.conditions import Conditions
from lmpcast.streamer.files.forecast_csv import Block, ForecastRules, read_forecast
from lmpcast.streamer.files.messages_json import read_messages
from lmpcast.streamer.messages.codec import Message
from lmpcast.streamer.messages.feeds import netload_message, telemetry_message
from lmpcast.streamer.messages.inputs import read_scan
from lmpcast.streamer.messages.problems import Problem
from lmpcast.streamer.settings.setup import Setup
from lmpcast.streamer.state.model import MarketState, Readings
from lmpcast.streamer.state.runs import RunInputs, coming_conditions, run_inputs
from lmpcast.streamer.state.updates import apply_netload, apply_schedule, apply_telemetry
from lmpcast.streamer.times import format_time, parse_time
from lmpcast.streamer.wording import blaming


def load_forecast(path: Path, setup: Setup, zone: ZoneInfo | None) -> list[Block]:
    settings = setup.settings
    interval, largest = settings.interval_seconds, setup.largest_series_mw
    return read_forecast(path, ForecastRules(settings.series_names, interval, largest, zone))


def load_telemetry(path: Path, setup: Setup) -> list[Message]:
    """A file can be mended, so one bad point refuses it, where a live scan would lose the point."""
    scans = read_messages(path)
    for count, scan in enumerate(scans, start=1):
        with blaming(f"{path}: scan {count}" if len(scans) > 1 else path):
            _refuse(read_scan(scan, setup)[1])
    return scans


def load_schedule(path: Path, state: MarketState, setup: Setup, now: float) -> list[Message]:
    """Each message is applied to `state` in turn, and any that would be rejected is an error."""
    messages = read_messages(path)
    for count, message in enumerate(messages, start=1):
        with blaming(f"{path}: message {count}" if len(messages) > 1 else path):
            _refuse(apply_schedule(state, setup, message, now))
    return messages


def scheduled_conditions(
    setup: Setup, at: float, schedule: Path, intervals: int
) -> tuple[Conditions, ...]:
    """Of the intervals from the first that starts at or after `at`."""
    state = MarketState(Readings(at))
    load_schedule(schedule, state, setup, at)
    return coming_conditions(state, setup.overriding(horizon=intervals))


def inputs_from_files(
    setup: Setup,
    at: float,
    forecast: Path,
    telemetry: Path | None,
    zone: ZoneInfo | None,
    schedule: Path | None = None,
) -> RunInputs:
    """What a daemon would run on at time `at`, had the forecast been issued then."""
    state, settings = MarketState(), setup.settings
    apply_telemetry(state, setup, telemetry_message(at), now=at)
    for scan in load_telemetry(telemetry, setup) if telemetry else ():
        if parse_time(scan["time"]) > at:
            raise InputError(f"{telemetry}: time: {scan['time']} is after --at {format_time(at)}")
        apply_telemetry(state, setup, scan, now=at)
    if schedule is not None:
        load_schedule(schedule, state, setup, at)
    blocks = load_forecast(forecast, setup, zone)
    horizon_end = at + (settings.horizon + 1) * settings.interval_seconds
    with blaming(forecast):
        for block in blocks:
            if block.end > at and block.start < horizon_end:
                _refuse(apply_netload(state, setup, netload_message(block, at), now=at))
        try:
            return run_inputs(state, setup)
        except InputError as error:
            raise InputError(f"{error}; the file runs {span_of(blocks)}") from None


def span_of(blocks: list[Block]) -> str:
    end = max(block.end for block in blocks)
    return f"from {format_time(blocks[0].start)} to {format_time(end)}"


def _refuse(problems: list[Problem]) -> None:
    if problems:
        more = f" (and {len(problems) - 1:,} more)" if len(problems) > 1 else ""
        raise InputError(problems[0].detail + more)
