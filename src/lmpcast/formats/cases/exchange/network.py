"""Run powerio, and give what it read as plain records."""

import json
import re
from bisect import bisect_left
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import powerio

from lmpcast.engine.errors import InputError

Record = dict[str, Any]

_PREAMBLE = re.compile(r"^[A-Z_.0-9]+: (.{0,30} read error: )?")
# What powerio leaves out is reported by these codes; such words in a report bear on MW.
_LEFT_OUT = re.compile(r"UNSUPPORTED|RECORD_(DROPPED|UNMAPPED|IGNORED)|ELEMENT_UNMAPPED")
_HARMLESS = re.compile(r"OWNER|ZONE|INTER-AREA|MULTI-SECTION|SUBSTATION|SYSTEM-WIDE")
_RAW_SECTION = re.compile(r"PSS/E (.+) section")


class Network(NamedTuple):
    tables: Record  # powerio's own document of a balanced network, in MW and degrees
    left_out: tuple[str, ...]


def read_network(
    source: str | Path, name: str, form: str | None, lines: Sequence[int] = ()
) -> Network:
    """`source` is a file's text, or a folder. With no `form`, the content shows it.

    For the text of a RAW file, `lines` has the number that each line has in the user's own file.
    """
    try:
        module = _parse(source, name, form)
    except (powerio.PowerIOError, ValueError) as error:
        place = _line_of(str(error), str(source), name, lines) if lines else ""
        raise InputError(place + _PREAMBLE.sub("", str(error))[:500]) from None
    if not isinstance(module.value, powerio.BalancedNetwork):
        kind = module.type_name.replace("powerio.", "")
        raise InputError(f"it holds a {kind}, not one state of a balanced transmission grid")
    left_out = []
    for finding in module.diagnostics:
        if finding.severity == "error":
            raise InputError(finding.message)
        if _LEFT_OUT.search(finding.code) and not _HARMLESS.search(finding.message):
            section = _RAW_SECTION.match(finding.message)
            left_out.append(f"{section[1]} data" if section else finding.message[:120])
    tables = json.loads(powerio.serialize(module).text or "")["value"]["data"]
    return Network(tables, tuple(dict.fromkeys(left_out)))


def _parse(source: str | Path, name: str, form: str | None) -> "powerio.PioModule[Any]":
    if isinstance(source, Path):
        return powerio.parse(source, format=form)
    return powerio.parse(source.encode(), format=form, name=name)


def _line_of(fault: str, text: str, name: str, numbers: Sequence[int]) -> str:
    """powerio names no line of a RAW file, so find the shortest start that fails the same way."""
    lines = text.split("\n")

    def fails(count: int) -> bool:
        try:
            _parse("\n".join(lines[:count]), name, "psse")
        except (powerio.PowerIOError, ValueError) as error:
            return str(error) == fault
        return False

    count = bisect_left(range(len(lines) + 1), True, key=fails)
    return f"line {numbers[count - 1]}: " if 0 < count <= len(lines) else ""
