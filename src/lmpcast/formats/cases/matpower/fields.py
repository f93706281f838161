"""A case file's fields as the file leaves them, with checked access that names a fault's place."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from lmpcast.engine.arrays import Bools, Floats, Ints
from lmpcast.engine.errors import InputError
from lmpcast.formats.cases.matlab import statements
from lmpcast.formats.cases.matlab.values import Cells, Struct, Value, look_up
from lmpcast.formats.cases.matpower.columns import LIBRARY

_LARGEST_EXACT_INTEGER = 2**53


@dataclass(frozen=True, eq=False)
class CaseTable:
    source: str
    name: str
    values: Floats  # (rows, columns)
    columns: Mapping[str, int]  # 1-based, as MATPOWER numbers them
    lines: list[int]  # of the rows that the file writes out

    def __len__(self) -> int:
        return len(self.values)

    def has(self, column: str) -> bool:
        return self.columns[column] <= int(self.values.shape[1])

    def raw(self, column: str) -> Floats:
        if len(self) == 0:
            return np.empty(0)
        if not self.has(column):
            width, number = self.values.shape[1], self.columns[column]
            raise self.fault(0, f"there are {width} columns, but {column} is column {number}")
        return self.values[:, self.columns[column] - 1].copy()

    def limit(self, column: str) -> Floats:
        """A column that may be infinite."""
        values = self.raw(column)
        self.require(~np.isnan(values), f"{column} is NaN")
        return values

    def finite(self, column: str) -> Floats:
        values = self.limit(column)
        self.require(np.isfinite(values), f"{column} is infinite")
        return values

    def integers(self, column: str) -> Ints:
        values = self.finite(column)
        whole = (values == np.floor(values)) & (np.abs(values) <= _LARGEST_EXACT_INTEGER)
        self.require(whole, f"{column} is {{}}, not a whole number of at most 15 digits", values)
        return values.astype(np.int64)

    def require(self, valid: Bools, cause: str, *shown: Floats | Ints) -> None:
        """Refuse the first row that is not valid; its `shown` values fill the cause's braces."""
        if not valid.all():
            row = int(np.argmin(valid))
            raise self.fault(row, cause.format(*(f"{values[row]:.15g}" for values in shown)))

    def require_distinct(self, keys: Ints, cause: str, shown: Ints) -> None:
        """Refuse the first row that repeats a key. The earlier row fills the second braces."""
        _, first_rows, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        first = first_rows[which]
        self.require(first == np.arange(len(self)), cause, shown, first + 1)

    def fault(self, row: int, cause: str) -> InputError:
        line = f", line {self.lines[row]}" if row < len(self.lines) else ""
        return InputError(f"{self.source}{line}: {self.name} row {row + 1}: {cause}")


@dataclass(frozen=True, eq=False)
class CaseFields:
    """Fields are named as after `mpc.`: "bus", "reserves.zones"."""

    source: str
    values: Struct
    row_lines: Mapping[str, list[int]]

    def get(self, field: str) -> Value | None:
        return look_up(self.values, field)

    def has(self, field: str) -> bool:
        """Whether the field is there and not empty."""
        value = self.get(field)
        if isinstance(value, np.ndarray):
            return value.size > 0
        return bool(value.rows if isinstance(value, Cells) else value)

    def table(self, field: str, columns: Mapping[str, int]) -> CaseTable:
        """A matrix field; one that is absent has no rows."""
        value = self.get(field) if self.has(field) else np.empty((0, 0))
        if not isinstance(value, np.ndarray):
            raise self.fault(f"{field} must be a matrix of numbers")
        lines = self.row_lines.get(field, [])
        return CaseTable(self.source, field, value.astype(np.float64, copy=False), columns, lines)

    def vector(self, field: str, column: str) -> CaseTable:
        """A field of one column or one row, as a table of one column."""
        table = self.table(field, {column: 1})
        if min(table.values.shape) > 1:
            raise self.fault(f"{field} must be one column of numbers")
        return replace(table, values=table.values.reshape(-1, 1))

    def require_parts(self, field: str, parts: tuple[str, ...]) -> None:
        for part in parts:
            if not self.has(f"{field}.{part}"):
                raise self.fault(f"{field} needs {', '.join(parts)}, but it has no {part}")

    def names(self, field: str, count: int) -> tuple[str, ...]:
        """The first column of a cell array that has one row for each of `count` items."""
        if not self.has(field):
            return ()
        value = self.get(field)
        if not isinstance(value, Cells):
            raise self.fault(f"{field} must be a cell array of names")
        in_one_row = len(value.rows) == 1 and count > 1
        cells = value.rows[0] if in_one_row else [row[0] for row in value.rows]
        if len(cells) != count:
            raise self.fault(f"{field} has {len(cells)} names for {count} rows")
        names = []
        for row, cell in enumerate(cells, start=1):
            if isinstance(cell, np.ndarray) and cell.size == 1:
                cell = f"{cell.item():.15g}"
            if not isinstance(cell, str):
                raise self.fault(f"{field} row {row}: the name is not text")
            names.append(cell.strip())
        return tuple(names)

    def fault(self, cause: str) -> InputError:
        return InputError(f"{self.source}: {cause}")


def read_fields(text: str, name: str) -> CaseFields:
    """Run a case file and return every field, also those that `Case` leaves out."""
    workspace = statements.run(text, name, LIBRARY)
    struct_name = workspace.outputs[0] if workspace.outputs else "mpc"
    struct = workspace.variables.get(struct_name)
    if not isinstance(struct, dict):  # version 1 returns each table as a variable of its own
        return CaseFields(name, workspace.variables, workspace.row_lines)
    prefix = f"{struct_name}."
    row_lines = {
        path.removeprefix(prefix): lines
        for path, lines in workspace.row_lines.items()
        if path.startswith(prefix)
    }
    return CaseFields(name, struct, row_lines)
