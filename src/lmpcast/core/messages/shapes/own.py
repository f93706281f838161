"""Our own telemetry message: a time, and points by id or by tag."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from lmpcast.core.messages.codec import SCHEMA, Message
from lmpcast.core.messages.envelope import FaultError, misspelt, schema_problem
from lmpcast.core.messages.gathering import Gathering, unused_names
from lmpcast.core.messages.limits import check_series
from lmpcast.core.messages.problems import Problem, Reason, two_names
from lmpcast.core.messages.shapes.memo import Memo
from lmpcast.core.messages.shapes.quality import Quality
from lmpcast.core.messages.values import FLAGGED, Fault
from lmpcast.core.settings.setup import Setup
from lmpcast.core.settings.tags import Target
from lmpcast.engine.errors import InputError
from lmpcast.formats.times import parse_time
from lmpcast.formats.wording import shown

_QUALITIES = {"good": True, "suspect": False, "bad": False}


class Layout(NamedTuple):
    """What a message's keys stand for. They may be in any letter case."""

    schema: Any  # the key as it is written, or None
    time: Any
    fields: tuple[tuple[str, Any], ...]  # each name with its key; tags first, so that ids win
    problems: tuple[Problem, ...]
    unused: tuple[str, ...]
    is_surely_ours: bool


class Own:
    def __init__(self, setup: Setup, zone: ZoneInfo | None, quality: Quality) -> None:
        self._tags, self._zone, self._quality = setup.tags, zone, quality
        self._fields = ("tags", *setup.point_ids)
        self.layouts = Memo(self._lay_out)

    def read(self, message: Message, layout: Layout, into: Gathering) -> None:
        if layout.schema is not None and (problem := schema_problem(message[layout.schema])):
            raise FaultError(problem.reason, problem.detail)
        for name, key in layout.fields:
            if name == "series":
                check_series(message[key])
        time = self._time(message, layout)
        for name, key in layout.fields:
            if type(given := message[key]) is not dict and given is not None:
                cause = f"should be a table of keys and values, not {shown(given)}"
                raise FaultError(Reason.MALFORMED, f"{name}: {cause}")
        into.format = "lmpcast"
        into.problems += layout.problems
        into.unused = layout.unused
        into.at(time)
        for name, key in layout.fields:
            # An empty table of shadow prices says that no limit binds.
            if not (given := message[key]) and (given is None or name != "shadow_price"):
                continue
            if name == "tags":
                self._take_tags(time, given, into)
            else:
                into.take_ids(time, name, self._unflagged(given))

    def _time(self, message: Message, layout: Layout) -> float:
        if layout.time is None:
            raise FaultError(Reason.MALFORMED, "time: is missing")
        try:
            return parse_time(message[layout.time], self._zone)
        except InputError as error:
            raise FaultError(Reason.MALFORMED, f"time: {error}") from None

    def _take_tags(self, time: float, given: Mapping[Any, Any], into: Gathering) -> None:
        named: dict[tuple[Target, ...], tuple[Any, Any]] = {}
        for tag, value in self._unflagged(given):
            if not (targets := self._tags.find(tag)):
                into.miss_tag(tag)
            elif (first := named.setdefault(targets, (tag, value)))[0] is tag:
                into.take_tag(time, tag, targets, value)
            elif first[1] != value:
                into.refuse(Reason.CONFLICT, two_names("tags", first[0], tag))
                for target in targets:
                    into.at(time).get(target.field, {}).pop(target.row, None)

    def _unflagged(self, given: Mapping[Any, Any]) -> Iterable[tuple[Any, Any]]:
        """Return the items with their values, which are faults where a flag is not good."""
        if dict not in map(type, given.values()):
            return given.items()
        return (
            (item, self._value_of(point) if type(point) is dict else point)
            for item, point in given.items()
        )

    def _value_of(self, point: dict[Any, Any]) -> Any:
        if "quality" not in point:
            point = {str(key).lower(): value for key, value in point.items()}
        flag = point.get("quality")
        is_good = _QUALITIES.get(flag.strip().lower()) if isinstance(flag, str) else None
        if is_good is None and flag is not None and self._quality.is_stated:
            is_good = self._quality.judge(flag)
        if is_good is None:
            return Fault("quality should be one of good, suspect, bad, not {}", flag)
        if not is_good:
            return FLAGGED
        return point["value"] if "value" in point else Fault("a good point needs a value", None)

    def _lay_out(self, keys: tuple[Any, ...]) -> Layout:
        written = {str(key).lower(): key for key in keys}
        written |= {key: key for key in keys if key in written}
        fields = tuple((name, written[name]) for name in self._fields if name in written)
        slips = misspelt(written, ("time", *self._fields))
        used = {written.get(name) for name in ("schema", "time", *self._fields, *slips)}
        unused = unused_names(key for key in keys if key is None or key not in used)
        has_ids = any(name != "tags" for name, _ in fields)
        return Layout(
            schema=written.get("schema"),
            time=written.get("time"),
            fields=fields,
            problems=tuple(slips.values()),
            unused=unused,
            is_surely_ours="time" in written and (has_ids or not (unused or slips)),
        )


def is_marked(message: object) -> bool:
    """Whether a message says that it is ours, as those of `lmpcast feed` do."""
    return type(message) is dict and message.get("schema") == SCHEMA and "time" in message
