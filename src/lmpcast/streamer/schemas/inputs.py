"""The daemon's own models of its inputs, with the points spelled out.

It checks points one by one, so that a bad one does not cost the rest, and so its models leave
their types open.
"""

from typing import Annotated, Literal, NotRequired, TypeVar

from pydantic import ConfigDict, Field
from typing_extensions import TypedDict  # pydantic needs this one before Python 3.12

from lmpcast.streamer.messages.curves import CurveFields
from lmpcast.streamer.messages.inputs import NetloadFields, TelemetryFields
from lmpcast.streamer.messages.schedule import SECTIONS, ScheduleFields

Value = TypeVar("Value")
Switch = bool | Literal[0, 1]


def _needing_one_of(*keys: str) -> ConfigDict:
    return ConfigDict(json_schema_extra={"anyOf": [{"required": [key]} for key in keys]})


class QualifiedPoint(TypedDict):
    """A point that is not good counts as not sent."""

    quality: Literal["good", "suspect", "bad"]
    value: NotRequired[float | bool | None]


Points = dict[str, Value | QualifiedPoint] | None


class Telemetry(TelemetryFields):
    """Measurements and switch states, keyed by id or name. Any subset of the points may come."""

    generation: Points[float] = None
    set_point: Points[float] = None
    series: Points[float] = None
    branch_in_service: Points[Switch] = None
    generator_in_service: Points[Switch] = None
    rating: Points[Annotated[float, Field(gt=0)] | None] = None
    lmp: Points[float] = None
    tags: Points[float | bool | None] = None


class Curve(CurveFields):
    """MW for each step: a mean with or without a std, quantiles by level, or ensemble members."""

    model_config = _needing_one_of("mean", "quantiles", "members")


class Netload(NetloadFields):
    """Forecasts of the market's series. Each value is held over its step."""

    series: dict[str, Curve] = Field(min_length=1)


class Schedule(ScheduleFields):
    """Timed offers, commitment, limits and outages. One fault rejects them all."""

    model_config = _needing_one_of(*SECTIONS)
