"""Readings and doubts in the checkpoint. A column lists only the rows that have been read."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lmpcast.core.checkpoint.records import Document
from lmpcast.core.checkpoint.row_map import RowMap
from lmpcast.core.messages.problems import Check
from lmpcast.core.settings.limit_ids import WHOLE_LIST
from lmpcast.core.settings.setup import Setup
from lmpcast.core.state.checks.evidence import Doubt
from lmpcast.core.state.readings import Column, Reading
from lmpcast.engine.arrays import Floats
from lmpcast.engine.market.block import Limit


def write_column(column: Column) -> Document:
    rows = np.flatnonzero(column.is_read)
    time, value = column.time[rows], column.value[rows]
    return {"rows": rows.tolist(), "time": time.tolist(), "value": value.tolist()}


def read_column(stored: Document, name: str, rows: RowMap) -> Column:
    """`name` is the field whose items the rows are."""
    column = Column.empty(len(rows.setup.point_ids[name]))
    places = np.array(stored["rows"], np.int64)
    today = rows.of_field(name)[places]
    is_kept = today >= 0
    column.time[today[is_kept]] = np.array(stored["time"])[is_kept]
    column.value[today[is_kept]] = (stored["value"] * rows.signs(name)[places])[is_kept]
    return column


def write_limit(row: int, setup: Setup) -> Limit | None:
    """Spell a row of the table of limits out, as the rows depend on the size of the case."""
    return None if row == WHOLE_LIST else setup.limit_ids.limit(row)


def read_limit(stored: Sequence[int] | None, rows: RowMap) -> int | None:
    if stored is None:
        return WHOLE_LIST
    return None if (limit := rows.limit(stored)) is None else rows.setup.limit_ids.row_of(limit)


def write_shadow_prices(sent: Mapping[int, Reading], setup: Setup) -> list[Any]:
    return [[write_limit(row, setup), *reading] for row, reading in sorted(sent.items())]


def read_shadow_prices(stored: list[Any], rows: RowMap) -> dict[int, Reading]:
    found = ((read_limit(limit, rows), Reading(*reading)) for limit, *reading in stored)
    return {row: reading for row, reading in found if row is not None}


def write_doubt(doubt: Doubt) -> Document:
    return {
        "time": doubt.time,
        "value": doubt.value,
        "check": doubt.check.value,
        "detail": doubt.detail,
        "ended_by": doubt.ended_by,
        "since": doubt.since,
        "imbalance": doubt.imbalance,
    }


def read_doubt(stored: Document) -> Doubt:
    why = Check(stored["check"]), stored["detail"]
    onset = stored["since"], stored["imbalance"]
    return Doubt(stored["time"], stored["value"], *why, stored["ended_by"], *onset)


def write_table(values: Floats | np.ndarray, dtype: str = "<f4") -> bytes:
    """Every NaN is written alike, so that equal states give equal bytes."""
    return np.where(np.isnan(values), np.nan, values).astype(dtype).tobytes()


def read_table(stored: bytes, dtype: str = "<f4") -> Floats:
    return np.frombuffer(stored, dtype).astype(float)
