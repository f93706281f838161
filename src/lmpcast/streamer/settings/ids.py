"""The ids that users see, and the table rows that the engine uses."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from lmpcast.engine.errors import InputError
from lmpcast.engine.grid.case import Case
from lmpcast.streamer.wording import shown, some, suggestion


def id_text(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, int | str):
        raise InputError(f"an id is a whole number or a string, not {shown(value)}")
    return str(value)


class IdTable:
    """One table of a case. A number wins over a name that looks like it."""

    def __init__(self, noun: str, numbers: Iterable[int], names: Sequence[str]) -> None:
        self.noun = noun
        self.ids = [str(number) for number in numbers]
        self._row_of_id = {text: row for row, text in enumerate(self.ids)}
        self._rows_of_name: defaultdict[str, list[int]] = defaultdict(list)
        for row, name in enumerate(names):
            if name.strip():
                self._rows_of_name[name.strip()].append(row)

    def __len__(self) -> int:
        return len(self.ids)

    def row(self, value: object, *, suggest: bool = False) -> int:
        """`suggest` searches every name for a near one, which is too slow for a live feed."""
        text = id_text(value).strip()
        if (row := self._row_of_id.get(text)) is not None:
            return row
        rows = self._rows_of_name.get(text, [])
        if not rows:
            hint = suggestion(text, self._rows_of_name) if suggest else ""
            raise InputError(f"the case has no {self.noun} {shown(text)}{hint}")
        if len(rows) > 1:
            sharing = some(self.of(rows))
            raise InputError(f"the {self.noun} name {shown(text)} is ambiguous: it fits {sharing}")
        return rows[0]

    def of(self, rows: Iterable[int]) -> list[str]:
        return [self.ids[row] for row in rows]


@dataclass(frozen=True)
class CaseIds:
    buses: IdTable
    generators: IdTable
    branches: IdTable

    @classmethod
    def of(cls, case: Case) -> "CaseIds":
        generators, branches = case.generators, case.branches
        return cls(
            IdTable("bus", case.buses.number.tolist(), case.buses.names),
            IdTable("generator", range(1, len(generators.bus) + 1), generators.names),
            IdTable("branch", range(1, len(branches.from_bus) + 1), branches.names),
        )
