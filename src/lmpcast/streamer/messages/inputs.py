"""Check telemetry and net-load messages. A bad point or series is left out; the rest is kept."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, Any, TypeVar

from pydantic import Field, ValidationError

from lmpcast.engine.errors import InputError
from lmpcast.streamer.messages.codec import Message
from lmpcast.streamer.messages.envelope import FaultError, Strict, Time, problem_of, read_envelope
from lmpcast.streamer.messages.problems import Problem, Reason
from lmpcast.streamer.settings.series import why_unusable
from lmpcast.streamer.settings.setup import Setup
from lmpcast.streamer.times import format_time
from lmpcast.streamer.wording import explain, shown

MAX_INTERVALS = 20_000  # of one series, in a message or in the state: ten weeks of five minutes

Key = TypeVar("Key")
Value = TypeVar("Value")


@dataclass(frozen=True)
class Scan:
    """The good points of a telemetry message. Units and branches are table rows."""

    time: float
    generation: dict[int, float] = field(default_factory=dict)
    series: dict[str, float] = field(default_factory=dict)
    branch_in_service: dict[int, bool] = field(default_factory=dict)
    generator_in_service: dict[int, bool] = field(default_factory=dict)
    rating: dict[int, float | None] = field(default_factory=dict)  # None ends a measurement


@dataclass(frozen=True)
class Netload:
    """The good series of a net-load message: (mean, std) for each market interval from `start`."""

    issued_at: float
    start: int
    series: dict[str, list[tuple[float, float]]]


class _TelemetryFields(Strict):
    time: Time
    generation: dict[Any, Any] | None = None
    series: dict[Any, Any] | None = None
    branch_in_service: dict[Any, Any] | None = None
    generator_in_service: dict[Any, Any] | None = None
    rating: dict[Any, Any] | None = None


class _NetloadFields(Strict):
    issued_at: Time
    start: Time
    interval_minutes: float = Field(gt=0, le=1e6)
    series: dict[Any, Any] = Field(min_length=1)


class _CurveFields(Strict):
    mean: list[float] = Field(min_length=1, fail_fast=True)
    std: list[Annotated[float, Field(ge=0)]] = Field(fail_fast=True)


def read_scan(message: Message, setup: Setup) -> tuple[Scan | None, list[Problem]]:
    problems: list[Problem] = []
    if (fields := read_envelope(message, _TelemetryFields, problems)) is None:
        return None, problems
    unit, branch = setup.ids.generators.row, setup.ids.branches.row

    def output(row: int, value: object) -> float:
        return _megawatts(value, setup.largest_output_mw[row])

    def level(_: str, value: object) -> float:
        return _megawatts(value, setup.largest_series_mw)

    def unit_status(row: int, value: object) -> bool:
        if (status := _status(row, value)) and (fault := why_unusable(setup.market.case, row)):
            raise FaultError(Reason.BAD_VALUE, f"it cannot be in service: {fault}")
        return status

    def rating(_: int, value: object) -> float | None:
        if value is None:
            return None
        if (mw := _megawatts(value, setup.largest_series_mw)) <= 0:
            raise FaultError(Reason.BAD_VALUE, f"a rating is above 0 MW, not {shown(value)}")
        return mw

    scan = Scan(
        fields.time,
        _points(fields, "generation", unit, output, problems),
        _points(fields, "series", _series_finder(setup), level, problems),
        _points(fields, "branch_in_service", branch, _status, problems),
        _points(fields, "generator_in_service", unit, unit_status, problems),
        _points(fields, "rating", branch, rating, problems),
    )
    return scan, problems


def read_netload(message: Message, setup: Setup) -> tuple[Netload | None, list[Problem]]:
    problems: list[Problem] = []
    if (fields := read_envelope(message, _NetloadFields, problems)) is None:
        return None, problems
    minutes = setup.settings.interval_minutes
    hold, remainder = divmod(fields.interval_minutes, minutes)
    if remainder:
        step = f"interval_minutes: {fields.interval_minutes:g}"
        detail = f"{step} is not a multiple of the market's {minutes}-minute interval"
        return None, [*problems, Problem(Reason.BAD_INTERVAL, detail)]
    if fields.start % setup.settings.interval_seconds:
        detail = f"start: no {minutes}-minute interval starts at {format_time(fields.start)}"
        return None, [*problems, Problem(Reason.BAD_INTERVAL, detail)]

    def curve(_: str, value: object) -> list[tuple[float, float]]:
        return _curve(value, int(hold), setup.largest_series_mw)

    series = _points(fields, "series", _series_finder(setup), curve, problems)
    return Netload(fields.issued_at, int(fields.start), series), problems


def _points(
    fields: Strict,
    name: str,
    find: Callable[[object], Key],
    check: Callable[[Key, object], Value],
    problems: list[Problem],
) -> dict[Key, Value]:
    points = {}
    for given, value in (getattr(fields, name) or {}).items():
        try:
            key = find(given)
            points[key] = check(key, value)
        except InputError as error:
            place = f"{name} {shown(given)}" if isinstance(error, FaultError) else name
            problems.append(problem_of(error, place))
    return points


def _series_finder(setup: Setup) -> Callable[[object], str]:
    names = set(setup.settings.series_names)

    def find(name: object) -> str:
        if str(name) not in names:
            raise InputError(f"the market has no series {shown(name)}")
        return str(name)

    return find


def _megawatts(value: object, largest: float) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or value != value:
        raise FaultError(Reason.BAD_VALUE, f"{shown(value)} is not a number")
    if abs(value) > largest:
        detail = f"{shown(value)} MW is impossible; the most it can be is {largest:,.0f}"
        raise FaultError(Reason.BAD_VALUE, detail)
    return float(value)


def _status(_: int, value: object) -> bool:
    if value not in (0, 1):
        raise FaultError(Reason.BAD_VALUE, f"{shown(value)} is neither true nor false")
    return bool(value)


def _curve(value: object, hold: int, largest: float) -> list[tuple[float, float]]:
    try:
        curve = _CurveFields.model_validate(value)
    except ValidationError as error:
        raise FaultError(Reason.BAD_VALUE, explain(error)) from None
    if len(curve.mean) != len(curve.std):
        detail = f"mean has {len(curve.mean)} values but std has {len(curve.std)}"
        raise FaultError(Reason.RAGGED, detail)
    if len(curve.mean) * hold > MAX_INTERVALS:
        raise FaultError(Reason.TOO_LARGE, f"it covers more than {MAX_INTERVALS:,} intervals")
    _megawatts(max(curve.mean + curve.std, key=abs), largest)
    return [step for step in zip(curve.mean, curve.std, strict=True) for _ in range(hold)]
