"""Read a TOML file, and name the usual slips of word processors and Windows paths."""

import re
import tomllib
from pathlib import Path
from typing import Any

from lmpcast.engine.errors import InputError
from lmpcast.formats.text import read_text
from lmpcast.formats.wording import shown

_LINE = re.compile(r"at line (\d+)")
_FIXES = {
    r'"[^"]*\\': "write a path with / in place of \\",
    "[\u2018\u2019\u201c\u201d\u201e]": 'use straight quotes, "like these"',
    "[\u00a0\u202f\u3000]": "type a plain space in place of the no-break space",
    r"= *-?\d+,\d": "write a number with a decimal point and no commas",
    r"(?i)= *(true|false|yes|no)\b": "write true or false in lower case",
    r"^\s*```": "delete the line, which is a code fence",
}
# A path's \n or \t is a valid escape, so TOML takes it without complaint.
_ESCAPE_IN_PATH = re.compile(r'(?m)^[^#\n"\']*= *"[^"\n\\]*\\[btnfr][^"\n]*\.\w+"')


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        found = _LINE.search(str(error))
        line = text.split("\n")[int(found[1]) - 1 if found else -1]
        raise InputError(f"{path}: not valid TOML: {error}{_advice(line)}") from None
    except (ValueError, RecursionError):
        raise InputError(f"{path}: a value is too long or too deeply nested") from None
    if slip := _ESCAPE_IN_PATH.search(text):
        number = text.count("\n", 0, slip.start()) + 1
        raise InputError(f"{path}: line {number}: a backslash is an escape{_advice(slip[0])}")
    if not document:
        raise InputError(f"{path}: the file is empty")
    return document


def _advice(line: str) -> str:
    fixes = [f"; {fix}" for slip, fix in _FIXES.items() if re.search(slip, line)]
    return f": {shown(line.strip())}{''.join(fixes[:1])}" if line.strip() else ""
