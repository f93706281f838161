"""How the time and memory to read a table grow with its size, and to refuse one too large."""

import gzip
import io
import tempfile
import time
import tracemalloc
import zipfile
from datetime import UTC, datetime, timedelta
from pathlib import Path
from statistics import mean, median

from benchmarks.measure import ROUNDS, one_core, table, times
from lmpcast.engine.errors import InputError
from lmpcast.formats.ids import IdTable
from lmpcast.formats.tables.forecasts import read_forecast
from lmpcast.formats.tables.records import read_prices
from lmpcast.formats.tables.rules import ForecastRules
from lmpcast.formats.tables.style import MAX_UNPACKED_MB, UNSTATED
from lmpcast.formats.tables.telemetry import read_tag_scans
from lmpcast.formats.times import find_zone

NAMES = [f"N{number}" for number in range(10)]
USUAL_DAYS = 7
ZONE = find_zone("Etc/GMT-10")  # AEMO's
RULES, BUSES = ForecastRules(NAMES, 300, 1e6, ZONE), IdTable("bus", range(len(NAMES)), NAMES)
READERS = {
    "forecast": lambda path: read_forecast(path, RULES),
    "prices": lambda path: read_prices(path, RULES, len(BUSES), BUSES.row),
    "telemetry": lambda path: read_tag_scans(path, ZONE, UNSTATED),
}


def run(_):
    forms = [
        ("Prices, CSV", "prices", _prices),
        ("Prices, gzip", "prices", lambda days: gzip.compress(_prices(days), 1)),
        ("Prices, Parquet", "prices", _parquet),
        ("Prices, workbook", "prices", _workbook),
        ("AEMO, a zip of hourly reports", "prices", _aemo),
        ("Forecast, an issue each hour", "forecast", _issues),
        ("Historian, with flags", "telemetry", _historian),
    ]
    with tempfile.TemporaryDirectory() as folder, one_core():
        path = Path(folder) / "table"
        title = f"{10 * USUAL_DAYS} days against {USUAL_DAYS}, of {len(NAMES)} items"
        table(title, ["Table", "Time", "Peak memory"], (_growth(path, *form) for form in forms))
        title = f"Refusing {2 * MAX_UNPACKED_MB:,} MB, against reading {USUAL_DAYS} days of prices"
        table(title, ["Archive", "Time", "Peak memory"], _refusals(path))


def _growth(path, name, reader, write):
    time_ratio, memory_ratio = _ratios(path, reader, write(USUAL_DAYS), write(10 * USUAL_DAYS))
    return [name, f"{time_ratio:.1f}x", f"{memory_ratio:.1f}x"]


def _refusals(path):
    megabyte = b"0" * 10**6
    with (
        zipfile.ZipFile(zipped := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, True, 1) as archive,
        archive.open("a.csv", "w") as member,
    ):
        member.writelines([megabyte] * 2 * MAX_UNPACKED_MB)
    archives = {"zip": zipped.getvalue(), "gzip": gzip.compress(megabyte) * 2 * MAX_UNPACKED_MB}
    for name, content in archives.items():
        yield [name, *map(times, _ratios(path, "prices", _prices(USUAL_DAYS), content, True))]


def _ratios(path, reader, usual, other, is_refused=False):
    """Of CPU time, and of the most memory that Python and NumPy held."""
    sides = [(path, reader, False), (path.with_name("other"), reader, is_refused)]
    for (file, *_), content in zip(sides, (usual, other), strict=True):
        file.write_bytes(content)
    rounds = [_round(*sides) for _ in range(ROUNDS)]
    first, second = (_peak_bytes(*side) for side in sides)
    return median(more / less for less, more in rounds), second / first


def _round(usual, other):
    """The usual file is read on both sides of the other, so that a drift in speed cancels."""
    before = [_seconds(*usual) for _ in range(3)]
    seconds = _seconds(*other)
    return mean(before + [_seconds(*usual) for _ in range(3)]), seconds


def _peak_bytes(*side):
    tracemalloc.start()
    _seconds(*side)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _seconds(path, reader, is_refused):
    start = time.process_time()
    try:
        READERS[reader](path)
        assert not is_refused
    except InputError as error:
        assert is_refused and "unpacks to more than" in str(error), error
    return time.process_time() - start


def _rows(days):
    first = datetime(2026, 1, 1, tzinfo=UTC)
    for step in range(288 * days):
        start = first + timedelta(minutes=5 * step)
        yield from ((start, name, 20 + step % 97 / 4) for name in NAMES)


def _text(header, lines):
    return "\n".join([header, *lines]).encode()


def _prices(days):
    lines = (f"{start.isoformat()},{name},{lmp}" for start, name, lmp in _rows(days))
    return _text("interval_start,bus,lmp", lines)


def _issues(days):
    lines = (f"{at:%Y-%m-%d %H}:00,{at:%Y-%m-%d %H:%M},{name},{mw}" for at, name, mw in _rows(days))
    return _text("issued_at,interval_start,series,mean", lines)


def _historian(days):
    lines = (f"{name},{at:%d-%b-%y %H:%M:%S},{mw},192" for at, name, mw in _rows(days))
    return _text("Tag,Timestamp,Value,Quality", lines)


def _aemo(days):
    reports = {}
    for at, name, lmp in _rows(days):
        row = f'D,DISPATCH,PRICE,5,"{at:%Y/%m/%d %H:%M:%S}",{name},0,{lmp}'
        reports.setdefault(f"{at:%Y%m%d%H}.CSV", []).append(row)
    header = "C,NEMP.WORLD\nI,DISPATCH,PRICE,5,SETTLEMENTDATE,REGIONID,INTERVENTION,RRP"
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, lines in reports.items():
            archive.writestr(name, _text(header, lines))
    return buffer.getvalue()


def _parquet(days):
    import pyarrow.parquet

    columns = [*map(list, zip(*_rows(days), strict=True))]
    content = pyarrow.table(columns, names=["interval_start", "bus", "lmp"])
    pyarrow.parquet.write_table(content, buffer := io.BytesIO())
    return buffer.getvalue()


def _workbook(days):
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append(["interval_start", "bus", "lmp"])
    for start, *rest in _rows(days):
        sheet.append([start.replace(tzinfo=None), *rest])
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()
