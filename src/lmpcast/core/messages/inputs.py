"""Read net-load messages, and write those and telemetry. A bad series is left out alone."""

import math
from dataclasses import dataclass, field
from typing import Any, Self

from pydantic import Field, model_validator

from lmpcast.core.messages.codec import SCHEMA, Message
from lmpcast.core.messages.curves import read_curve, read_price_curve
from lmpcast.core.messages.envelope import FaultError, Strict, Time, problem_of, read_envelope
from lmpcast.core.messages.gathering import Points
from lmpcast.core.messages.problems import Problem, Reason, is_worded, two_names
from lmpcast.core.settings.limit_ids import WHOLE_LIST
from lmpcast.core.settings.setup import Setup
from lmpcast.engine.arrays import Floats
from lmpcast.engine.errors import InputError
from lmpcast.formats.ids import IdTable
from lmpcast.formats.tables.forecasts import Block
from lmpcast.formats.times import format_time
from lmpcast.formats.wording import shown


@dataclass(frozen=True)
class Netload:
    """The good series of a net-load message, with a row for each interval from `start`."""

    issued_at: float
    start: int
    series: dict[str, Floats]  # the mean, the std and the smooth mean
    operator_lmp: dict[int, Floats] = field(default_factory=dict)  # by row of the locations


class NetloadFields(Strict):
    issued_at: Time
    start: Time
    interval_minutes: float = Field(gt=0, le=1e6)
    series: dict[Any, Any] = Field(default_factory=dict, min_length=1)
    operator_lmp: dict[Any, Any] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _forecast_something(self) -> Self:
        if not (self.series or self.operator_lmp):
            raise ValueError("series: is missing")
        return self


def read_netload(message: Message, setup: Setup) -> tuple[Netload | None, list[Problem]]:
    problems: list[Problem] = []
    if (fields := read_envelope(_in_lower_case(message), NetloadFields, problems)) is None:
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

    series, ids = {}, setup.series_ids
    for given, value in _undisputed("series", fields.series, ids, problems):
        if (row := ids.find(given)) is None:
            if is_worded(problems):
                problems.append(Problem(Reason.UNKNOWN_ID, f"series: {ids.why_not(given)}"))
            continue
        try:
            curve = read_curve(value, setup.series[row], int(hold), setup.largest_series_mw)
            series[ids.ids[row]] = curve
        except InputError as error:
            problems.append(problem_of(error, f"series {shown(given)}"))
    prices = {}
    for given, value in _undisputed("operator_lmp", fields.operator_lmp, setup.locations, problems):
        try:
            if (row := setup.locations.find(given)) is None:
                raise FaultError(Reason.UNKNOWN_ID, setup.locations.why_not(given))
            prices[row] = read_price_curve(value, int(hold))
        except InputError as error:
            problems.append(problem_of(error, f"operator_lmp {shown(given)}"))
    return Netload(fields.issued_at, int(fields.start), series, prices), problems


def _undisputed(
    name: str, curves: dict[Any, Any], ids: IdTable, problems: list[Problem]
) -> list[tuple[Any, Any]]:
    """Leave out an item that has different curves under two of its names."""
    rows = {given: row for given in curves if (row := ids.find(given)) is not None}
    firsts: dict[int, Any] = {}
    disputed = set()
    for given, row in rows.items():
        if (first := firsts.setdefault(row, given)) is not given and curves[first] != curves[given]:
            problems.append(Problem(Reason.CONFLICT, two_names(name, first, given)))
            disputed.add(row)
    return [(given, curve) for given, curve in curves.items() if rows.get(given) not in disputed]


def _in_lower_case(message: Message) -> Message:
    """Else `LMP` would pass for a field of the sender's own, and be dropped without a word."""
    return {str(key).lower(): value for key, value in message.items()} | message


def telemetry_message(time: float, **points: Message) -> Message:
    return {"schema": SCHEMA, "time": format_time(time), **points}


def points_message(points: Points, setup: Setup) -> Message:
    """Return the message in our own format that gives these points."""
    fields = {
        name: {
            setup.point_ids[name].ids[row]: _as_sent(name, value)
            for row, value in rows.items()
            if row != WHOLE_LIST
        }
        for name, rows in points.values.items()
    }
    return telemetry_message(points.time, **fields)


def _as_sent(field_name: str, value: float) -> object:
    if math.isnan(value):
        return {"quality": "bad"}
    if math.isinf(value):
        return None
    return bool(value) if field_name.endswith("in_service") else value


def netload_message(block: Block, issued_at: float) -> Message:
    """`issued_at` serves for a block with no issue time of its own."""
    return {
        "schema": SCHEMA,
        "issued_at": format_time(block.issued_at or issued_at),
        "start": format_time(block.start),
        "interval_minutes": block.step // 60,
        "series": block.series,
    }
