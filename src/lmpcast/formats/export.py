"""A run's prices or paths as CSV, Parquet or columns, under the names that gridstatus uses."""

import csv
import io
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import datetime
from decimal import Decimal
from importlib.util import find_spec
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

from lmpcast.engine.errors import InputError
from lmpcast.engine.grid.case import Case
from lmpcast.formats.atomic import replacing
from lmpcast.formats.numbers import number
from lmpcast.formats.wording import install

Interval = Mapping[str, Any]
Columns = dict[str, list[Any]]

PRICE_FIELDS = ("as_of", "interval_start", "interval_end", "lmp", "hubs")  # all that is read
TIMES = ("Interval Start", "Interval End", "Publish Time")
TEXTS = ("Location", "Location Name", "Location Type")  # every other column holds prices
PATH = "Path"  # but for this one, which counts from 0


def price_columns(interval: Interval, names: Mapping[str, str] | None = None) -> Columns:
    """A row for each bus, then for each hub. With `names`, by bus id, they get a column."""
    lmp, hubs = interval["lmp"], interval.get("hubs", {})
    tables, hub_ids = [lmp, hubs] if hubs else [lmp], hubs.get("ids", [])
    by_island = dict(zip(lmp["energy"]["ids"], lmp["energy"]["mean"], strict=True))
    # A hub may span islands, and the message does not say which.
    islands = set(lmp["island"]) - {None}
    energy = by_island[islands.pop()] if len(islands) == 1 else None
    hub_loss = hubs["loss"]["mean"] if "loss" in hubs else [0.0] * len(hub_ids)
    hub_congestion = [
        None if mean is None or energy is None else number(mean - energy - loss)
        for mean, loss in zip(hubs.get("mean", []), hub_loss, strict=True)
    ]
    columns = _locations(interval, lmp["ids"], hub_ids, names) | {
        "LMP": [mean for table in tables for mean in table["mean"]],
        "Energy": [*map(by_island.get, lmp["island"]), *[energy] * len(hub_ids)],
        "Congestion": [*lmp["congestion"]["mean"], *hub_congestion],
        **({"Loss": [*lmp["loss"]["mean"], *hub_loss]} if "loss" in lmp else {}),
        "LMP Std": [std for table in tables for std in table["std"]],
    }
    for level in lmp["quantiles"]:
        name = f"LMP P{(100 * Decimal(level)).normalize():f}"
        columns[name] = [value for table in tables for value in table["quantiles"][level]]
    return columns


def path_columns(interval: Interval, names: Mapping[str, str] | None = None) -> Columns:
    """A row for each path of each watched bus, then of each hub."""
    buses = interval["paths"]
    hubs = buses.get("hubs", {"ids": [], "lmp": []})
    prices = [*buses["lmp"], *hubs["lmp"]]
    paths = range(len(prices[0]) if prices else 0)
    places = _locations(interval, buses["ids"], hubs["ids"], names)
    columns = {name: [one for one in values for _ in paths] for name, values in places.items()}
    return columns | {PATH: [*paths] * len(prices), "LMP": [*chain.from_iterable(prices)]}


def _locations(
    interval: Interval, buses: list[str], hubs: list[str], names: Mapping[str, str] | None
) -> Columns:
    stamps = (interval["interval_start"], interval["interval_end"], interval["as_of"])
    columns: Columns = {
        name: [datetime.fromisoformat(stamp)] * (len(buses) + len(hubs))
        for name, stamp in zip(TIMES, stamps, strict=True)
    }
    columns["Location"] = [*buses, *hubs]
    if names:
        columns["Location Name"] = [*map(names.get, buses), *hubs]
    return columns | {"Location Type": ["Node"] * len(buses) + ["Hub"] * len(hubs)}


_FORMULA_SIGNS = ("=", "+", "-", "@")


def check_export(path: Path) -> None:
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"{path}: the name should end in .csv or .parquet")
    if path.suffix.lower() == ".parquet" and find_spec("pyarrow") is None:
        raise InputError(f"{path}: Parquet needs pyarrow; {install('parquet')}")


def export_prices(
    path: Path,
    case: Case,
    intervals: Iterable[Interval],
    columns: Callable[[Interval, Mapping[str, str]], Columns] = price_columns,
) -> None:
    names = dict(zip(map(str, case.buses.number), case.buses.names, strict=False))
    tables = (columns(interval, names) for interval in intervals)
    with replacing(path) as file:
        _WRITERS[path.suffix.lower()](file, tables)


def _write_csv(file: BinaryIO, tables: Iterator[Columns]) -> None:
    text = io.TextIOWrapper(file, encoding="utf-8", newline="")
    writer, first = csv.writer(text), next(tables)
    writer.writerow(first)
    for table in chain([first], tables):
        texts = {name: list(map(_inert, table[name])) for name in TEXTS if name in table}
        times = {name: [*map(str, table[name][:1])] * len(table[name]) for name in TIMES}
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
    types[PATH] = pa.int64()
    schema = pa.schema({name: types.get(name, pa.float64()) for name in first})
    with pq.ParquetWriter(file, schema) as writer:
        for table in chain([first], tables):
            writer.write_table(pa.table(table, schema=schema))


_WRITERS = {".csv": _write_csv, ".parquet": _write_parquet}
