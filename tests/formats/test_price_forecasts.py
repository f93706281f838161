import numpy as np
import pytest

from lmpcast.engine.errors import InputError
from lmpcast.formats.ids import IdTable
from lmpcast.formats.tables.price_forecasts import HEADER, read_price_forecasts
from lmpcast.formats.tables.rules import ForecastRules
from lmpcast.formats.times import parse_time

BUSES = IdTable("bus", [1, 2], ["north", "south"])
NOON = int(parse_time("2026-06-01T12:00:00Z"))


def read(tmp_path, *rows, header=HEADER):
    (path := tmp_path / "operator.csv").write_text("\n".join([header, *rows]))
    return read_price_forecasts(path, ForecastRules(["load"], 300, 1e6, None), 2, BUSES.row)


def test_each_issue_keeps_its_own_prices(tmp_path):
    issues = read(
        tmp_path,
        "2026-06-01T12:05:00Z,2026-06-01T12:05:00Z,south,33",
        "2026-06-01T12:00:00Z,2026-06-01T12:05:00Z,south,31",
        "2026-06-01T12:00:00Z,2026-06-01T12:00:00Z,1,-20",
    )
    assert list(issues) == [NOON, NOON + 300]
    assert issues[NOON].starts.tolist() == [NOON, NOON + 300]
    np.testing.assert_array_equal(issues[NOON].values, [[-20, np.nan], [np.nan, 31]])
    np.testing.assert_array_equal(issues[NOON + 300].values, [[np.nan, 33]])


def test_a_file_with_no_issue_times_is_refused(tmp_path):
    with pytest.raises(InputError, match="issued_at"):
        read(tmp_path, "2026-06-01T12:00:00Z,1,20", header="interval_start,bus,lmp")


def test_two_prices_for_one_place_and_time_are_refused(tmp_path):
    row = "2026-06-01T12:00:00Z,2026-06-01T12:00:00Z,north,"
    with pytest.raises(InputError, match=r"line 3: 'north'.*line 2"):
        read(tmp_path, row + "20", row + "21")
