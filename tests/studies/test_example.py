import json

import numpy as np
import pytest

from lmpcast.formats.cases.load import load_case
from lmpcast.studies.examples.commitment import THERMAL, priority_list
from lmpcast.studies.examples.rts_data import CASE, Unit, read_units

DAY = ("--from", "2020-01-02", "--days", 1)


def test_the_datas_units_are_the_cases_rows():
    case, units = load_case(CASE), read_units()
    assert [int(unit.bus) for unit in units] == case.buses.number[case.generators.bus].tolist()
    assert [unit.maximum for unit in units] == pytest.approx(case.generators.maximum)


def test_the_priority_list_meets_the_need_and_keeps_least_times():
    units = [Unit("base", "1", "STEAM", 100, 1, 1), Unit("peak", "1", "CT", 50, 4, 3)]
    needed = np.full(20, 90.0)
    needed[[3, 9]] = 120
    committed = priority_list(units, needed)
    assert committed["base"].all()
    assert np.flatnonzero(committed["peak"]).tolist() == list(range(2, 12))


@pytest.mark.slow
def test_the_example_is_built_and_backtested(lmpcast, tmp_path):
    assert lmpcast("example", tmp_path, *DAY).code == 0
    assert "NREL" in (tmp_path / "LICENSE.md").read_text()
    period = ("--from", "2020-01-02T12:00:00Z", "--to", "2020-01-02T12:15:00Z")
    result = lmpcast("backtest", tmp_path, *period, "--samples", 50, "--json").json
    assert [lead["prices"] for lead in result["leads"]] == [3 * 73] * 12
    again = lmpcast("example", tmp_path, *DAY)
    assert again.code == 2 and "nothing is overwritten" in again.err


@pytest.mark.slow
def test_a_commitment_comes_from_a_file_that_covers_the_period(lmpcast, tmp_path):
    names = [unit.name for unit in read_units() if unit.kind in THERMAL]
    rows = [f"2020-01-02 {hour:02}:00:00" + f",{hour % 2}" * len(names) for hour in range(24)]
    (path := tmp_path / "c.csv").write_text("\n".join([",".join(["time", *names]), *rows]))
    assert lmpcast("example", tmp_path / "a", *DAY, "--commitment", path).code == 0
    day = json.loads((tmp_path / "a/schedule.json").read_text().splitlines()[1])
    assert [entry["on"] for entry in day["commitment"]] == [[False, True] * 12] * len(names)
    longer = lmpcast("example", tmp_path / "b", *DAY[:3], 2, "--commitment", path)
    assert longer.code == 2 and "no row for 2020-01-03T00:00:00Z" in longer.err
