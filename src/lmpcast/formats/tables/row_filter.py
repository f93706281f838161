"""Pick a table's rows by the values in some of its columns."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import cache

from lmpcast.engine.errors import InputError
from lmpcast.formats.tables.operators import Layout, position_of
from lmpcast.formats.tables.sheets import as_whole
from lmpcast.formats.tables.titles import column_key
from lmpcast.formats.wording import folded, shown, some

Tests = dict[int, Callable[[str], bool]]  # by position


def row_tests(
    titles: Sequence[str], rows: Mapping[str, Sequence[str]], layout: Layout | None
) -> Tests:
    """The market file's filter on a column replaces the layout's own."""
    tests: Tests = {}
    for choices, pattern in layout.keeps.items() if layout else ():
        if (at := position_of(choices, titles)) is not None:
            tests[at] = _fitting(pattern)
    keys = [column_key(title).replace("_", "") for title in titles]
    for title, values in rows.items():
        if (key := column_key(title).replace("_", "")) not in keys:
            has = some([*map(shown, titles)])
            raise InputError(f"it has no column {shown(title)} to pick rows by, but has {has}")
        tests[keys.index(key)] = _fitting("|".join(re.escape(folded(one)) for one in values))
    return tests


def _fitting(pattern: str) -> Callable[[str], bool]:
    @cache
    def fits(cell: str) -> bool:
        return any(re.fullmatch(pattern, folded(one)) for one in (cell, as_whole(cell.rstrip("."))))

    return fits
