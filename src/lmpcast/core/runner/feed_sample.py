"""Count what some telemetry messages were understood to say, for `lmpcast check`."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from lmpcast.core.messages.gathering import Gathering
from lmpcast.core.settings.limit_ids import WHOLE_LIST


@dataclass
class FieldSample:
    readings: int = 0
    newest: dict[int, tuple[float, float]] = field(default_factory=dict)  # time and value, by row


@dataclass
class Sample:
    messages: int = 0
    formats: Counter[str] = field(default_factory=Counter)  # of the messages that were understood
    times: set[float] = field(default_factory=set)
    fields: defaultdict[str, FieldSample] = field(default_factory=lambda: defaultdict(FieldSample))
    flagged: Counter[tuple[str, int]] = field(default_factory=Counter)  # by field and row
    unknown_tags: Counter[str] = field(default_factory=Counter)
    unused: Counter[str] = field(default_factory=Counter)
    faulty: int = 0
    faults: dict[str, str] = field(default_factory=dict)  # each one's first place, by its words

    @classmethod
    def of(cls, placed: Iterable[tuple[str, Gathering]]) -> "Sample":
        sample = cls()
        for place, found in placed:
            sample._add(place, found)
        return sample

    def _add(self, place: str, found: Gathering) -> None:
        self.messages += 1
        if found.format:
            self.formats[found.format] += 1
        self.unknown_tags.update(map(str, found.unknown_tags))
        self.unused.update(found.unused)
        if found.problems:
            self.faulty += 1
            self.faults.setdefault(found.problems[0].detail, place)
        for time, values in found.points:
            self.times.add(time)
            for name, by_row in values.items():
                for row, value in by_row.items():
                    if row != WHOLE_LIST:
                        self._add_point(time, name, row, value)

    def _add_point(self, time: float, name: str, row: int, value: float) -> None:
        if math.isnan(value):
            self.flagged[name, row] += 1
            return
        of_field = self.fields[name]
        of_field.readings += 1
        if row not in of_field.newest or time >= of_field.newest[row][0]:
            of_field.newest[row] = (time, value)
