"""Write a table, and read it as plain dictionaries, by name and by the start of each interval."""

import io
import zipfile
from zoneinfo import ZoneInfo

import numpy as np

from lmpcast.core.settings.files import Files
from lmpcast.formats.ids import IdTable
from lmpcast.formats.tables.forecasts import read_forecast
from lmpcast.formats.tables.price_forecasts import read_price_forecasts
from lmpcast.formats.tables.records import read_actuals, read_prices
from lmpcast.formats.tables.rules import ForecastRules
from lmpcast.formats.times import parse_time


def utc(text):
    return int(parse_time(f"{text}Z"))


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(**sheets):
    """Written by openpyxl, which shares no code with the library that reads it."""
    import openpyxl

    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name.startswith("hidden") else "visible"
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def parquet(**columns):
    import pyarrow
    import pyarrow.parquet

    pyarrow.parquet.write_table(pyarrow.table(columns), buffer := io.BytesIO())
    return buffer.getvalue()


class TableFile:
    """`content` is bytes or lines, `items` names the series or the buses, and `settings` are
    those for this file, laid over `files`."""

    def __init__(
        self, folder, content, items=("load",), minutes=5, zone=None, files=(), **settings
    ):
        self.path, self._items = folder / "f.csv", items
        self.path.write_bytes(content if type(content) is bytes else "\n".join(content).encode())
        style = Files.model_validate(
            {**dict(files), "named": [{"name": "f.csv", **settings}]}
        ).style
        self._rules = ForecastRules(items, 60 * minutes, 1e6, zone and ZoneInfo(zone), style)
        buses = IdTable("bus", range(1, len(items) + 1), items)
        self._for_prices = ForecastRules(["load"], 60 * minutes, 1e6, self._rules.zone, style)
        self._buses = len(buses), buses.row

    def blocks(self):
        return read_forecast(self.path, self._rules)

    def forecast(self):
        step = self._rules.interval_seconds
        return {
            (name, start): curve["mean"][(start - block.start) // block.step]
            for block in self.blocks()
            for name, curve in block.series.items()
            for start in range(block.start, block.end, step)
        }

    def actuals(self):
        return self._plain(read_actuals(self.path, self._rules))

    def prices(self):
        return self._plain(read_prices(self.path, self._for_prices, *self._buses))

    def issues(self):
        issues = read_price_forecasts(self.path, self._for_prices, *self._buses)
        return {issue: self._plain(records) for issue, records in issues.items()}

    def _plain(self, records):
        rows, places = np.nonzero(np.isfinite(records.values))
        return {
            (self._items[place], int(records.starts[row])): float(records.values[row, place])
            for row, place in zip(rows, places, strict=True)
        }
