"""Evaluate an expression as it is read, by recursive descent in MATLAB's order of precedence."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from lmpcast.formats.cases.matlab import operations
from lmpcast.formats.cases.matlab.scanner import MatlabError, Scanner
from lmpcast.formats.cases.matlab.values import (
    Cells,
    Matrix,
    Struct,
    Subscript,
    Value,
    as_matrix,
    as_number,
    join,
    pick,
    scalar,
)

_RANGE = 6
_PRECEDENCE = {
    "||": 1,
    "&&": 2,
    "|": 3,
    "&": 4,
    **dict.fromkeys(("==", "~=", "!=", "<", "<=", ">", ">="), 5),
    ":": _RANGE,
    **dict.fromkeys(("+", "-"), 7),
    **dict.fromkeys(("*", "/", ".*", "./"), 8),
}
_PREFIXES = ("-", "+", "~", "!")


class Evaluator:
    def __init__(self, scanner: Scanner, variables: Struct) -> None:
        self._scanner = scanner
        self._variables = variables
        self._space_separates = False  # true directly inside [ ] and { }
        self._end: int | None = None  # what `end` means in the subscript being read
        self._last_literal: tuple[Value, list[int]] | None = None

    def expression(self, above: int = 0) -> Value:
        """Read operands joined by operators that bind more tightly than `above`."""
        value = self._signed()
        while (precedence := self._precedence_ahead()) > above:
            operator = self._scanner.take().text
            if precedence == _RANGE:
                value = self._range(as_number(value))
            else:
                value = operations.binary(operator, value, self.expression(precedence))
        return value

    def subscripts(self, matrix: Matrix) -> list[Subscript]:
        """Read `(rows, columns)` or `(positions)`."""
        self._scanner.expect("(")
        two = self._scanner.comma_before_close()
        subscripts = [self._subscript(matrix.shape[0] if two else matrix.size)]
        if two:
            self._scanner.expect(",")
            subscripts.append(self._subscript(matrix.shape[1]))
        self._scanner.expect(")")
        return subscripts

    def row_lines(self, value: Value) -> list[int] | None:
        """The line of each row, if `value` is the table just written out."""
        if self._last_literal is not None and self._last_literal[0] is value:
            return self._last_literal[1]
        return None

    def _precedence_ahead(self) -> int:
        token = self._scanner.token
        starts_cell = self._space_separates and token.spaced and token.text in ("+", "-")
        if starts_cell and not self._scanner.following().spaced:
            return 0  # [1 -2] has two cells, [1 - 2] one
        return _PRECEDENCE.get(token.text, 0)

    def _range(self, first: float) -> Matrix:
        second = as_number(self.expression(_RANGE))
        if self._scanner.accept(":"):
            return operations.sequence(first, second, as_number(self.expression(_RANGE)))
        return operations.sequence(first, 1, second)

    def _signed(self, is_exponent: bool = False) -> Value:
        if self._scanner.token.text not in _PREFIXES:
            return self._operand() if is_exponent else self._power()
        prefix = self._scanner.take().text
        operand = operations.as_floats(self._signed(is_exponent))
        if prefix in ("~", "!"):
            return np.logical_not(operand)
        return -operand if prefix == "-" else operand

    def _power(self) -> Value:
        value = self._operand()
        while self._scanner.token.text in ("^", ".^", "'", ".'"):
            if self._scanner.token.text == "'" and self._scanner.token.spaced:
                raise MatlabError("this text has no closing quote", self._scanner.line())
            operator = self._scanner.take().text
            if operator.endswith("^"):
                value = operations.binary(operator, value, self._signed(is_exponent=True))
            elif isinstance(value, Cells):
                value = Cells([list(column) for column in zip(*value.rows, strict=True)])
            else:
                value = as_matrix(value).T
        return value

    def _operand(self) -> Value:
        token = self._scanner.token
        if token.kind == "number":
            return scalar(float(self._scanner.take().text.lower().replace("d", "e")))
        if token.kind == "text":
            quote = self._scanner.take().text[0]
            return token.text[1:-1].replace(quote * 2, quote)
        if token.kind == "name":
            return self._named()
        if token.text in ("[", "{"):
            with self._inside(space_separates=True):
                return self._matrix() if token.text == "[" else self._cells()
        if token.text == "'":
            raise MatlabError("this text has no closing quote", self._scanner.line())
        if not self._scanner.accept("("):
            raise self._scanner.unexpected("a value")
        with self._inside(space_separates=False):
            value = self.expression()
        self._scanner.expect(")")
        return value

    def _named(self) -> Value:
        line = self._scanner.line()
        name = self._scanner.name()
        if name in self._variables:
            return self._part_of(self._variables[name], name)
        if name == "end" and self._end is not None:
            return scalar(self._end)
        if name in operations.CONSTANTS:
            return operations.CONSTANTS[name]
        if name in operations.FUNCTION_NAMES:
            return operations.call(name, self._arguments())
        raise MatlabError(f"{name!r} is not a variable or a function that lmpcast supports", line)

    def _part_of(self, value: Value, path: str) -> Value:
        while self._attached("."):
            self._scanner.take()
            field = self._scanner.name()
            if not isinstance(value, dict) or field not in value:
                raise MatlabError(f"{path} has no field {field!r}")
            value, path = value[field], f"{path}.{field}"
        if self._attached("("):
            return pick(as_matrix(value), self.subscripts(as_matrix(value)))
        return value

    def _attached(self, symbol: str) -> bool:
        token = self._scanner.token
        return token.text == symbol and not (self._space_separates and token.spaced)

    def _arguments(self) -> list[Value]:
        self._scanner.expect("(")
        with self._inside(space_separates=False):
            arguments = [self.expression()]
            while self._scanner.accept(","):
                arguments.append(self.expression())
        self._scanner.expect(")")
        return arguments

    def _subscript(self, extent: int) -> Subscript:
        if self._scanner.accept(":"):
            return None
        outer, self._end = self._end, extent
        with self._inside(space_separates=False):
            subscript = as_matrix(self.expression())
        self._end = outer
        return subscript

    def _matrix(self) -> Matrix:
        blocks: list[Matrix] = []
        plain: list[list[float]] = []  # the run of plain rows since the last block
        lines: list[int] = []
        width = 0
        for line in self._rows("]"):
            if (numbers := self._scanner.number_row()) is not None:
                plain.append(numbers)
                height, cells = 1, len(numbers)
            else:
                block = join([as_matrix(cell) for cell in self._row("]")], axis=1)
                if block.size == 0:
                    continue
                blocks += [np.array(plain), block]
                plain = []
                height, cells = block.shape
            width = width or cells
            if cells != width:
                raise _uneven(len(lines) + 1, cells, width, line)
            lines += [line] * height
        matrix = join([*blocks, np.array(plain)], axis=0)
        self._last_literal = matrix, lines
        return matrix

    def _cells(self) -> Cells:
        rows: list[list[Value]] = []
        lines: list[int] = []
        for line in self._rows("}"):
            text = self._scanner.text_row()
            rows.append(self._row("}") if text is None else [text])
            lines.append(line)
            if len(rows[-1]) != len(rows[0]):
                raise _uneven(len(rows), len(rows[-1]), len(rows[0]), line)
        cells = Cells(rows)
        self._last_literal = cells, lines
        return cells

    def _rows(self, closer: str) -> Iterator[int]:
        """Stop at the start of each row, and give its line."""
        opened = self._scanner.line()
        self._scanner.take()
        while not self._scanner.accept(closer):
            if self._scanner.token.kind == "end":
                raise MatlabError(f"the file ends before the closing {closer!r}", opened)
            if self._scanner.token.text in (";", "\n"):
                self._scanner.take()
            else:
                yield self._scanner.line()

    def _row(self, closer: str) -> list[Value]:
        ends = (";", "\n", closer, "")
        cells: list[Value] = []
        while self._scanner.token.text not in ends:
            cells.append(self.expression())
            token = self._scanner.token
            if not (self._scanner.accept(",") or token.spaced or token.text in ends):
                raise self._scanner.unexpected("a space or a comma")
        return cells

    @contextmanager
    def _inside(self, space_separates: bool) -> Iterator[None]:
        outer, self._space_separates = self._space_separates, space_separates
        yield
        self._space_separates = outer


def _uneven(row: int, cells: int, width: int, line: int) -> MatlabError:
    return MatlabError(f"row {row} has {cells} columns, but the rows above have {width}", line)
