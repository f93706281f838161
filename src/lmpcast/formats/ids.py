"""The ids that users see, and the table rows that the engine uses."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from lmpcast.engine.arrays import Bools
from lmpcast.engine.errors import InputError
from lmpcast.engine.grid.case import Case
from lmpcast.formats.wording import blaming, folded, shown, some, suggestion

Value = TypeVar("Value")


def id_text(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, int | str):
        raise InputError(f"an id is a whole number or a string, not {shown(value)}")
    return str(value)


class IdTable:
    """One table of a case. A number wins over a name that looks like it, and a name as it is
    written over one in another letter case."""

    def __init__(
        self, noun: str, numbers: Iterable[int | str], names: Sequence[str], owner: str = "case"
    ) -> None:
        self.noun, self._owner = noun, owner
        self.ids = [str(number) for number in numbers]
        self._row_of_id = {text: row for row, text in enumerate(self.ids)}
        self._rows_of_name: defaultdict[str, list[int]] = defaultdict(list)
        self._rows_of_folded: defaultdict[str, list[int]] = defaultdict(list)
        for row, name in enumerate(names):
            if name.strip():
                self._rows_of_name[name.strip()].append(row)
                self._rows_of_folded[folded(name)].append(row)

    @classmethod
    def named(cls, noun: str, names: Sequence[str]) -> "IdTable":
        """Of items whose names are their ids."""
        return cls(noun, names, names, "market")

    def __len__(self) -> int:
        return len(self.ids)

    def find(self, value: object) -> int | None:
        """As `row`, but with None in place of an error, whose text is slow to make."""
        if type(value) is str and (row := self._row_of_id.get(value)) is not None:
            return row
        if isinstance(value, bool) or not isinstance(value, (int, str)):
            return None
        if (row := self._row_of_id.get(text := str(value).strip())) is not None:
            return row
        rows = self._rows_named(text)
        return rows[0] if len(rows) == 1 else None

    def row(self, value: object, *, suggest: bool = False) -> int:
        """`suggest` searches every name for a near one, which is too slow for a live feed."""
        if (row := self.find(value)) is not None:
            return row
        raise InputError(self.why_not(value, suggest))

    def why_not(self, value: object, suggest: bool = False) -> str:
        """Why `find` finds nothing."""
        try:
            text = id_text(value).strip()
        except InputError as error:
            return str(error)
        if rows := self._rows_named(text):
            return f"the {self.noun} name {shown(text)} is ambiguous: it fits {some(self.of(rows))}"
        hint = suggestion(text, self._rows_of_name) if suggest else ""
        return f"the {self._owner} has no {self.noun} {shown(text)}{hint}"

    def rows(self, key: str, given: Iterable[str]) -> tuple[int, ...]:
        """Of the distinct items that the market file lists under `key`."""
        with blaming(key):
            rows = tuple(self.row(one, suggest=True) for one in given)
            if len(set(rows)) < len(rows):
                repeated = next(row for row in rows if rows.count(row) > 1)
                raise InputError(f"{self.noun} {self.ids[repeated]} is given twice")
        return rows

    def mask(self, key: str, given: Iterable[str]) -> Bools:
        return np.isin(np.arange(len(self)), self.rows(key, given))

    def by_row(self, key: str, given: Mapping[str, Value]) -> dict[int, Value]:
        return dict(zip(self.rows(key, given), given.values(), strict=True))

    def of(self, rows: Iterable[int]) -> list[str]:
        return [self.ids[row] for row in rows]

    def _rows_named(self, text: str) -> Sequence[int]:
        return self._rows_of_name.get(text) or self._rows_of_folded.get(folded(text), ())


__all__ = ["CaseIds", "IdTable", "id_text"]


@dataclass(frozen=True)
class CaseIds:
    buses: IdTable
    generators: IdTable
    branches: IdTable
    interfaces: IdTable
    products: IdTable
    requirements: IdTable
    storage: IdTable
    constraints: IdTable

    @classmethod
    def of(
        cls, case: Case, storage: Sequence[str] = (), constraints: Sequence[str] = ()
    ) -> "CaseIds":
        """With the names of the market's batteries and constraints."""
        generators, branches, reserves = case.generators, case.branches, case.reserves
        return cls(
            IdTable("bus", case.buses.number.tolist(), case.buses.names),
            IdTable("generator", range(1, len(generators.bus) + 1), generators.names),
            IdTable("branch", range(1, len(branches.from_bus) + 1), branches.names),
            IdTable.named("interface", [one.name for one in case.interfaces]),
            IdTable.named("reserve product", [one.name for one in reserves.products]),
            IdTable.named("reserve requirement", [one.name for one in reserves.requirements]),
            IdTable.named("battery", storage),
            IdTable.named("constraint", constraints),
        )
