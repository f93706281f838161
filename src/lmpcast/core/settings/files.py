"""`[files]` and `[[files.named]]`: how to read all of a market's files, and some by name."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from lmpcast.core.settings.table import Id, Name, Positive, SettingsTable
from lmpcast.formats.tables.style import (
    MAX_UNPACKED_MB,
    DateOrder,
    DecimalMark,
    Edge,
    FileStyle,
    Spread,
)
from lmpcast.formats.times import find_zone
from lmpcast.formats.wording import shown


def _known_encoding(name: str) -> str:
    try:
        "0".encode(name)
    except (LookupError, ValueError):
        raise ValueError(f"{shown(name)} is not an encoding like windows-1250") from None
    return name


def _as_cells(given: object) -> list[object]:
    """One value stands for a list of one."""
    values = given if isinstance(given, list) else [given]
    return [str(value).lower() if isinstance(value, bool) else value for value in values]


Cells = Annotated[list[Id], BeforeValidator(_as_cells), Field(min_length=1)]


class _Reading(SettingsTable):
    encoding: Annotated[str, AfterValidator(_known_encoding)] | None = None
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    stamps: Edge | None = None
    columns: dict[str, str] = Field(default_factory=dict)
    names: dict[str, Id] = Field(default_factory=dict)
    spread: Spread | None = None
    average: bool | None = None
    good_quality: Cells | None = None
    states: dict[str, float] = Field(default_factory=dict)
    max_unpacked_mb: Positive = MAX_UNPACKED_MB


class NamedFile(_Reading):
    name: Name
    timezone: Annotated[str, AfterValidator(lambda name: find_zone(name).key)] | None = None
    rows: dict[str, Cells] = Field(default_factory=dict)
    sheet: Name | None = None
    step_minutes: int | None = Field(default=None, ge=1, le=1440)


class Files(_Reading):
    named: list[NamedFile] = Field(default_factory=list)

    @model_validator(mode="before")
    @classmethod
    def _refuse_one_file_s_keys(cls, data: Any) -> Any:
        for key in data if isinstance(data, dict) else ():
            if key in NamedFile.model_fields and key not in cls.model_fields:
                raise ValueError(f"{shown(key)} belongs under [[files.named]], with a file's name")
        return data

    @property
    def style(self) -> FileStyle:
        return FileStyle(**self.model_dump(exclude_unset=True))
