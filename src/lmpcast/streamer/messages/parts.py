"""Split a message that is too large into numbered parts, and join parts into whole runs."""

import base64
from collections import deque
from dataclasses import dataclass

from lmpcast.engine.errors import InputError
from lmpcast.streamer.messages.codec import SCHEMA, Format, Message, decode, encode
from lmpcast.streamer.wording import shown

_COUNTER_BYTES = 32  # room for the part's numbers and the data's length to grow from zero
_RUNS_REMEMBERED = 1000


@dataclass(frozen=True)
class Run:
    """A whole run: the form that `--json` prints."""

    run: Message
    intervals: list[Message]


def split(message: Message, form: Format, limit: int) -> list[bytes]:
    """The message's bytes, or if they are more than `limit`, parts that each fit."""
    data = encode(message, form)
    if len(data) <= limit:
        return [data]
    head = {"schema": SCHEMA, "type": "part", "market": message["market"]}
    head |= {"run_id": message.get("run_id")}
    room = limit - len(encode(head | {"part": 0, "parts": 0, "data": ""}, form)) - _COUNTER_BYTES
    pieces: list[bytes] | list[str] = slices(data, room)
    if form == "json":
        pieces = [base64.b64encode(piece).decode() for piece in slices(data, room // 4 * 3)]
    return [
        encode(head | {"part": part, "parts": len(pieces), "data": piece}, form)
        for part, piece in enumerate(pieces, start=1)
    ]


def slices(data: bytes, size: int) -> list[bytes]:
    return [data[start : start + size] for start in range(0, len(data), size)]


class RunAssembler:
    """Turns one market's forecast records, in order, into whole runs, each given once."""

    def __init__(self, market: str) -> None:
        self._market = market
        self._pieces: list[bytes] = []
        self._run_id: str | None = None
        self._intervals: dict[int, Message] = {}
        self._given: deque[str] = deque(maxlen=_RUNS_REMEMBERED)

    def add(self, data: bytes | None) -> Run | None:
        """The run that this record completes, if any. InputError if it is not a record of ours."""
        message = decode(data)
        if message.get("schema") != SCHEMA:
            raise InputError(f"unknown schema {shown(message.get('schema'))}")
        try:
            return self._add(message) if message["market"] == self._market else None
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"not a forecast message: {error!r}") from None

    def _add(self, message: Message) -> Run | None:
        if message["run_id"] != self._run_id:
            self._run_id, self._intervals, self._pieces = message["run_id"], {}, []
        if message["type"] == "part":
            return self._add_part(message)
        if message["type"] == "interval":
            self._intervals[message["index"]] = message
        elif message["type"] == "run":
            return self._finish(message)
        return None

    def _add_part(self, part: Message) -> Run | None:
        if part["part"] == 1:
            self._pieces = []
        if part["part"] != len(self._pieces) + 1:  # reading began part-way through the message
            return None
        data = part["data"]
        self._pieces.append(base64.b64decode(data) if isinstance(data, str) else data)
        if part["part"] < part["parts"]:
            return None
        whole, self._pieces = b"".join(self._pieces), []
        return self._add(decode(whole))

    def _finish(self, run: Message) -> Run | None:
        intervals, self._intervals = self._intervals, {}
        indices = range(run["intervals"])
        if run["run_id"] in self._given or any(index not in intervals for index in indices):
            return None
        self._given.append(run["run_id"])
        return Run(run, [intervals[index] for index in indices])
