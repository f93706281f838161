"""Split a RAW file into its header and the records of each section.

powerio takes a file with no revision for revision 33, and one that is cut short for a smaller grid.
And it knows a section by the comment above it, which is optional.
"""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from lmpcast.engine.errors import InputError

OLDEST, NEWEST = 29, 35
SYSTEM, SWITCHES = "SYSTEM-WIDE", "SYSTEM SWITCHING DEVICE"  # from revision 34
_SECTIONS = (
    *(SYSTEM, "BUS", "LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", SWITCHES, "TRANSFORMER", "AREA"),
    *("TWO-TERMINAL DC", "VSC DC LINE", "IMPEDANCE CORRECTION", "MULTI-TERMINAL DC"),
    *("MULTI-SECTION LINE", "ZONE", "INTER-AREA TRANSFER", "OWNER", "FACTS DEVICE"),
    *("SWITCHED SHUNT", "GNE DEVICE", "INDUCTION MACHINE", "SUBSTATION"),
)
_ALSO_CALLED = {"VOLTAGE SOURCE CONVERTER": "VSC DC LINE", "FACTS CONTROL DEVICE": "FACTS DEVICE"}
_TITLE_LINES = 2
END_OF_SECTION = re.compile(r"\s*0\s*,?\s*(/.*|END\b.*)?$", re.IGNORECASE)
_BEGINS = re.compile(r"BEGIN\s+(.*?)\s+DATA", re.IGNORECASE)
_STARTS_WITH_NUMBER = re.compile(r"\s*[1-9]")
_BUS_RECORD = re.compile(r"""\s*\d+[\s,]+['"].*['"][\s,]+[\d.]+[\s,]+[1-4]\b""")
_REVISION_IN_COMMENT = re.compile(r"PSS\S{0,4}E[- ](\d\d)\b", re.IGNORECASE)
# A field and the comma after it. A slash outside quotes starts a comment.
_FIELD = re.compile(r"""\s*(?:/.*|('[^']*'|"[^"]*"|[^\s,/]+)\s*,?|(,))""")
_PLAIN_TEXT = re.compile("'[^',]*'")


class Line(NamedTuple):
    number: int  # in the file, from 1
    text: str

    def fields(self) -> list[str]:
        """Commas or blanks part them, and one that is left out is empty. Text keeps its quotes."""
        fields = [*map(str.strip, self.text.split(","))]
        bare = _PLAIN_TEXT.sub(" text ", self.text) if "'" in self.text else self.text
        is_plain = "" not in fields and not ("'" in bare or '"' in bare or "/" in bare)
        if is_plain and len(bare.replace(",", " ").split()) == len(fields):
            return fields  # most lines are so, and the pattern takes far longer
        return [value for value, comma in _FIELD.findall(self.text) if value or comma]


@dataclass
class RawFile:
    header: Line
    revision: int
    doubts: list[str]  # for warnings
    sections: defaultdict[str, list[Line]] = field(default_factory=lambda: defaultdict(list))


def section_names(revision: int) -> list[str]:
    names = [name for name in _SECTIONS if revision >= 34 or name not in (SYSTEM, SWITCHES)]
    if revision <= 30:
        names = [name for name in names[: names.index("SWITCHED SHUNT")] if name != "FIXED SHUNT"]
        names.insert(names.index("IMPEDANCE CORRECTION"), "SWITCHED SHUNT")
    return names


def split(text: str) -> RawFile:
    lines = [Line(*one) for one in enumerate(text.split("\n"), 1)]
    lines = [line for line in lines if not line.text.lstrip().startswith("@!")]
    start = next((at for at, line in enumerate(lines) if line.text.strip()), None)
    if start is None:
        raise InputError("the file is empty")
    titles, body = lines[start + 1 :][:_TITLE_LINES], lines[start + 1 + _TITLE_LINES :]
    first = next((line for line in body if line.text.strip()), Line(0, ""))
    raw = _from_header(lines[start], first)
    for title in titles:
        if _BUS_RECORD.match(title.text):
            raise InputError(
                f"line {title.number} looks like a bus record, but the two lines after the header "
                "are titles; add the title line that is missing, which may be empty"
            )
    names = section_names(raw.revision)
    place = int(names[0] == SYSTEM and bool(_STARTS_WITH_NUMBER.match(first.text)))
    for line in body:
        if line.text.strip().upper() == "Q":
            break
        # A substation has lists of its own, which end as sections do.
        if not END_OF_SECTION.match(line.text) or names[place] == "SUBSTATION":
            if line.text.strip() or names[place] == "TRANSFORMER":
                raw.sections[names[place]].append(line)
        elif (place := _following(line, names, place, raw.revision)) == len(names):
            break
    else:
        if place <= names.index("IMPEDANCE CORRECTION"):
            last = next(line for line in reversed(lines) if line.text.strip())
            cause = f"it ends within the {names[place].lower()} data, with no Q"
            raise InputError(f"line {last.number}: the file is cut short: {cause}")
    return raw


def _following(end: Line, names: list[str], place: int, revision: int) -> int:
    """A comment that names a section wins, as some writers leave empty ones out."""
    named = "".join(_BEGINS.findall(end.text)[:1]).upper()
    named = _ALSO_CALLED.get(named, named)
    if named == "FIXED SHUNT" and named not in names:
        cause = (
            f"revision {revision} has no fixed shunt data; state the true revision in the header"
        )
        raise InputError(f"line {end.number}: {cause}")
    return names.index(named) if named in names else place + 1


def _from_header(header: Line, first_bus: Line) -> RawFile:
    change_code, _, stated = [*header.fields(), "", "", ""][:3]
    place, doubts = f"line {header.number}", []
    if change_code not in ("0", "1", ""):
        raise InputError(f"{place}: not the header of a PSS/E RAW file: {header.text[:40]!r}")
    if change_code == "1":
        doubts.append(f"{place}: IC is 1, which marks changes to a case; it is read as a whole one")
    revision = stated.removesuffix(".0") or "".join(_REVISION_IN_COMMENT.findall(header.text)[:1])
    # Only from revision 31 must it be stated, and only until then does a bus have 10 or 11 fields.
    if not revision and len(first_bus.fields()) in (10, 11):
        revision = "30"
        doubts.append(f"{place}: it states no revision, and is read as 30 by its bus records")
    if revision not in map(str, range(OLDEST, NEWEST + 1)):
        found = f"is of revision {revision[:20]}" if revision else "states no revision"
        raise InputError(
            f"{place}: this PSS/E RAW file {found}; revisions {OLDEST} to {NEWEST} are read, so "
            "export it as one of those"
        )
    return RawFile(header, int(revision), doubts)
