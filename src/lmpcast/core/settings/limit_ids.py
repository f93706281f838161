"""The limits that a shadow price may name: a branch, a branch after an outage, an interface or a
constraint. There are too many pairs of branches to list, so their rows are computed."""

from collections.abc import Sequence
from typing import overload

from lmpcast.engine.market.block import Limit
from lmpcast.formats.ids import CaseIds, IdTable
from lmpcast.formats.wording import shown

WHOLE_LIST = -1  # the row of a point that only says that its message lists every binding limit


class LimitTable(IdTable):
    """The rows count through the interfaces, the constraints, the branches and then the pairs."""

    def __init__(self, ids: CaseIds) -> None:
        super().__init__("limit", (), ())
        self._case_ids, self._branches = ids, len(ids.branches)
        self._first_constraint = len(ids.interfaces)
        self._first_branch = len(ids.interfaces) + len(ids.constraints)
        self.ids = _Names(self)  # type: ignore[assignment]

    def __len__(self) -> int:
        return self._first_branch + self._branches * (1 + self._branches)

    def limit(self, row: int) -> Limit:
        if row < self._first_constraint:
            return Limit(interface=row)
        if row < self._first_branch:
            return Limit(constraint=row - self._first_constraint)
        outage, branch = divmod(row - self._first_branch, self._branches)
        return Limit(branch, outage - 1)

    def row_of(self, limit: Limit) -> int:
        if limit.branch >= 0:
            return self._first_branch + (limit.outage + 1) * self._branches + limit.branch
        if limit.interface >= 0:
            return limit.interface
        return self._first_constraint + limit.constraint

    def name(self, limit: Limit) -> str:
        ids = self._case_ids
        if limit.branch >= 0:
            return "/".join(ids.branches.of(row for row in limit[:2] if row >= 0))
        if limit.interface >= 0:
            return ids.interfaces.ids[limit.interface]
        return ids.constraints.ids[limit.constraint]

    def find(self, value: object) -> int | None:
        limits = self._limits_named(value)
        return self.row_of(limits[0]) if len(limits) == 1 else None

    def why_not(self, value: object, suggest: bool = False) -> str:
        if self._limits_named(value):
            return f"the limit {shown(value)} is ambiguous, as several kinds of item have that name"
        branches = self._case_ids.branches
        if isinstance(value, str) and value.count("/") == 1:
            unknown = [part for part in value.split("/") if branches.find(part) is None]
            cause = branches.why_not(unknown[0], suggest) if unknown else "they are the same branch"
            return f"{shown(value)} is not a branch and its outage: {cause}"
        return f"{branches.why_not(value, suggest)}, nor an interface or a constraint of that name"

    def _limits_named(self, value: object) -> list[Limit]:
        """The name of an interface or a constraint wins over one that is made of branches'."""
        ids, found = self._case_ids, []
        if (row := ids.interfaces.find(value)) is not None:
            found.append(Limit(interface=row))
        if (row := ids.constraints.find(value)) is not None:
            found.append(Limit(constraint=row))
        by_name = IdTable.find(ids.branches, value)
        if (row := by_name if found else ids.branches.find(value)) is not None:
            found.append(Limit(row))
        if not found and isinstance(value, str) and value.count("/") == 1:
            branch, outage = map(ids.branches.find, value.split("/"))
            if branch is not None and outage is not None and branch != outage:
                found.append(Limit(branch, outage))
        return found


class _Names(Sequence[str]):
    def __init__(self, table: LimitTable) -> None:
        self._table = table

    def __len__(self) -> int:
        return len(self._table)

    @overload
    def __getitem__(self, row: int) -> str: ...
    @overload
    def __getitem__(self, row: slice) -> Sequence[str]: ...
    def __getitem__(self, row: int | slice) -> str | Sequence[str]:
        rows = range(len(self))[row]
        if isinstance(rows, range):
            return [self[one] for one in rows]
        return self._table.name(self._table.limit(rows))
