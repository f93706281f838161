"""Make a PSS/E RAW file safe for powerio, which reads some faulty ones without complaint.

It takes a file with no revision for revision 33, a change case for a whole one, and a file that is
cut short for a smaller grid. And it knows a section by the comment above it, which is optional.
"""

import re

from lmpcast.engine.errors import InputError

_REVISIONS = ("32", "33", "34", "35")
_SWITCHES = "SYSTEM SWITCHING DEVICE"  # from revision 34
_SECTIONS = (
    *("BUS", "LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", _SWITCHES, "TRANSFORMER", "AREA"),
    *("TWO-TERMINAL DC", "VSC DC LINE", "IMPEDANCE CORRECTION", "MULTI-TERMINAL DC"),
    *("MULTI-SECTION LINE", "ZONE", "INTER-AREA TRANSFER", "OWNER", "FACTS DEVICE"),
    *("SWITCHED SHUNT", "GNE DEVICE", "INDUCTION MACHINE", "SUBSTATION"),
)
_TITLE_LINES = 2
_END_OF_SECTION = re.compile(r"\s*0\s*,?\s*(/.*|END\b.*)?$", re.IGNORECASE)
_BEGINS = re.compile(r"BEGIN\s+(.*?)\s+DATA", re.IGNORECASE)
_BUS_RECORD = re.compile(r"\s*[1-9]")
# Old files mark the metered end of a branch with a minus.
_METERED_END = re.compile(r"^(\s*\d+[\s,]+)-(?=\d)")


def prepared(text: str) -> str:
    """With the same lines, and each section named."""
    lines = text.split("\n")
    records = [at for at, line in enumerate(lines) if not line.lstrip().startswith("@!")]
    while records and not lines[records[0]].strip():
        records.pop(0)
    if not records:
        raise InputError("the file is empty")
    revision = _revision(lines[records[0]], records[0] + 1)
    body = [at for at in records[1 + _TITLE_LINES :] if lines[at].strip()]
    sections = [name for name in _SECTIONS if revision >= 34 or name != _SWITCHES]
    if revision >= 34 and body and not _BUS_RECORD.match(lines[body[0]]):
        sections.insert(0, "SYSTEM-WIDE")
    place = 0
    for at in body:
        if lines[at].strip().upper() == "Q":
            lines[at] = "Q"
            break
        if _END_OF_SECTION.match(lines[at]):
            if place == len(sections) - 1:
                break
            # A comment that names a section wins, as some writers leave empty ones out.
            named = "".join(_BEGINS.findall(lines[at])[:1]).upper()
            following = sections.index(named) if named in sections else place + 1
            lines[at] = f"0 / END OF {sections[place]} DATA, BEGIN {sections[following]} DATA"
            place = following
        elif sections[place] == "BRANCH":
            lines[at] = _METERED_END.sub(r"\1", lines[at])
    else:
        if place <= sections.index("IMPEDANCE CORRECTION"):
            cause = f"it ends within the {sections[place].lower()} data, with no Q"
            raise InputError(f"line {(body or records)[-1] + 1}: the file is cut short: {cause}")
    return "\n".join(lines)


def _revision(header: str, line: int) -> int:
    fields = [*re.split(r"\s*,\s*|\s+", header.split("/")[0].strip()), "", ""]
    if fields[0] not in ("0", "1", ""):
        raise InputError(f"line {line}: not the header of a PSS/E RAW file: {header[:40]!r}")
    if (revision := fields[2].removesuffix(".0")) not in _REVISIONS:
        stated = (
            f"is of revision {revision[:20]}" if revision else "states no revision, as before 31"
        )
        raise InputError(
            f"line {line}: this PSS/E RAW file {stated}; revisions {_REVISIONS[0]} to "
            f"{_REVISIONS[-1]} are read, so export it as one of those"
        )
    if fields[0] == "1":
        raise InputError(f"line {line}: IC is 1, so it holds changes to a case; export a whole one")
    return int(revision)
