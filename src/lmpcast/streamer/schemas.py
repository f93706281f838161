"""A JSON Schema for each message, and an AsyncAPI file that ties them to their topics."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal, NotRequired, TypeVar

import typer
from pydantic import ConfigDict, Field, TypeAdapter
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue
from typing_extensions import TypedDict  # pydantic needs this one before Python 3.12

from lmpcast.core.messages import outputs
from lmpcast.core.messages.codec import CONTENT_TYPES, SCHEMA
from lmpcast.core.messages.curves import CurveFields
from lmpcast.core.messages.envelope import Strict, Time
from lmpcast.core.messages.inputs import NetloadFields
from lmpcast.core.messages.parts import WRITER_HEADER
from lmpcast.core.messages.schedule import SECTIONS, ScheduleFields
from lmpcast.core.settings.schema import INPUTS
from lmpcast.core.settings.table import SettingsTable
from lmpcast.formats.ids import id_text

Value = TypeVar("Value")
Switch = bool | Literal[0, 1]


def _needing_one_of(*keys: str) -> ConfigDict:
    return ConfigDict(json_schema_extra={"anyOf": [{"required": [key]} for key in keys]})


class QualifiedPoint(TypedDict):
    """A point that is not good counts as not sent."""

    quality: Literal["good", "suspect", "bad"]
    value: NotRequired[float | bool | None]


Points = dict[str, Value | QualifiedPoint] | None


class Telemetry(Strict):
    """Measurements and switch states, keyed by id or name. Any subset of the points may come."""

    time: Time
    generation: Points[float] = None
    set_point: Points[float] = None
    stored_energy: Points[float] = None
    storage_output: Points[float] = None
    series: Points[float] = None
    branch_in_service: Points[Switch] = None
    generator_in_service: Points[Switch] = None
    rating: Points[Annotated[float, Field(gt=0)] | None] = None
    flow: Points[float] = None
    bus_load: Points[float] = None
    lmp: Points[float] = None
    shadow_price: Points[float] = None
    tags: Points[float | bool | None] = None


class Curve(CurveFields):
    """MW for each step: a mean with or without a std, quantiles by level, or ensemble members."""

    model_config = _needing_one_of("mean", "quantiles", "members")


class Netload(NetloadFields):
    """Forecasts of the market's series, or the operator's of prices. Each holds over its step."""

    model_config = _needing_one_of("series", "operator_lmp")

    series: dict[str, Curve] = Field(default_factory=dict, min_length=1)
    operator_lmp: dict[str, list[float | None]] = Field(default_factory=dict)


class Schedule(ScheduleFields):
    """Timed offers, commitment, limits and outages. One fault rejects them all."""

    model_config = _needing_one_of(*SECTIONS)


_TYPES: dict[str, Any] = {
    "telemetry": Telemetry,
    "netload": Netload,
    "schedule": Schedule,
    "interval": outputs.IntervalMessage,
    "run": outputs.RunMessage,
    "part": outputs.PartMessage,
    "rejected": outputs.RejectedMessage,
}
_OUTPUT_TOPICS = {"forecast": ("interval", "run", "part"), "rejected": ("rejected", "part")}
_DRAFT = "http://json-schema.org/draft-07/schema#"  # the one that every AsyncAPI tool reads
_READ_TIME = TypeAdapter(Time).core_schema["function"]["function"]


class _AsSent(GenerateJsonSchema):
    """Describes a field as it is sent, and not as the daemon holds it once read."""

    def function_before_schema(self, schema: Any) -> JsonSchemaValue:
        reader = schema["function"]["function"]
        if reader is _READ_TIME:
            epoch = {"type": "number", "description": "Seconds or milliseconds since the epoch."}
            return {"anyOf": [{"type": "string", "format": "date-time"}, epoch]}
        if reader is id_text:
            return {"type": ["integer", "string"]}
        return super().function_before_schema(schema)

    def model_schema(self, schema: Any) -> JsonSchemaValue:
        closed = {"additionalProperties": False} if issubclass(schema["cls"], SettingsTable) else {}
        return super().model_schema(schema) | closed

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def json_schema(name: str) -> JsonSchemaValue:
    adapter = TypeAdapter(_TYPES[name])
    schema = adapter.json_schema(ref_template="#/definitions/{model}", schema_generator=_AsSent)
    definitions = schema.pop("$defs", {})
    if name in INPUTS:
        schema["properties"] = {"schema": {"const": SCHEMA}} | schema["properties"]
    if commitment := definitions.get("Commitment"):  # read by a function, which has no schema
        commitment["properties"]["on"] = TypeAdapter(Switch | list[Switch] | None).json_schema()
    head = {"$schema": _DRAFT, "title": name, "description": schema["description"]}
    return head | schema | head | ({"definitions": definitions} if definitions else {})


def asyncapi() -> JsonSchemaValue:
    """From the daemon's side: it receives the inputs, and sends the rest."""
    topics = {role: (role,) for role in INPUTS} | _OUTPUT_TOPICS
    market = {"market": {"description": "The market's name. A market file can rename a topic."}}
    content_type = {"type": "string", "enum": list(CONTENT_TYPES.values())}
    writer = {"type": "string", "description": "Gather a run's messages by this and its run_id."}
    properties = {"content-type": content_type, WRITER_HEADER: writer}
    headers = {"headers": {"type": "object", "properties": properties}}
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "lmpcast",
            "version": str(SCHEMA),
            "description": "Probability distributions of nodal prices, live on Kafka. "
            "A message is a msgpack map or a JSON object, with the same fields in both.",
        },
        "defaultContentType": CONTENT_TYPES["msgpack"],
        "servers": {"broker": {"host": "127.0.0.1:9092", "protocol": "kafka"}},
        "channels": {
            role: {
                "address": f"{{market}}.{role}",
                "parameters": market,
                "messages": {name: {"$ref": f"#/components/messages/{name}"} for name in names},
            }
            for role, names in topics.items()
        },
        "operations": {
            role: {
                "action": "receive" if role in INPUTS else "send",
                "channel": {"$ref": f"#/channels/{role}"},
            }
            for role in topics
        },
        "components": {
            "messages": {
                name: {"name": name, "payload": {"$ref": f"./{name}.json"}}
                | ({} if name in INPUTS else headers)
                for name in _TYPES
            }
        },
    }


def documents() -> dict[str, str]:
    """Each file's text, by its name."""
    made = {name: json_schema(name) for name in _TYPES} | {"asyncapi": asyncapi()}
    return {f"{name}.json": json.dumps(value, indent=2) + "\n" for name, value in made.items()}


def write_schemas(folder: Path) -> None:
    """Write a JSON Schema for each message, and asyncapi.json."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in documents().items():
        (folder / name).write_bytes(text.encode())


if __name__ == "__main__":
    typer.run(write_schemas)
