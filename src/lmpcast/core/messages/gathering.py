"""Gather the points of a telemetry message of any shape, and a problem for each bad one."""

from collections.abc import Iterable, Mapping, MutableMapping
from math import nan
from typing import Any, NamedTuple

from lmpcast.core.messages.problems import Problem, Reason, is_worded, two_names
from lmpcast.core.messages.values import FLAGGED, Fault, ValueCheck
from lmpcast.core.settings.limit_ids import WHOLE_LIST
from lmpcast.core.settings.setup import Setup
from lmpcast.core.settings.tags import Target
from lmpcast.formats.wording import shown

MOST_UNUSED = 50  # names from one message
_LONGEST_NAME = 100


class Points(NamedTuple):
    """The points of a message that share a time. With no values, it only tells the time.

    `values` is by field of `Setup.point_ids`, and then by row. A status is 1 or 0, a rating that
    is cancelled is infinite, and a point that its source flags as not good is NaN.
    """

    time: float
    values: dict[str, dict[int, float]]


def storable(text: str) -> str:
    """JSON can spell half of a surrogate pair, which no checkpoint or metric could hold."""
    return text if text.isascii() else text.encode(errors="replace").decode()


def unused_names(keys: Iterable[object]) -> tuple[str, ...]:
    names = dict.fromkeys(storable(str(key)[:_LONGEST_NAME]) for key in keys)
    return tuple(names)[:MOST_UNUSED]


class Gathering:
    """`memory` is what a format keeps from one message to the next."""

    __slots__ = (
        "_checks",
        "_setup",
        "format",
        "memory",
        "origins",
        "points",
        "problems",
        "unknown_tags",
        "unused",
    )

    def __init__(
        self, setup: Setup, checks: Mapping[str, ValueCheck], memory: MutableMapping[str, str]
    ) -> None:
        self._setup, self._checks, self.memory = setup, checks, memory
        self.format = ""  # empty if the message was not understood
        self.points: list[Points] = []
        self.problems: list[Problem] = []
        self.unused: tuple[str, ...] = ()
        self.unknown_tags: list[object] = []
        self.origins: dict[str, str] = {}  # the device or series that each tag was found for

    def at(self, time: float) -> dict[str, dict[int, float]]:
        """Return the values to which the next point of this time belongs."""
        if not self.points or self.points[-1].time != time:
            self.points.append(Points(time, {}))
        return self.points[-1].values

    def refuse(self, reason: Reason, detail: str) -> None:
        if is_worded(self.problems):
            self.problems.append(Problem(reason, detail))

    def pass_over(self, names: tuple[str, ...]) -> None:
        if not self.unused:
            self.unused = names
        elif names != self.unused and len(self.unused) < MOST_UNUSED:
            self.unused = unused_names((*self.unused, *names))

    def take_ids(self, time: float, field: str, given: Iterable[tuple[Any, Any]]) -> None:
        ids, check, values = self._setup.point_ids[field], self._checks[field], self.at(time)
        rows = values.get(field, {})
        named: dict[int, tuple[Any, Any]] = {}
        direction = self._setup.ids.branches.direction if field == "flow" else None
        if field == "shadow_price":
            rows[WHOLE_LIST] = 0.0
        for item, value in given:
            if (row := ids.find(item)) is None:
                if is_worded(self.problems):
                    detail = f"{field}: {ids.why_not(item)}"
                    self.problems.append(Problem(Reason.UNKNOWN_ID, detail))
                continue
            if direction and direction(item) < 0 and type(value) in (float, int):
                value = -value
            if row in named:
                if named[row][1] != value:
                    self.refuse(Reason.CONFLICT, two_names(field, named[row][0], item))
                    rows.pop(row, None)
                continue
            named[row] = item, value
            if type(value) is not Fault:
                value = check(row, value)
            if type(value) is not Fault:
                rows[row] = value
            elif value is FLAGGED:
                rows.setdefault(row, nan)
            elif is_worded(self.problems):
                self._refuse_value(f"{field} {shown(item)}", value)
        if rows:
            values[field] = rows
        else:
            values.pop(field, None)

    def take_tag(self, time: float, tag: object, targets: tuple[Target, ...], raw: Any) -> None:
        """A good reading wins over a flagged one, as a historian may keep both."""
        values = self.at(time)
        for target in targets:
            field, row, value = target.field, target.row, raw
            if type(raw) is not Fault:
                value = self._checks[field](row, _scaled(raw, target))
            if type(value) is not Fault:
                values.setdefault(field, {})[row] = value
            elif value is FLAGGED:
                values.setdefault(field, {}).setdefault(row, nan)
            elif is_worded(self.problems):
                item = self._setup.point_ids[field].ids[row]
                self._refuse_value(f"tags {shown(tag)}, as {field} {shown(item)}", value)

    def miss_tag(self, tag: object) -> None:
        tags = self._setup.tags
        self.unknown_tags.append(tag)
        if not tags.ignores_unknown and is_worded(self.problems):
            lack = "its table has no tag" if tags.targets else "there is no table for the tag"
            self.problems.append(Problem(Reason.UNKNOWN_ID, f"tags: {lack} {shown(tag)}"))

    def _refuse_value(self, place: str, fault: Fault) -> None:
        self.problems.append(Problem(Reason.BAD_VALUE, f"{place}: {fault.words()}"))


def _scaled(value: Any, target: Target) -> Any:
    """What is not a number is left for the field's own check."""
    if type(value) is float or (
        (type(value) is int and abs(value) < 1e300)
        or (type(value) is bool and target.field.endswith("in_service"))
    ):
        return value * target.scale + target.offset
    return value
