"""Decode an input message, and refuse quickly one that is far beyond any real use."""

import itertools
from typing import TypeVar

from lmpcast.engine.errors import InputError
from lmpcast.streamer.messages.codec import Message, decode, is_msgpack
from lmpcast.streamer.messages.envelope import FaultError
from lmpcast.streamer.messages.problems import Reason

MAX_BYTES = 16 * 2**20  # after Kafka's compression is undone
MAX_DEPTH = 16  # ours go five deep
MAX_VALUES = 2_000_000
MAX_CONTAINERS = 500_000  # each takes a byte or two in a message, and fifty times that in memory
MAX_SERIES = 10_000

Container = TypeVar("Container")


def decode_input(data: bytes | None) -> Message:
    """Raises FaultError."""
    if data and len(data) > MAX_BYTES:
        raise _too_large(f"it has {len(data):,} bytes", MAX_BYTES)
    if data and not is_msgpack(data):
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


def _check_containers(count: int) -> None:
    if count > MAX_CONTAINERS:
        raise _too_large("it has too many lists and objects", MAX_CONTAINERS)


def _check_shape(message: Message) -> None:
    level: list[Message | list[object]] = [message]
    values = 0
    for _ in range(MAX_DEPTH):
        if (values := values + sum(map(len, level))) > MAX_VALUES:
            raise _too_large(f"it has {values:,} values or more", MAX_VALUES)
        level = [
            inner
            for outer in level
            for inner in (outer.values() if isinstance(outer, dict) else outer)
            if type(inner) is dict or type(inner) is list
        ]
        if not level:
            return
    raise _too_large("its lists and objects nest too deep", MAX_DEPTH)


def _too_large(fact: str, limit: int) -> FaultError:
    return FaultError(Reason.TOO_LARGE, f"{fact}; the limit is {limit:,}")
