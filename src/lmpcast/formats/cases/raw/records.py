"""The records of a RAW file's sections, with the format's defaults for fields that are left out.

powerio's own defaults are mostly zeros, which would give a unit no capacity and a bus no area.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

from lmpcast.engine.errors import InputError
from lmpcast.formats.cases.raw.sections import SWITCHES, Line
from lmpcast.formats.wording import shown

_RATES = " ".join(f"RATE{n}=0" for n in range(1, 13))
_MACHINE = "MBASE=base ZR=0 ZX=1 RT=0 XT=0 GTAP=1 STAT=1 RMPCT=100 PT=9999 PB=-9999"
_SHUNTS = "GI=0 BI=0 GJ=0 BJ=0 STAT=1"
_CONVERTER = "I TYPE MODE=1 DCSET=0 ACSET=1 ALOSS=0 BLOSS=0 MINLOSS=0"
_WINDING = "WINDV=ratio NOMV=0 ANG=0"
# By section and by the first revision that has it: the leading fields of each line of a record.
# One with no default must be given. `base` is the system's MVA, and `ratio` a nominal one.
_LAYOUTS: dict[str, dict[int, tuple[str, ...]]] = {
    "BUS": {
        0: ("I NAME='' BASKV=0 IDE=1 GL=0 BL=0 AREA=1 ZONE=1 VM=1 VA=0 OWNER=1",),
        31: ("I NAME='' BASKV=0 IDE=1 AREA=1 ZONE=1 OWNER=1 VM=1 VA=0",),
    },
    "LOAD": {0: ("I ID='1' STAT=1",)},
    "FIXED SHUNT": {0: ("I ID='1' STAT=1",)},
    "GENERATOR": {
        0: (f"I ID='1' PG=0 QG=0 QT=9999 QB=-9999 VS=1 IREG=0 {_MACHINE}",),
        35: (f"I ID='1' PG=0 QG=0 QT=9999 QB=-9999 VS=1 IREG=0 NREG=0 {_MACHINE}",),
    },
    "BRANCH": {
        0: (f"I J CKT='1' R=0 X B=0 RATEA=0 RATEB=0 RATEC=0 {_SHUNTS}",),
        34: (f"I J CKT='1' R=0 X B=0 NAME='' {_RATES} {_SHUNTS}",),
    },
    SWITCHES: {0: (f"I J CKT='1' X=0.0001 {_RATES} STAT=1",)},
    "TRANSFORMER": {
        0: (
            "I J K=0 CKT='1' CW=1 CZ=1 CM=1 MAG1=0 MAG2=0 NMETR=2 NAME='' STAT=1",
            *("R1-2=0 X1-2 SBASE1-2=base", _WINDING, "WINDV=ratio NOMV=0"),
        )
    },
    "TWO-TERMINAL DC": {0: ("NAME STAT=0 RDC SETVL VSCHD", "I", "I")},
    "VSC DC LINE": {0: ("NAME STAT=1 RDC=0", _CONVERTER, _CONVERTER)},
}
_THREE_WINDINGS = (
    _LAYOUTS["TRANSFORMER"][0][0],
    "R1-2=0 X1-2 SBASE1-2=base R2-3=0 X2-3 SBASE2-3=base R3-1=0 X3-1 SBASE3-1=base",
    *[_WINDING] * 3,
)
WITH_LAYOUT = tuple(_LAYOUTS)


@dataclass
class Row:
    """One line of a record."""

    line: int
    named: dict[str, str]
    rest: list[str]

    @property
    def text(self) -> str:
        return ",".join([*self.named.values(), *self.rest])

    def number(self, name: str) -> float:
        try:
            return float(self.named[name])
        except ValueError:
            cause = f"{name} is {shown(self.named[name])}, not a number"
            raise InputError(f"line {self.line}: {cause}") from None


class Records:
    def __init__(self, revision: int, base_mva: str) -> None:
        self._revision, self._base_mva = revision, base_mva

    def of(
        self, section: str, lines: Sequence[Line], kv: Mapping[float, str]
    ) -> Iterator[list[Row]]:
        """`kv` has each bus's base voltage."""
        known = _LAYOUTS[section]
        usual = known[max(first for first in known if first <= self._revision)]
        remaining = iter(_without_spacing(lines))
        for line in remaining:
            if not line.text.strip():
                continue
            rows = [head := self._row(line, usual[0])]
            layouts = _THREE_WINDINGS if "K" in head.named and head.number("K") else usual
            for layout, end in zip(layouts[1:], ("", "I", "J", "K"), strict=False):
                if (following := next(remaining, None)) is None:
                    cause = f"a record of {len(layouts)} lines has only {len(rows)}"
                    raise InputError(f"line {line.number}: the {section.lower()} data end: {cause}")
                is_in_kv = end and "CW" in head.named and head.number("CW") == 2
                ratio = kv.get(abs(head.number(end)), "1") if is_in_kv else "1"
                rows.append(self._row(following, layout, ratio))
            yield rows

    def _row(self, line: Line, layout: str, ratio: str = "1") -> Row:
        defaults, fields = _defaults(layout), line.fields()
        named = dict(zip(defaults, fields, strict=False))
        if len(fields) < len(defaults) or "" in fields:
            stand_ins = {"base": self._base_mva, "ratio": ratio}
            for name, default in defaults.items():
                named[name] = named.get(name) or stand_ins.get(default, default)
                if not named[name]:
                    raise InputError(f"line {line.number}: {name} is left out, and has no default")
        return Row(line.number, named, fields[len(defaults) :])


@cache
def _defaults(layout: str) -> Mapping[str, str]:
    return dict(one.partition("=")[::2] for one in layout.split())


def _without_spacing(lines: Sequence[Line]) -> Iterator[Line]:
    """An empty line is a winding with all its defaults only where a record must end: before the
    next record's first line, which alone has quoted text, or at the end of the section."""
    empty: list[Line] = []
    for line in lines:
        if not line.text.strip():
            empty.append(line)
            continue
        if "'" in line.text or '"' in line.text:
            yield from empty
        empty = []
        yield line
    yield from empty
