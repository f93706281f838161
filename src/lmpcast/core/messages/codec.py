"""Messages as bytes: msgpack or JSON."""

import json
from array import array
from typing import Any, Literal

import msgpack

from lmpcast.engine.errors import InputError

SCHEMA = 1

Message = dict[str, Any]
Format = Literal["msgpack", "json"]

CONTENT_TYPES: dict[Format, str] = {"msgpack": "application/msgpack", "json": "application/json"}

# Every message is a map. No JSON text starts with one of msgpack's markers for a map.
_MSGPACK_MAPS = frozenset([*range(0x80, 0x90), 0xDE, 0xDF])
_JSON = json.JSONDecoder()


def encode(message: Message, form: Format) -> bytes:
    if form == "json":
        return json.dumps(
            message, separators=(",", ":"), allow_nan=False, default=array.tolist
        ).encode()
    packed: bytes = msgpack.packb(message, default=array.tolist)
    return packed


def is_msgpack(data: bytes) -> bool:
    return data[0] in _MSGPACK_MAPS


def _from_json(data: bytes) -> Any:
    """For a small message, `loads` spends most of its time on encodings and white space."""
    if data.startswith(b'{"') and data.endswith(b"}") and data.isascii():
        message, end = _JSON.raw_decode(data.decode())
        if end == len(data):
            return message
    return json.loads(data)


def decode(data: bytes | None, **msgpack_options: Any) -> Message:
    if not data:
        raise InputError("the message is empty")
    try:
        if is_msgpack(data):
            message = msgpack.unpackb(data, strict_map_key=False, timestamp=3, **msgpack_options)
        else:
            message = _from_json(data)
    except InputError:
        raise
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        what = "damaged msgpack" if is_msgpack(data) else "neither a msgpack map nor JSON"
        if isinstance(error, UnicodeDecodeError) or min(data[:16]) < ord("\t"):
            what += "" if is_msgpack(data) else " (Avro and Protobuf are not read)"
        raise InputError(f"{what}: {str(error)[:200] or type(error).__name__}") from None
    if not isinstance(message, dict):
        raise InputError("the message should be an object of keys and values")
    return message
