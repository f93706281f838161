"""Check telemetry and net-load messages. A bad point or series is left out; the rest is kept."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from pydantic import Field

from lmpcast.engine.arrays import Floats
from lmpcast.engine.errors import InputError
from lmpcast.streamer.messages.codec import Message
from lmpcast.streamer.messages.curves import read_curve, read_megawatts
from lmpcast.streamer.messages.envelope import FaultError, Strict, Time, problem_of, read_envelope
from lmpcast.streamer.messages.problems import Problem, Reason
from lmpcast.streamer.settings.series import why_unusable
from lmpcast.streamer.settings.setup import Setup
from lmpcast.streamer.times import format_time
from lmpcast.streamer.wording import shown

_QUALITIES = ("good", "suspect", "bad")
_LARGEST_PRICE = 1e7  # $/MWh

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
    lmp: dict[int, float] = field(default_factory=dict)  # by row of the bus table


@dataclass(frozen=True)
class Netload:
    """The good series of a net-load message, with a row for each interval from `start`."""

    issued_at: float
    start: int
    series: dict[str, Floats]  # the mean, the std and the smooth mean


class _TelemetryFields(Strict):
    time: Time
    generation: dict[Any, Any] | None = None
    series: dict[Any, Any] | None = None
    branch_in_service: dict[Any, Any] | None = None
    generator_in_service: dict[Any, Any] | None = None
    rating: dict[Any, Any] | None = None
    lmp: dict[Any, Any] | None = None


class _NetloadFields(Strict):
    issued_at: Time
    start: Time
    interval_minutes: float = Field(gt=0, le=1e6)
    series: dict[Any, Any] = Field(min_length=1)


def read_scan(message: Message, setup: Setup) -> tuple[Scan | None, list[Problem]]:
    problems: list[Problem] = []
    if (fields := read_envelope(message, _TelemetryFields, problems)) is None:
        return None, problems
    unit, branch = setup.ids.generators.row, setup.ids.branches.row

    def output(row: int, value: object) -> float:
        return read_megawatts(value, setup.largest_output_mw[row])

    def level(_: str, value: object) -> float:
        return read_megawatts(value, setup.largest_series_mw)

    def unit_status(row: int, value: object) -> bool:
        if (status := _status(row, value)) and (fault := why_unusable(setup.market.case, row)):
            raise FaultError(Reason.BAD_VALUE, f"it cannot be in service: {fault}")
        return status

    def rating(_: int, value: object) -> float | None:
        if value is None:
            return None
        if (mw := read_megawatts(value, setup.largest_series_mw)) <= 0:
            raise FaultError(Reason.BAD_VALUE, f"a rating is above 0 MW, not {shown(value)}")
        return mw

    scan = Scan(
        fields.time,
        _points(fields, "generation", unit, output, problems),
        _points(fields, "series", _series_finder(setup), level, problems),
        _points(fields, "branch_in_service", branch, _status, problems),
        _points(fields, "generator_in_service", unit, unit_status, problems),
        _points(fields, "rating", branch, rating, problems),
        _points(fields, "lmp", setup.ids.buses.row, _price, problems),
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

    by_name = {one.name: one for one in setup.series}

    def curve(name: str, value: object) -> Floats:
        return read_curve(value, by_name[name], int(hold), setup.largest_series_mw)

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
            if isinstance(fields, _TelemetryFields) and isinstance(value, dict):
                if not _is_good(value):
                    continue
                value = value["value"]
            points[key] = check(key, value)
        except InputError as error:
            place = f"{name} {shown(given)}" if isinstance(error, FaultError) else name
            problems.append(problem_of(error, place))
    return points


def _is_good(point: dict[Any, Any]) -> bool:
    """A point that its source flags is no fault of the message, and counts as not sent."""
    if (quality := point.get("quality")) not in _QUALITIES:
        detail = f"quality should be one of {', '.join(_QUALITIES)}, not {shown(quality)}"
        raise FaultError(Reason.BAD_VALUE, detail)
    if quality == "good" and "value" not in point:
        raise FaultError(Reason.BAD_VALUE, "a good point needs a value")
    return bool(quality == "good")


def _series_finder(setup: Setup) -> Callable[[object], str]:
    names = set(setup.settings.series_names)

    def find(name: object) -> str:
        if str(name) not in names:
            raise InputError(f"the market has no series {shown(name)}")
        return str(name)

    return find


def _price(_: int, value: object) -> float:
    if isinstance(value, bool) or not (
        isinstance(value, int | float) and abs(value) < _LARGEST_PRICE
    ):
        raise FaultError(Reason.BAD_VALUE, f"{shown(value)} is not a price")
    return float(value)


def _status(_: int, value: object) -> bool:
    if value not in (0, 1):
        raise FaultError(Reason.BAD_VALUE, f"{shown(value)} is neither true nor false")
    return bool(value)
