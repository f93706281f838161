"""The pieces that error messages are made of."""

import difflib
import reprlib
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from pydantic import ValidationError

from lmpcast.engine.errors import InputError

_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 60
_SHORT.maxlevel = 2

_PLAIN_CAUSES = {
    "missing": "is missing",
    "model_type": "should be a table of keys and values",
    "dict_type": "should be a table of keys and values",
}


def shown(value: object) -> str:
    """A value from outside, quoted, escaped and cut to a length that suits a message."""
    return _SHORT.repr(value)


def folded(name: str) -> str:
    """Equal for names that differ only in letter case, spacing or how an accent is stored."""
    if not name.isascii():
        name = unicodedata.normalize("NFKC", name)
    return " ".join(name.casefold().split())


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def install(extra: str) -> str:
    return f"install lmpcast's `{extra}` extra (pip install -e '.[{extra}]' in its source folder)"


def some(names: Sequence[str], most: int = 8) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def nearest(word: str, known: Iterable[str], likeness: float = 0.0) -> str | None:
    """The known word most like `word`, if it is at least `likeness` (0 to 1) alike."""
    matches = difflib.get_close_matches(word[:100], list(known), n=1, cutoff=likeness)
    return matches[0] if matches else None


def suggestion(word: str, known: Iterable[str]) -> str:
    match = nearest(word, known, 0.6)
    return f"; did you mean {shown(match)}?" if match else ""


@contextmanager
def blaming(place: object) -> Iterator[None]:
    """Put the place in front of any input error raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def explain(error: ValidationError) -> str:
    """The first fault as `key.path: cause`, with list positions counted from 1."""
    fault = error.errors(include_url=False)[0]
    steps = [step for step in fault["loc"] if step != "[key]"]
    path = "".join(f"[{s + 1}]" if isinstance(s, int) else f".{s[:60]}" for s in steps)
    if fault["type"] == "value_error":
        cause = str(fault["ctx"]["error"])
    else:
        cause = _PLAIN_CAUSES.get(fault["type"]) or fault["msg"].removeprefix("Input ")
        if cause.startswith("should"):
            cause += f", not {shown(fault['input'])}"
    return f"{path.removeprefix('.')}: {cause}" if path else cause
