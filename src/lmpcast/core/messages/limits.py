"""Decode an input message, and refuse quickly one that is far beyond any real use."""

import itertools
import re
from typing import TypeVar

from lmpcast.core.messages.codec import Message, decode, is_msgpack
from lmpcast.core.messages.envelope import FaultError
from lmpcast.core.messages.problems import Reason
from lmpcast.engine.errors import InputError

MAX_BYTES = 16 * 2**20  # after Kafka's compression is undone
MAX_DEPTH = 16  # ours go five deep
MAX_VALUES = 2_000_000
MAX_CONTAINERS = 500_000  # each takes a byte or two in a message, and fifty times that in memory
MAX_SERIES = 10_000

_PREFIX_BYTES = 5
_AVRO_HEADERS = (b"Obj\x01", b"\xc3\x01")  # of a container file, and of a single object
_JSON_OBJECT = re.compile(rb'(\xef\xbb\xbf)?\s*\{\s*["}]')
_WIDE_JSON = re.compile(rb"(\0\s)*\0\{\0[\s\"}]|(\0{3}\s)*\0{3}\{\0{3}[\s\"}]")  # UTF-16 and -32
_FORMATS = "send JSON or msgpack"

Container = TypeVar("Container")


def decode_input(data: bytes | None) -> Message:
    """Raises FaultError."""
    if data and len(data) > MAX_BYTES:
        raise _too_large(f"it has {len(data):,} bytes", MAX_BYTES)
    if data and not is_msgpack(data):
        data = _plain_json(data)
        _check_containers(data.count(b"[") + data.count(b"{"))
    made = itertools.count(1)

    def counted(container: Container) -> Container:
        _check_containers(next(made))
        return container

    try:
        message = decode(data, list_hook=counted, object_hook=counted, max_array_len=MAX_VALUES)
    except FaultError:
        raise
    except InputError as error:
        raise FaultError(Reason.UNDECODABLE, str(error)) from None
    if isinstance(series := message.get("series"), dict) and len(series) > MAX_SERIES:
        raise _too_large(f"it has {len(series):,} series", MAX_SERIES)
    _check_shape(message)
    return message


def _plain_json(data: bytes) -> bytes:
    """Without any Schema Registry prefix, which is a zero byte and a schema's four-byte id."""
    if data.startswith(_AVRO_HEADERS):
        raise FaultError(Reason.UNDECODABLE, f"it is Avro, which is not read; {_FORMATS}")
    if len(data) <= _PREFIX_BYTES or data[0] != 0 or _WIDE_JSON.match(data):
        return data
    if _JSON_OBJECT.match(data, _PREFIX_BYTES):
        return data[_PREFIX_BYTES:]
    schema = int.from_bytes(data[1:_PREFIX_BYTES])
    cause = (
        f"it has a Schema Registry prefix, with schema id {schema}, but no JSON object behind it"
    )
    raise FaultError(Reason.UNDECODABLE, f"{cause}. Avro and Protobuf are not read; {_FORMATS}")


def _check_containers(count: int) -> None:
    if count > MAX_CONTAINERS:
        raise _too_large("it has too many lists and objects", MAX_CONTAINERS)


def _check_shape(message: Message) -> None:
    layer: list[Message | list[object]] = [message]
    values = 0
    for _ in range(MAX_DEPTH):
        if (values := values + sum(map(len, layer))) > MAX_VALUES:
            raise _too_large(f"it has {values:,} values or more", MAX_VALUES)
        layer = [
            inner
            for outer in layer
            for inner in (outer.values() if isinstance(outer, dict) else outer)
            if type(inner) is dict or type(inner) is list
        ]
        if not layer:
            return
    raise _too_large("its lists and objects nest too deep", MAX_DEPTH)


def _too_large(fact: str, limit: int) -> FaultError:
    return FaultError(Reason.TOO_LARGE, f"{fact}; the limit is {limit:,}")
