"""Read another party's price forecasts, such as the market operator's, issue by issue."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from lmpcast.formats.tables.records import Items, Records, read_by_interval
from lmpcast.formats.tables.rules import ForecastRules

HEADER = "issued_at,interval_start,bus,lmp"


def read_price_forecasts(
    path: Path, rules: ForecastRules, locations: int, row_of: Callable[[str], int]
) -> dict[float, Records]:
    """By issue time, earliest first."""
    entries, issues, *_ = read_by_interval(path, rules, Items.locations(row_of), has_issues=True)
    place_of, issue_of = np.divmod(entries.groups, len(issues))
    order, found = np.argsort(issue_of, kind="stable"), {}
    for rows in np.split(order, np.flatnonzero(np.diff(issue_of[order])) + 1):
        starts, at = np.unique(entries.stamps[rows], return_inverse=True)
        prices = np.full((len(starts), locations), np.nan)
        prices[at, place_of[rows]] = entries.values[rows, 0]
        found[float(issues[issue_of[rows[0]]])] = Records(starts, prices)
    return found
