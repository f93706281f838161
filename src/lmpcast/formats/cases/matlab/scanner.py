"""MATLAB text as tokens, read on demand so that plain table rows can be taken whole."""

import re
from typing import NamedTuple

_TOKEN = re.compile(
    r"""
    (?P<space>(?:[^\S\n]+|\.\.\.[^\n]*\n?|[%\#][^\n]*)*+)
    (?: (?P<number>(?:[0-9]+(?:\.(?![*/^]|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)
      | (?P<name>[A-Za-z][A-Za-z0-9_]*)
      | (?P<text>(?<![\w)\]}'.])'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+")
      | (?P<symbol>[=~!<>]=|&&|\|\||\.[*/^']|[\s\S])
      | (?P<end>\Z)
    )""",
    re.VERBOSE,
)
_ROW_END = r"(?:;?[ \t]*(?:%[^\n]*)?\n|;)"
_NUMBER_ROW = re.compile(rf"([-+0-9.eEInfNa, \t]++){_ROW_END}")
_TEXT_ROW = re.compile(rf"'([^'\n]*)'[ \t]*{_ROW_END}")
_EMPTY_CELL = re.compile(r",\s*,")
_BLOCK_COMMENT_MARK = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)

NESTING = {"(": 1, "[": 1, "{": 1, ")": -1, "]": -1, "}": -1}


class MatlabError(Exception):
    """A fault in the text; `line` is None where the statement in hand is the best place known."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


class Token(NamedTuple):
    kind: str  # number, name, text, symbol or end
    text: str
    start: int
    spaced: bool  # follows white space, which separates cells inside brackets

    def __str__(self) -> str:
        if self.kind == "end":
            return "the end of the file"
        return "the end of the line" if self.text == "\n" else repr(self.text[:40])


class Scanner:
    def __init__(self, text: str) -> None:
        self._text = _blank_block_comments(text.replace("\r\n", "\n").replace("\r", "\n"))
        self._counted, self._line = 0, 1
        self.token = self._token_at(0)

    def take(self) -> Token:
        taken, self.token = self.token, self.following()
        return taken

    def following(self) -> Token:
        return self._token_at(self.token.start + len(self.token.text))

    def accept(self, text: str) -> bool:
        if self.token.text != text:
            return False
        self.take()
        return True

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.unexpected(repr(text))

    def name(self) -> str:
        if self.token.kind != "name":
            raise self.unexpected("a name")
        return self.take().text

    def unexpected(self, wanted: str) -> MatlabError:
        return MatlabError(f"expected {wanted}, found {self.token}", self.line())

    def line(self) -> int:
        self._line += self._text.count("\n", self._counted, self.token.start)
        self._counted = self.token.start
        return self._line

    def comma_before_close(self) -> bool:
        """Whether the parentheses just opened hold more than one item."""
        token, depth = self.token, 0
        while depth >= 0 and token.kind != "end":
            if token.text == "," and depth == 0:
                return True
            depth += NESTING.get(token.text, 0)
            token = self._token_at(token.start + len(token.text))
        return False

    def number_row(self) -> list[float] | None:
        """Take the row ahead if it holds plain numbers only. Nearly all of a case goes this way."""
        row = _NUMBER_ROW.match(self._text, self.token.start)
        if row is None or ("," in row[1] and _EMPTY_CELL.search("," + row[1])):
            return None
        try:
            numbers = list(map(float, row[1].replace(",", " ").split()))
        except ValueError:
            return None
        self.token = self._token_at(row.end())
        return numbers

    def text_row(self) -> str | None:
        """Take the row ahead if it is one plain string."""
        row = _TEXT_ROW.match(self._text, self.token.start)
        if row is None:
            return None
        self.token = self._token_at(row.end())
        return row[1]

    def _token_at(self, position: int) -> Token:
        match = _TOKEN.match(self._text, position)
        assert match is not None and match.lastgroup is not None  # any character is a symbol
        kind = match.lastgroup
        return Token(kind, match[kind], match.start(kind), bool(match["space"]))


def _blank_block_comments(text: str) -> str:
    """Empty the lines of each `%{ ... %}`, which may nest, and keep the line count."""
    if "%{" not in text and "#{" not in text:
        return text
    kept: list[str] = []
    depth = position = 0
    for mark in _BLOCK_COMMENT_MARK.finditer(text):
        if mark[1] == "{":
            if depth == 0:
                kept.append(text[position : mark.start()])
                position = mark.start()
            depth += 1
        elif depth > 0:
            depth -= 1
            if depth == 0:
                kept.append("\n" * text.count("\n", position, mark.end()))
                position = mark.end()
    if depth > 0:
        raise MatlabError("this block comment is never closed", text.count("\n", 0, position) + 1)
    return "".join(kept) + text[position:]
