"""Write a run's prices as CSV or Parquet, an interval at a time."""

import csv
import io
from collections.abc import Iterator
from importlib.util import find_spec
from itertools import chain
from pathlib import Path
from typing import BinaryIO

from lmpcast.engine.errors import InputError
from lmpcast.streamer.export.prices import TEXTS, TIMES, Columns, price_columns
from lmpcast.streamer.files.atomic import replacing
from lmpcast.streamer.messages.parts import Run
from lmpcast.streamer.settings.setup import Setup
from lmpcast.streamer.wording import install

_FORMULA_SIGNS = ("=", "+", "-", "@")


def check_export(path: Path) -> None:
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"{path}: the name should end in .csv or .parquet")
    if path.suffix.lower() == ".parquet" and find_spec("pyarrow") is None:
        raise InputError(f"{path}: Parquet needs pyarrow; {install('parquet')}")


def export_prices(path: Path, setup: Setup, run: Run) -> None:
    names = dict(zip(setup.ids.buses.ids, setup.market.case.buses.names, strict=False))
    tables = (price_columns(interval, names) for interval in run.intervals)
    with replacing(path) as file:
        _WRITERS[path.suffix.lower()](file, tables)


def _write_csv(file: BinaryIO, tables: Iterator[Columns]) -> None:
    text = io.TextIOWrapper(file, encoding="utf-8", newline="")
    writer, first = csv.writer(text), next(tables)
    writer.writerow(first)
    for table in chain([first], tables):
        texts = {name: list(map(_inert, table[name])) for name in TEXTS if name in table}
        times = {name: [str(table[name][0])] * len(table[name]) for name in TIMES}
        writer.writerows(zip(*(table | texts | times).values(), strict=True))
    text.detach()  # flushes, and leaves the file open


def _inert(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    return f"'{text}" if text.lstrip().startswith(_FORMULA_SIGNS) else text


def _write_parquet(file: BinaryIO, tables: Iterator[Columns]) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    first = next(tables)
    types = dict.fromkeys(TIMES, pa.timestamp("us", "UTC")) | dict.fromkeys(TEXTS, pa.string())
    schema = pa.schema({name: types.get(name, pa.float64()) for name in first})
    with pq.ParquetWriter(file, schema) as writer:
        for table in chain([first], tables):
            writer.write_table(pa.table(table, schema=schema))


_WRITERS = {".csv": _write_csv, ".parquet": _write_parquet}
