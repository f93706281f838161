"""The ids that users see, and the table rows that the engine uses."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from lmpcast.engine.arrays import Bools
from lmpcast.engine.errors import InputError
from lmpcast.engine.grid.case import Case
from lmpcast.streamer.wording import blaming, shown, some, suggestion

Value = TypeVar("Value")


def id_text(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, int | str):
        raise InputError(f"an id is a whole number or a string, not {shown(value)}")
    return str(value)


class IdTable:
    """One table of a case. A number wins over a name that looks like it."""

    def __init__(
        self, noun: str, numbers: Iterable[int | str], names: Sequence[str], owner: str = "case"
    ) -> None:
        self.noun, self._owner = noun, owner
        self.ids = [str(number) for number in numbers]
        self._row_of_id = {text: row for row, text in enumerate(self.ids)}
        self._rows_of_name: defaultdict[str, list[int]] = defaultdict(list)
        for row, name in enumerate(names):
            if name.strip():
                self._rows_of_name[name.strip()].append(row)

    @classmethod
    def named(cls, noun: str, names: Sequence[str]) -> "IdTable":
        """Of items whose names are their ids."""
        return cls(noun, names, names, "market")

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
            raise InputError(f"the {self._owner} has no {self.noun} {shown(text)}{hint}")
        if len(rows) > 1:
            sharing = some(self.of(rows))
            raise InputError(f"the {self.noun} name {shown(text)} is ambiguous: it fits {sharing}")
        return rows[0]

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


@dataclass(frozen=True)
class CaseIds:
    buses: IdTable
    generators: IdTable
    branches: IdTable
    interfaces: IdTable
    products: IdTable
    requirements: IdTable

    @classmethod
    def of(cls, case: Case) -> "CaseIds":
        generators, branches, reserves = case.generators, case.branches, case.reserves
        return cls(
            IdTable("bus", case.buses.number.tolist(), case.buses.names),
            IdTable("generator", range(1, len(generators.bus) + 1), generators.names),
            IdTable("branch", range(1, len(branches.from_bus) + 1), branches.names),
            IdTable.named("interface", [one.name for one in case.interfaces]),
            IdTable.named("reserve product", [one.name for one in reserves.products]),
            IdTable.named("reserve requirement", [one.name for one in reserves.requirements]),
        )
