"""Copy a PyPSA folder's tables as PyPSA itself writes them.

It would pass over a file or a column that a spreadsheet has renamed, and use the defaults instead.
"""

import csv
import re
from collections.abc import Mapping
from pathlib import Path

from lmpcast.engine.errors import InputError
from lmpcast.formats.text import read_text
from lmpcast.formats.wording import blaming, shown

Attributes = Mapping[str, bool]  # of one table: whether each is a number
Rows = list[list[str]]

_OTHER_TABLES = ("network", "snapshots", "investment_periods")
_DELIMITERS = ",;\t"
_UNIT = re.compile(r"\s*[(\[].*[)\]]$")


def is_pypsa_folder(folder: Path) -> bool:
    return any(path.name.lower() == "buses.csv" for path in folder.glob("*"))


def copy_tidily(
    folder: Path, target: Path, tables: Mapping[str, Attributes], encoding: str | None
) -> str:
    """Returns the version of PyPSA that wrote the folder, which is empty if that is not stated."""
    version = ""
    for path in sorted(folder.iterdir()):
        stem = path.stem.lower()
        if path.suffix.lower() != ".csv" or stem.partition("-")[0] not in (*tables, *_OTHER_TABLES):
            continue
        rows = _rows(read_text(path, encoding))
        with blaming(path.name):
            if stem in tables:
                rows = _static_table(rows, tables[stem])
            else:
                rows = _with_first("", _even(rows))
        if stem == "network" and len(rows) > 1:
            version = dict(zip(*rows[:2], strict=True)).get("pypsa_version", "")
        with (target / f"{stem}.csv").open("w", encoding="utf-8", newline="") as copy:
            csv.writer(copy).writerows(rows)
    return version


def _rows(text: str) -> Rows:
    delimiter = max(_DELIMITERS, key=text.lstrip("\n").partition("\n")[0].count)
    rows = csv.reader(text.splitlines(keepends=True), delimiter=delimiter, skipinitialspace=True)
    return [cells for row in rows if any(cells := [cell.strip() for cell in row])] or [[""]]


def _even(rows: Rows) -> Rows:
    for row in rows:
        if len(row) != len(rows[0]):
            cause = f"has {len(row)} cells under {len(rows[0])} headings"
            raise InputError(f"the row of {shown(row[0])} {cause}")
    return rows


def _with_first(heading: str, rows: Rows) -> Rows:
    """PyPSA takes the first column for the index."""
    at = rows[0].index(heading) if heading in rows[0] and rows[-1][rows[0].index(heading)] else 0
    return [[row[at], *row[:at], *row[at + 1 :]] for row in rows] if at else rows


def _static_table(rows: Rows, attributes: Attributes) -> Rows:
    by_letters = {_letters(name): name for name in attributes}
    header = [by_letters.get(_letters(name), name) for name in rows[0]]
    for name in set(header) - set(attributes):
        if (meant := by_letters.get(_letters(_UNIT.sub("", name)))) and meant not in header:
            raise InputError(f"PyPSA would pass over the column {shown(name)}; call it {meant}")
    if len(header) > 1 and not set(header) & set(attributes):
        found = shown(",".join(header))
        raise InputError(f"its first line should have PyPSA's attributes, not {found}")
    header, *rows = _with_first("name", _even([header, *rows[1:]]))
    numbers = [at for at, name in enumerate(header) if at and attributes.get(name)]
    seen = set()
    for row in rows:
        if row[0] in seen:
            raise InputError(f"two rows are named {shown(row[0])}")
        seen.add(row[0])
        for at in numbers:
            try:
                float(row[at].encode() or 0)  # as bytes, only plain digits pass
            except ValueError:
                cause = f"{header[at]} is {shown(row[at])}, not a number with a decimal point"
                raise InputError(f"the row of {shown(row[0])}: {cause}") from None
    return [header, *rows]


def _letters(name: str) -> str:
    return re.sub(r"[\s_-]", "", name).lower()
