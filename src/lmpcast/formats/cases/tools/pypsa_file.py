"""Load a PyPSA folder or netCDF file, and give its tables as they stand in the first snapshot."""

import csv
import re
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from lmpcast.engine.errors import InputError
from lmpcast.formats.cases.draft import Draft
from lmpcast.formats.cases.unpacking import check_unpacked_size
from lmpcast.formats.text import read_text
from lmpcast.formats.wording import folded, shown

Version = tuple[int, ...]

_OTHER_TABLES = ("network", "snapshots", "investment_periods")


def load_network(path: Path, encoding: str | None, draft: Draft) -> tuple[Any, Version]:
    """With the version of PyPSA that wrote it, which is empty if that is not stated."""
    import pypsa
    import xarray

    # Otherwise PyPSA asks the internet whether it has a newer release.
    with pypsa.option_context("general.allow_network_requests", False):
        network = pypsa.Network()
        if path.is_dir():
            stated = _import_folder(network, path, encoding)
        else:
            with xarray.open_dataset(path, engine="netcdf4") as data:
                check_unpacked_size(data.nbytes)
                stated = str(data.attrs.get("network_pypsa_version", ""))
                network.import_from_netcdf(data)
    if network.has_scenarios:
        raise InputError("it has several scenarios; export one, from PyPSA's get_scenario")
    if _version(stated) > _version(pypsa.__version__):
        reading = f"attributes that PyPSA added after {pypsa.__version__} are not read"
        draft.note(reading, f"the file is from {stated}")
    network.calculate_dependent_values()
    return network, _version(stated)


def first_snapshot(network: Any, component: Any, draft: Draft) -> Any:
    """The component's static table, with the first value of each input that is a time series."""
    table, inputs = component.static.copy(), component.defaults.status.str.startswith("Input")
    for attribute, series in component.dynamic.items():
        if inputs.get(attribute) and not series.empty:
            series = series[series.columns.intersection(table.index)]
            table.loc[series.columns, attribute] = series.iloc[0]
            if (series.nunique(dropna=False) > 1).any():
                reading = f"time series are read at the first snapshot, {network.snapshots[0]}"
                draft.note(reading, f"{component.list_name}-{attribute}")
    if "active" in table and len(table) and network.has_periods:
        table["active"] = component.get_active_assets(network.periods[0])
    return table


def _version(text: str) -> Version:
    return tuple(map(int, re.findall(r"\d+", text)[:2]))


def _import_folder(network: Any, folder: Path, encoding: str | None) -> str:
    """PyPSA would pass over a column that a spreadsheet has changed, so it reads tidy copies."""
    known = {one.list_name: list(one.defaults.index) for one in network.components.values()}
    stated = ""
    with TemporaryDirectory() as scratch:
        for path in sorted(folder.iterdir()):
            table = path.stem.partition("-")[0]
            if path.suffix != ".csv" or table not in (*known, *_OTHER_TABLES):
                continue
            rows = _rows(path, encoding)
            if path.stem in known:
                _check_table(path, rows, known[table])
            elif table == "network" and len(rows) > 1:
                stated = dict(zip(*rows[:2], strict=False)).get("pypsa_version", "")
            with Path(scratch, path.name).open("w", encoding="utf-8", newline="") as copy:
                csv.writer(copy).writerows(rows)
        network.import_from_csv_folder(scratch, encoding="utf-8")
    return stated


def _rows(path: Path, encoding: str | None) -> list[list[str]]:
    lines = read_text(path, encoding).splitlines(keepends=True)
    rows = [[cell.strip() for cell in row] for row in csv.reader(lines, skipinitialspace=True)]
    return [row for row in rows if any(row)]


def _check_table(path: Path, rows: list[list[str]], attributes: list[str]) -> None:
    """Headers are put in PyPSA's own letter case."""
    by_folded = {folded(name): name for name in attributes}
    header = rows[0] if rows else []
    header[1:] = [by_folded.get(folded(name), name) for name in header[1:]]
    is_one_column = len(header) == 1 and not re.search(r"[;\t|]", header[0])
    if not (is_one_column or set(header[1:]) & set(attributes)):
        found = shown(",".join(header))
        cause = f"its first line should have PyPSA's attributes, parted by commas, not {found}"
        raise InputError(f"{path.name}: {cause}")
    seen = set()
    for row in rows[1:]:
        if len(row) != len(header):
            cause = f"has {len(row)} cells under {len(header)} headings"
            raise InputError(f"{path.name}: the row of {shown(row[0])} {cause}")
        if row[0] in seen:
            raise InputError(f"{path.name}: two rows are named {shown(row[0])}")
        seen.add(row[0])
