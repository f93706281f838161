"""Read a telemetry message that holds just one point, as many SCADA bridges send them."""

from datetime import datetime
from functools import lru_cache
from typing import Any

from lmpcast.core.messages.codec import SCHEMA, decode
from lmpcast.core.messages.envelope import misspelt
from lmpcast.core.messages.inputs import TelemetryFields
from lmpcast.core.messages.limits import decode_input
from lmpcast.core.messages.points import LonePoint, Points
from lmpcast.core.settings.setup import Setup
from lmpcast.formats.times import parse_time

_MOST_BYTES = 512  # so that a whole scan is not decoded twice
_FIELDS = frozenset(TelemetryFields.model_fields)
_CONTAINERS = (dict, list)
_TO_THE_SECOND = len("2026-06-01T18:00:00.")


class LonePointReader:
    def __init__(self, setup: Setup) -> None:
        self._points = Points(setup, [])
        self._stamp: object = self  # the last to be read; at first, nothing that could be sent
        self._time, self._second = 0.0, "?"

    def read(self, data: bytes | None) -> tuple[float, LonePoint] | None:
        """Its time and its point. None if it holds more, or if `read_scan` might find a fault."""
        if not data or len(data) > _MOST_BYTES:
            return None
        try:
            message = decode(data) if data[0] else decode_input(data)  # a Schema Registry prefix
            name, extras = _layout(tuple(message))
            given, schema = message.get(name), message.get("schema", SCHEMA)
            if not name or type(given) is not dict or len(given) != 1:
                return None
            if type(schema) is not int or schema != SCHEMA:
                return None
            if (stamp := message["time"]) != self._stamp:
                self._time, self._stamp = self._parsed(stamp), stamp
        except ValueError:  # InputError among them
            return None
        ((item, value),) = given.items()
        if type(value) is list or (type(value) is dict and _is_nested(value)):
            return None
        if extras and _is_nested({key: message[key] for key in extras}):
            return None
        point = self._points.lone(name, item, value)
        return point and (self._time, point)

    def _parsed(self, stamp: object) -> float:
        """A stamp in UTC that differs from a sound one only in its fraction needs fewer checks."""
        if type(stamp) is not str:
            return parse_time(stamp)
        if stamp[:_TO_THE_SECOND] == self._second and stamp[-1] == "Z":
            return datetime.fromisoformat(stamp).timestamp()
        time = parse_time(stamp)
        if stamp[_TO_THE_SECOND - 1 : _TO_THE_SECOND] == ".":
            self._second = stamp[:_TO_THE_SECOND]
        return time


@lru_cache(maxsize=256)
def _layout(keys: tuple[Any, ...]) -> tuple[str, tuple[Any, ...]]:
    """The one field that has points, or else nothing; and the fields of the sender's own."""
    ours = [key for key in keys if key in _FIELDS and key != "time"]
    extras = tuple(key for key in keys if key not in _FIELDS and key != "schema")
    is_respelt = any(str(key).lower() in {*_FIELDS, "schema"} for key in extras)
    if len(ours) != 1 or "time" not in keys or is_respelt or misspelt(keys, TelemetryFields):
        return "", ()
    return ours[0], extras


def _is_nested(fields: dict[Any, Any]) -> bool:
    """Only `decode_input` knows how deep is too deep."""
    return any(type(value) in _CONTAINERS for value in fields.values())
