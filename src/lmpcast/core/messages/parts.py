"""Split a message that is too large into numbered parts, and join parts into whole runs."""

import base64
from collections import deque
from dataclasses import dataclass

from lmpcast.core.messages.codec import SCHEMA, Format, Message, decode, encode
from lmpcast.engine.errors import InputError
from lmpcast.formats.wording import shown

WRITER_HEADER = "writer"

_COUNTER_BYTES = 32  # room for the part's numbers and the data's length to grow from zero
_RUNS_REMEMBERED = 1000
_WRITERS_REMEMBERED = 3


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
    if size < 1:
        raise ValueError("the size limit leaves no room for data")
    return [data[start : start + size] for start in range(0, len(data), size)]


class RunAssembler:
    """Turns one market's forecast records, in order, into whole runs, each given once.

    The last records of a deposed owner may land among its successor's, so writers are kept apart.
    """

    def __init__(self, market: str) -> None:
        self._market = market
        self._drafts: dict[bytes | None, _Draft] = {}  # by writer, the latest heard from last
        self._given: deque[str] = deque(maxlen=_RUNS_REMEMBERED)

    def add(self, data: bytes | None, writer: bytes | None = None) -> Run | None:
        """The run that this record completes, if any. InputError if it is not a record of ours."""
        message = decode(data)
        if message.get("schema") != SCHEMA:
            raise InputError(f"unknown schema {shown(message.get('schema'))}")
        try:
            run = self._draft(writer).add(message) if message["market"] == self._market else None
        except (KeyError, TypeError, ValueError, RecursionError) as error:
            raise InputError(f"not a forecast message: {shown(error)}") from None
        if run is None or run.run["run_id"] in self._given:
            return None
        self._given.append(run.run["run_id"])
        return run

    def _draft(self, writer: bytes | None) -> "_Draft":
        self._drafts[writer] = self._drafts.pop(writer) if writer in self._drafts else _Draft()
        if len(self._drafts) > _WRITERS_REMEMBERED:
            del self._drafts[next(iter(self._drafts))]
        return self._drafts[writer]


class _Draft:
    """One writer's run so far."""

    def __init__(self) -> None:
        self._pieces: list[bytes] = []
        self._run_id: str | None = None
        self._intervals: dict[int, Message] = {}

    def add(self, message: Message) -> Run | None:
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
        pieces, self._pieces = self._pieces, []
        return self.add(decode(b"".join(pieces)))

    def _finish(self, run: Message) -> Run | None:
        intervals, self._intervals = self._intervals, {}
        indices = range(run["intervals"])
        if any(index not in intervals for index in indices):
            return None
        return Run(run, [intervals[index] for index in indices])
