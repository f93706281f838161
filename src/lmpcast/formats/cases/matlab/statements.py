"""Run a file's statements in order, and return its variables."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lmpcast.engine.errors import InputError
from lmpcast.formats.cases.matlab.expressions import Evaluator
from lmpcast.formats.cases.matlab.scanner import NESTING, MatlabError, Scanner
from lmpcast.formats.cases.matlab.values import Struct, Value, as_matrix, look_up, replaced, without

_SEPARATORS = (";", ",", "\n")
_OTHER_BLOCKS = ("for", "parfor", "while", "switch", "try")
_BLOCK_ENDS = ("end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch")
_BRANCH_ENDS = ("elseif", "else", "end", "endif")


@dataclass(frozen=True)
class Library:
    """What a file may call beyond MATLAB's own functions."""

    functions: Mapping[str, list[Value]]  # the outputs of each, which takes no arguments
    scripts: Mapping[str, Struct]  # the variables that each defines


@dataclass(frozen=True, eq=False)
class Workspace:
    variables: Struct
    outputs: list[str]  # of the file's function; empty for a script
    row_lines: dict[str, list[int]]  # by dotted name, the line of each row of a written-out table


def run(text: str, name: str, library: Library) -> Workspace:
    try:
        with np.errstate(all="ignore"):  # as in MATLAB, 1/0 is Inf
            return _Interpreter(Scanner(text), library).run()
    except MatlabError as error:
        raise InputError(f"{name}, line {error.line}: {error}") from None


class _Interpreter:
    def __init__(self, scanner: Scanner, library: Library) -> None:
        self._scanner = scanner
        self._library = library
        self._variables: Struct = {}
        self._row_lines: dict[str, list[int]] = {}
        self._evaluator = Evaluator(scanner, self._variables)
        self._target = ""  # the variable being assigned, for messages
        self._returned = False

    def run(self) -> Workspace:
        try:
            outputs = self._header()
            self._statements(until=("", "end", "endfunction", "function"))
            self._footer()
        except (MatlabError, RecursionError) as error:
            fault = error if isinstance(error, MatlabError) else MatlabError("nested too deeply")
            cause = f"{self._target}: {fault}" if self._target else str(fault)
            raise MatlabError(cause, fault.line or self._scanner.line()) from None
        return Workspace(self._variables, outputs, self._row_lines)

    def _header(self) -> list[str]:
        self._skip_separators()
        if not self._scanner.accept("function"):
            return []
        outputs = self._names() if self._scanner.token.text == "[" else [self._scanner.name()]
        self._scanner.expect("=")
        # The name is the file's, which is often no valid identifier, and nothing depends on it.
        while self._scanner.token.text not in ("\n", ";", ""):
            self._scanner.take()
        return outputs

    def _footer(self) -> None:
        if self._returned:
            return
        if self._scanner.token.text in ("end", "endfunction"):
            self._scanner.take()
            self._skip_separators()
        # Further functions run only when called, and a call to one is refused.
        if self._scanner.token.text not in ("", "function"):
            raise self._scanner.unexpected("the end of the file after 'end'")

    def _statements(self, until: tuple[str, ...]) -> None:
        self._skip_separators()
        while not self._returned and self._scanner.token.text not in until:
            self._statement()
            self._skip_separators()

    def _statement(self) -> None:
        token = self._scanner.token
        if token.text in _OTHER_BLOCKS:
            raise MatlabError(f"{token.text!r} blocks are not supported")
        if token.text == "if":
            self._conditional()
            return
        if self._scanner.accept("return"):
            self._returned = True
        elif token.text in self._library.scripts:
            self._variables.update(self._library.scripts[self._scanner.take().text])
        elif token.text == "[":
            self._unpack(self._names())
        else:
            self._assignment()
        if self._scanner.token.text not in (*_SEPARATORS, "", *_BRANCH_ENDS):
            raise self._scanner.unexpected("the end of the statement")
        self._target = ""

    def _conditional(self) -> None:
        opened = self._scanner.line()
        done = False
        while (keyword := self._scanner.take().text) in ("if", "elseif", "else"):
            if not done and (keyword == "else" or self._condition()):
                done = True
                self._statements(until=("", *_BRANCH_ENDS))
                if self._returned:
                    return
            else:
                self._skip_branch()
        if not keyword:
            raise MatlabError("this 'if' has no 'end'", opened)

    def _condition(self) -> bool:
        value = as_matrix(self._evaluator.expression())
        if np.isnan(value).any():
            raise MatlabError("the condition is NaN")
        return value.size > 0 and bool(value.all())

    def _skip_branch(self) -> None:
        brackets = blocks = 0
        previous = ""
        while (token := self._scanner.token).kind != "end":
            # `end` is also a subscript, and `if` also a field's name.
            if brackets == 0 and previous != ".":
                if blocks == 0 and token.text in _BRANCH_ENDS:
                    return
                blocks += (token.text in ("if", *_OTHER_BLOCKS)) - (token.text in _BLOCK_ENDS)
            brackets += NESTING.get(token.text, 0)
            previous = self._scanner.take().text

    def _names(self) -> list[str]:
        self._scanner.expect("[")
        names: list[str] = []
        while not self._scanner.accept("]"):
            names.append("~" if self._scanner.accept("~") else self._scanner.name())
            self._scanner.accept(",")
        return names

    def _unpack(self, names: list[str]) -> None:
        self._scanner.expect("=")
        self._variables.update(zip(names, self._library_call(len(names)), strict=False))

    def _library_call(self, wanted: int) -> list[Value]:
        name = self._scanner.name()
        outputs = self._library.functions.get(name)
        if outputs is None:
            raise MatlabError(f"{name!r} is not a function that lmpcast supports here")
        if wanted > len(outputs):
            raise MatlabError(f"{name} has {len(outputs)} outputs, not {wanted}")
        if self._scanner.accept("("):
            self._scanner.expect(")")
        return outputs

    def _assignment(self) -> None:
        if self._scanner.token.kind != "name":
            raise self._scanner.unexpected("a statement")
        path = [self._scanner.name()]
        while self._scanner.accept("."):
            path.append(self._scanner.name())
        self._target = ".".join(path)
        old = look_up(self._variables, self._target)
        if self._scanner.token.text == "(" and old is not None:
            self._store(self._variables, path, self._edited(old))
            return
        if not self._scanner.accept("="):
            raise MatlabError("only assignments to variables are supported, and this is not one")
        if self._scanner.token.text in self._library.functions:
            value = self._library_call(1)[0]
        else:
            value = self._evaluator.expression()
        self._store(self._variables, path, value)
        self._row_lines[self._target] = self._evaluator.row_lines(value) or []

    def _edited(self, old: Value) -> Value:
        matrix = as_matrix(old)
        subscripts = self._evaluator.subscripts(matrix)
        self._scanner.expect("=")
        deletes = self._scanner.token.text == "[" and self._scanner.following().text == "]"
        new = as_matrix(self._evaluator.expression())
        if deletes and new.size == 0:
            self._row_lines.pop(self._target, None)
            return without(matrix, subscripts)
        return replaced(matrix, subscripts, new)

    def _store(self, struct: Struct, path: list[str], value: Value) -> None:
        name, *rest = path
        if rest:
            old = struct.get(name, {})
            if not isinstance(old, dict):
                raise MatlabError(f"{name} is not a struct")
            inner = dict(old)  # after `b = a`, a change to b leaves a alone
            self._store(inner, rest, value)
            value = inner
        struct[name] = value

    def _skip_separators(self) -> None:
        while self._scanner.token.text in _SEPARATORS:
            self._scanner.take()
