"""A little damage costs a long file only the damaged rows, and a warning counts them."""

import random

import pytest

from lmpcast.engine.errors import InputError
from tests.support.markets import START, after

HEADER = "interval_start,series,value"
STRAYS = [
    "Total,,9",
    "2026-06-31T00:00:00Z,load,9",
    f"{after(1.5)},load,9",
    f"{after(-5)},load",
    f"{after(-10)},load,1,009",
    f"{after(-15)},load,#REF!",
    f"{after(-20)},laod,9",
]


def rows(count, name="load"):
    return [f"{after(5 * step)},{name},{step}" for step in range(count)]


def loads(count):
    return {("load", START + 300 * step): step for step in range(count)}


@pytest.mark.parametrize("seed", range(20))
def test_stray_rows_are_counted_and_change_no_other_value(table, caplog, seed):
    rng, lines = random.Random(seed), rows(80)
    strays = rng.sample(STRAYS, rng.randint(1, len(STRAYS)))
    for stray in strays:
        lines.insert(rng.randint(0, len(lines)), stray)
    first = 2 + min(map(lines.index, strays))
    assert table([HEADER, *lines]).actuals() == loads(80)
    assert table(["interval_start,series,mean", *lines]).forecast() == loads(80)
    counted = f"passed over {len(strays)} stray row{'s' * (len(strays) > 1)}; line {first}: "
    assert [counted in message for message in caplog.messages] == [True, True]


@pytest.mark.parametrize("stray", STRAYS)
def test_a_short_file_is_refused_for_one_stray(table, stray):
    with pytest.raises(InputError, match="line 5: "):
        table([HEADER, *rows(3), stray]).actuals()


def test_many_strays_mean_that_the_file_is_misunderstood(table):
    with pytest.raises(InputError, match=r"no 15-minute interval .* \(40 rows cannot be read\)"):
        table([HEADER, *rows(60)], minutes=15).actuals()


@pytest.mark.parametrize(
    ("row", "complaint"),
    [
        (f"{after(0)},load,9", "has other values on line 2"),
        ("2026-06-01 12:00,load,9", "has no UTC offset"),
        ("Values in kW", "it says kW"),
        (f"{after(-5)},load,1e9", "impossible"),
    ],
)
def test_a_row_that_puts_the_others_in_doubt_is_no_stray(table, row, complaint):
    with pytest.raises(InputError, match=f"line 82: .*{complaint}"):
        table([HEADER, *rows(80), row]).actuals()


def test_unknown_locations_are_counted_but_one_must_be_known(table, caplog):
    lines = ["interval_start,bus,lmp", *rows(3), *rows(50, "X"), *rows(50, "Y")]
    assert table(lines).prices() == loads(3)
    assert "passed over 100 rows of 'X', 'Y'; line 5: the case has no bus 'X'" in caplog.text
    with pytest.raises(InputError, match=r"line 2: the case has no bus 'load'; names under"):
        table(lines, ("north",)).prices()


def test_a_series_that_is_misspelled_throughout_is_refused(table):
    with pytest.raises(InputError, match="did you mean 'wind'"):
        table([HEADER, *rows(80), *rows(2, "wnid")], ("load", "wind")).actuals()


def test_rows_to_come_may_be_cut_short(table, caplog):
    lines = ["interval_start,load,wind", f"{after(0)},0,7", after(5), f"{after(10)},"]
    assert table(lines).actuals() == loads(1)
    assert "passed over 2 rows with no values, from line 3" in caplog.text
    lines = ["interval_start,load,wind", f"{after(0)},0,7", f"{after(5)},1", f"{after(10)},2"]
    assert table(lines).forecast() == loads(3)
    assert "its last 2 rows lack the columns from 'wind' on" in caplog.text


def test_a_download_that_broke_off_inside_a_number_does_not_give_that_number(table, caplog):
    lines = [f"{after(5 * step)},{step},7" for step in range(20)]
    assert table(["interval_start,load,x", *lines, f"{after(100)},2"]).actuals() == loads(20)
    assert "passed over 1 stray row; line 22: 2 values" in caplog.text


def test_a_missing_forecast_leaves_a_gap_and_does_not_lengthen_the_step(table, caplog):
    lines = [f"{after(5 * step)},{'N/A' if step % 2 else step}" for step in range(5)]
    found = table(["interval_start,load", *lines]).forecast()
    assert found == {("load", START + 300 * step): step for step in (0, 2, 4)}
    assert f"2 gaps, the first in 'load' at {after(5)}" in caplog.text


def test_a_long_wide_table_keeps_each_value_in_its_place_around_odd_cells(table, caplog):
    odd = {1500: "", 2100: "#REF!", 2900: "n/a"}
    lines = [f"{after(5 * step)},{odd.get(step, step % 90)},{step % 7}" for step in range(3000)]
    found = table(["interval_start,load,wind", *lines], ["load", "wind"]).actuals()
    expected = {("load", START + 300 * at): at % 90 for at in range(3000) if at not in odd}
    assert found == expected | {("wind", START + 300 * at): at % 7 for at in range(3000)}
    for warning in ("1 empty cell", "1 stray row; line 2102", "1 missing value, from line 2902"):
        assert warning in caplog.text
