"""A JSON Schema for each message, and an AsyncAPI file that ties them to their topics."""

import json
from typing import Any

from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue

from lmpcast.streamer.messages import outputs
from lmpcast.streamer.messages.codec import CONTENT_TYPES, SCHEMA
from lmpcast.streamer.messages.envelope import Time
from lmpcast.streamer.messages.parts import WRITER_HEADER
from lmpcast.streamer.schemas import inputs
from lmpcast.streamer.settings.ids import id_text
from lmpcast.streamer.settings.schema import INPUTS
from lmpcast.streamer.settings.table import Table

_TYPES: dict[str, Any] = {
    "telemetry": inputs.Telemetry,
    "netload": inputs.Netload,
    "schedule": inputs.Schedule,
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
        closed = {"additionalProperties": False} if issubclass(schema["cls"], Table) else {}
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
        commitment["properties"]["on"] = TypeAdapter(
            inputs.Switch | list[inputs.Switch] | None
        ).json_schema()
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
