"""`[telemetry]`: how readings are taken and checked, and the table that turns SCADA tags into our
fields, ids, units and signs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

from pydantic import Field

from lmpcast.core.settings.sources import ShapeSettings, SourceSettings
from lmpcast.core.settings.table import Positive, SettingsTable
from lmpcast.engine.errors import InputError
from lmpcast.formats.ids import BranchTable, CaseIds, IdTable
from lmpcast.formats.tables.numbers import Numbers
from lmpcast.formats.tables.reader import FileStyle, Table, open_table
from lmpcast.formats.tables.titles import column_key
from lmpcast.formats.text import path_from
from lmpcast.formats.wording import folded, shown

_HEADER = "tag,field,id and perhaps scale,offset,sign"
_REQUIRED, _OPTIONAL = ("tag", "field", "id"), ("scale", "offset", "sign")
_SIGNS = {"": 1, "+": 1, "1": 1, "+1": 1, "1.0": 1, "-": -1, "-1": -1, "-1.0": -1}


class CheckSettings(SettingsTable):
    """Shares are of a unit's or a series' size, or of the load."""

    enabled: bool = True
    range_margin: Positive = 0.2
    unit_step: Positive = 0.1
    load_step: Positive = 0.05
    renewable_step: Positive = 0.25
    imbalance: Positive = 0.02
    event_share: Positive = 0.2
    hold_seconds: Positive = 300.0
    frozen_share: Positive = 0.005
    frozen_seconds: Positive = 900.0
    leap_seconds: Positive = 600.0
    clock_skew_seconds: Positive = 120.0


class TelemetrySettings(ShapeSettings):
    readings: Literal["instant", "average"] = "instant"
    by_exception: bool = False
    checks: CheckSettings = Field(default_factory=CheckSettings)
    tags: str | None = None
    unknown_tags: Literal["reject", "ignore"] = "reject"
    sources: list[SourceSettings] = Field(default_factory=list)


class Target(NamedTuple):
    """The point of a scan that is a tag's value times `scale`, plus `offset`."""

    field: str
    row: int
    scale: float
    offset: float


@dataclass(frozen=True)
class Tags:
    targets: Mapping[str, tuple[Target, ...]] = field(default_factory=dict)  # by tag, also folded
    ignores_unknown: bool = False

    def find(self, tag: object) -> tuple[Target, ...]:
        """Return the points that a tag stands for. A tag that is not in the table has none."""
        exact = self.targets.get(tag) if type(tag) is str else None
        return exact or self.targets.get(folded(str(tag)), ())

    def status_values(self, tag: str) -> tuple[float, float] | None:
        """What a status tag reads when its equipment is out of service, and when it is in."""
        for target in self.find(tag):
            if target.field.endswith("in_service"):
                return -target.offset / target.scale, (1 - target.offset) / target.scale
        return None


def point_ids(ids: CaseIds, series: IdTable, locations: IdTable) -> dict[str, IdTable]:
    """The fields of a scan, each with the items that it measures."""
    return {
        "generation": ids.generators,
        "series": series,
        "branch_in_service": ids.branches,
        "generator_in_service": ids.generators,
        "rating": ids.branches,
        "lmp": locations,
        "set_point": ids.generators,
        "stored_energy": ids.storage,
        "storage_output": ids.storage,
        "flow": ids.branches,
        "bus_load": ids.buses,
    }


def read_tags(
    settings: TelemetrySettings, folder: Path, style: FileStyle, ids: Mapping[str, IdTable]
) -> Tags:
    if settings.tags is None:
        return Tags()
    with open_table(path_from(folder, settings.tags), _REQUIRED + _OPTIONAL, style) as table:
        targets = _read_targets(table, ids)
        table.warn_of_unread(_REQUIRED + _OPTIONAL)
    alike: dict[str, list[str]] = {}
    for tag in targets:
        alike.setdefault(folded(tag), []).append(tag)
    loose = {key: targets[tags[0]] for key, tags in alike.items() if len(tags) == 1}
    return Tags(loose | targets, settings.unknown_tags == "ignore")


def _read_targets(table: Table, ids: Mapping[str, IdTable]) -> dict[str, tuple[Target, ...]]:
    tag, kind, item = (table.position(name, _HEADER) for name in _REQUIRED)
    scale, offset, sign = map(table.find, _OPTIONAL)
    table.refuse_slips(_REQUIRED + _OPTIONAL)
    numbers = Numbers(table, [at for at in (scale, offset) if at is not None])
    targets: dict[str, tuple[Target, ...]] = {}
    lines: dict[tuple[str, int], int] = {}
    for line, cells in table.rows():
        with table.blaming(line):
            if not cells[tag]:
                raise InputError("the tag is empty")
            if (name := column_key(cells[kind])) not in ids:
                raise InputError(f"field: {shown(cells[kind])} is not one of {', '.join(ids)}")
            row = ids[name].row(cells[item], suggest=True)
            if (first := lines.setdefault((name, row), line)) != line:
                point = f"{name} {ids[name].ids[row]}"
                raise InputError(f"{point} already has a tag, on {table.place(first)}")
            times, plus = numbers.read_or(cells, scale, 1.0), numbers.read_or(cells, offset, 0.0)
            if not times:
                raise InputError("scale: 0 would lose the value; leave the cell empty for 1")
            written = "" if sign is None else cells[sign].replace("\u2212", "-")
            if written not in _SIGNS:
                raise InputError(f"sign: {shown(written)} is neither 1 nor -1")
            if _SIGNS[written] < 0:  # a status turns into its opposite
                times, plus = -times, name.endswith("in_service") - plus
            if name == "flow" and isinstance(branches := ids[name], BranchTable):
                times, plus = (one * branches.direction(cells[item]) for one in (times, plus))
            targets[cells[tag]] = (*targets.get(cells[tag], ()), Target(name, row, times, plus))
    return targets
