"""Give powerio a RAW file's whole records, and add to its grid what it leaves out."""

import logging
from collections.abc import Iterator, Sequence
from itertools import pairwise

from lmpcast.engine.errors import InputError
from lmpcast.formats.cases.draft import Draft
from lmpcast.formats.cases.exchange.build import draft_of
from lmpcast.formats.cases.exchange.network import read_network
from lmpcast.formats.cases.raw.records import WITH_LAYOUT, Records, Row
from lmpcast.formats.cases.raw.sections import END_OF_SECTION, Line, RawFile, section_names, split
from lmpcast.formats.cases.raw.vsc import vsc_line
from lmpcast.formats.collector import collector_paused

log = logging.getLogger(__name__)

Sections = dict[str, list[list[Row]]]

_OLDEST_OF_POWERIO = 32
_BUS_FIELDS = ("I", "J", "K")
_REVISED_BUS = ("I", "NAME", "BASKV", "IDE", "AREA", "ZONE", "OWNER", "VM", "VA")
_ISOLATED = "4"
_NOT_MODELLED = ("MULTI-TERMINAL DC", "GNE DEVICE", "INDUCTION MACHINE")
_REGULATES_MW = ("3", "5")  # a winding's COD


@collector_paused()
def read_raw(text: str, name: str) -> Draft:
    raw = split(text)
    for doubt in raw.doubts:
        log.warning("%s: %s", name, doubt)
    base_mva = [*raw.header.fields(), "", ""][1] or "100"
    reader, sections = Records(raw.revision, base_mva), Sections()
    kv: dict[float, str] = {}
    for section in WITH_LAYOUT:
        sections[section] = list(reader.of(section, raw.sections[section], kv))
        kv = kv or {bus.number("I"): bus.named["BASKV"] for (bus,) in sections["BUS"]}
    shunts = [(bus, bus.number("GL")) for (bus,) in sections["BUS"] if "GL" in bus.named]
    strays = _add_unknown_buses(sections, set(kv))
    converters = sections.pop("VSC DC LINE")
    numbers, lines = zip(*_for_powerio(raw, base_mva, sections), strict=True)
    draft = draft_of(read_network("\n".join(lines), "grid.raw", "psse", numbers), name)
    for bus, mw in shunts:
        draft.draw(f"line {bus.line}", int(bus.number("I")), shunt=mw)
    for record in converters:
        if dc_line := vsc_line(*record):
            draft.dc_lines.append(dc_line)
        else:
            draft.leave_out("a VSC line that sets no MW", [f"line {record[0].line}"])
    _note_phase_shifters(draft, sections["TRANSFORMER"], raw.revision)
    draft.note("records out of service name unknown buses, which are added as isolated", *strays)
    _name_what_is_left_out(draft, raw)
    return draft


def _add_unknown_buses(sections: Sections, known: set[float]) -> list[str]:
    """For elements that are out of service, which so keep their rows and names."""
    places, added = [], dict[float, int]()
    for section, records in sections.items():
        for record in records if section != "BUS" else ():
            for row, field in [(r, f) for r in record for f in _BUS_FIELDS if f in r.named]:
                row.named[field] = row.named[field].removeprefix("-")  # marks the metered end
                if (bus := row.number(field)) in known or (bus == 0 and field == "K"):
                    continue
                if record[0].number("STAT"):
                    cause = f"it is in service at unknown bus {bus:.15g}"
                    raise InputError(f"line {row.line}: {cause}")
                added.setdefault(bus, row.line)
                places.append(f"bus {bus:.15g} in line {row.line}")
    for bus, line in added.items():
        fields = f"{bus:.15g}", "''", "1", _ISOLATED, "1", "1", "1", "1", "0"
        sections["BUS"].append([Row(line, dict(zip(_REVISED_BUS, fields, strict=True)), [])])
    return places


def _for_powerio(raw: RawFile, base_mva: str, sections: Sections) -> Iterator[Line]:
    revision, at = max(raw.revision, _OLDEST_OF_POWERIO), raw.header.number
    yield Line(at, ", ".join(["0", base_mva, str(revision), *raw.header.fields()[3:]]))
    yield from [Line(at, "title")] * 2
    names = section_names(revision)
    for section, following in pairwise(names[: names.index("MULTI-TERMINAL DC") + 1]):
        for row in (row for record in sections.get(section, ()) for row in record):
            if "GL" in row.named:
                row = Row(row.line, {key: row.named[key] for key in _REVISED_BUS}, [])
            elif section == "BRANCH" and raw.revision <= 30:
                row = Row(row.line, row.named, [])  # its later fields are in other places
            yield Line(at := row.line, row.text)
        if section == "IMPEDANCE CORRECTION":
            yield from raw.sections[section]
        yield Line(at, f"0 / END OF {section} DATA, BEGIN {following} DATA")
    yield Line(at, "Q")


def _note_phase_shifters(draft: Draft, transformers: list[list[Row]], revision: int) -> None:
    ratings = 12 if revision >= 34 else 3
    for head, _, *windings in transformers:
        for winding in windings if head.number("STAT") else ():
            if "".join(winding.rest[ratings : ratings + 1]) in _REGULATES_MW:
                reading = "phase shifters are held at their angles, though they are set to regulate"
                draft.note(reading, f"line {winding.line}")


def _name_what_is_left_out(draft: Draft, raw: RawFile) -> None:
    for section in _NOT_MODELLED:
        draft.leave_out(f"{section} data", (f"from line {n}" for n, _ in raw.sections[section][:1]))
    in_series = []
    for line in raw.sections["FACTS DEVICE"]:
        far_bus, mode = [*line.fields(), "", "", ""][2:4]
        if far_bus not in ("", "0") and mode != "0":  # a shunt device moves no MW
            in_series.append(f"line {line.number}")
    draft.leave_out("series FACTS devices", in_series)
    draft.leave_out("open switches inside substations", _open_switches(raw.sections["SUBSTATION"]))


def _open_switches(lines: Sequence[Line]) -> Iterator[str]:
    """Each substation has three lists: its nodes, its switching devices and its terminals."""
    lists = 0
    for line in lines:
        if END_OF_SECTION.match(line.text):
            lists += 1
        elif lists % 3 == 1 and line.fields()[5:6] == ["0"]:
            yield f"line {line.number}"
