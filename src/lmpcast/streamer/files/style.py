"""What a user may state about their files, where a file cannot say it itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

DateOrder = Literal["day-first", "month-first"]
DecimalMark = Literal[".", ","]
Edge = Literal["start", "end"]


@dataclass(frozen=True)
class FileStyle:
    """The market file's `[files]`. What is not stated must follow from the file, or is refused."""

    encoding: str | None = None
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    stamps: Edge | None = None
    columns: Mapping[str, str] = field(default_factory=dict)  # their title -> ours, or "" to skip


UNSTATED = FileStyle()


def how_to_state(key: str, *values: str) -> str:
    choices = " or ".join(f'"{value}"' for value in values)
    return f"state {key} = {choices} under [files] in the market file"
