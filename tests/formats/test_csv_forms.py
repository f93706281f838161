"""However a table was saved, it gives the values that were put in it, or a message."""

import csv
import io
import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from lmpcast.engine.errors import InputError
from lmpcast.formats.tables.forecasts import read_forecast
from lmpcast.formats.tables.reader import FileStyle
from lmpcast.formats.tables.records import read_actuals, read_prices
from lmpcast.formats.tables.rules import ForecastRules
from tests.support.markets import AT, START, after

SERIES = ("load", "Süd wind")
NEW_YORK = ZoneInfo("America/New_York")
LONG = "interval_start,series,mean"


@pytest.fixture
def read(tmp_path):
    def read(*lines, reader=read_forecast, zone=None, series=SERIES, encoding="utf-8", **style):
        path = tmp_path / "f.csv"
        path.write_bytes("\n".join(lines).encode(encoding))
        return reader(path, ForecastRules(series, 300, 1e6, zone, FileStyle(**style)))

    return read


def values_of(blocks, part="mean"):
    return {
        (name, block.start + index * block.step): value
        for block in blocks
        for name, curve in block.series.items()
        for index, value in enumerate(curve[part])
    }


def saved(rng, truth, is_forecast):
    """`truth`, by series and hour, in a random one of the ways to save it; and the settings."""
    is_end, separator = rng.random() < 0.5, rng.choice(",;\t")
    mark, zone = rng.choice(".,"), rng.choice([NEW_YORK, ZoneInfo("Europe/Warsaw")])
    thousands = rng.choice(["", "\u00a0", "'", {".": ",", ",": "."}[mark]])
    pattern, order = rng.choice(
        [
            ("%Y-%m-%dT%H:%M:%S%z", None),
            ("%Y/%m/%d %H:%M", None),
            ("%d.%m.%Y %H:%M", None),
            ("%d-%b-%y %H:%M:%S %Z", None),
            ("%a, %B %d, %Y %I:%M %p", None),
            ("%d/%m/%Y %H:%M", "day-first"),
            ("%m/%d/%y %I:%M:%S %p", "month-first"),
        ]
    )
    recase = rng.choice([str, str.upper, str.title])

    def stamp(time):
        end = time + (3600 if is_forecast else 300)
        return datetime.fromtimestamp(end if is_end else time, zone).strftime(pattern)

    def number(value):
        return f"{value:,.2f}".translate(str.maketrans({",": thousands, ".": mark}))

    when = rng.choice(["interval_{}", "Interval {}", "Period{}"]).format(
        "end" if is_end else "start"
    )
    times = sorted({time for _, time in truth}, reverse=rng.random() < 0.3)
    if rng.random() < 0.5:
        rows = [[when, "series", "mean (MW)" if is_forecast else "value"]]
        pairs = [(name, time) for time in times for name in SERIES]
        pairs.sort(key=(lambda pair: pair[0]) if rng.random() < 0.5 else lambda _: 0)
        rows += [[stamp(time), recase(name), number(truth[name, time])] for name, time in pairs]
    else:
        rows = [[when, *SERIES]]
        rows += [[stamp(time), *(number(truth[name, time]) for name in SERIES)] for time in times]
    rows[0] = [*map(recase, rows[0])]
    columns, padding = rng.sample(range(3), 3), [""] * rng.randrange(2)
    rows = [[row[column] for column in columns] + padding for row in rows]
    rows.insert(rng.randrange(1, len(rows)), rng.choice([[], ["", "", ""]]))
    titles = rng.choice(
        [[], [["Load, by hour; final"], []], [["Date", "2026-01-05"], ["By", "me"]]]
    )
    text, quoting = io.StringIO(), rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    ending = rng.choice(["\n", "\r\n"])
    csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=ending).writerows(
        titles + rows
    )
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "windows-1252"])
    return text.getvalue(), {"zone": zone, "encoding": encoding, "date_order": order}


@pytest.mark.parametrize("seed", range(150))
def test_any_saved_form_gives_the_values_that_were_saved(read, seed):
    rng = random.Random(seed)
    month, day = rng.choice([(6, 1), (3, 8), (3, 29), (10, 25), (11, 1)])  # four change the clocks
    first = int(datetime(2026, month, day, tzinfo=UTC).timestamp()) - 4 * 3600
    times = range(first, first + 16 * 3600, 3600)
    truth = {(name, time): rng.randrange(-9999, 999_999) / 100 for name in SERIES for time in times}
    text, settings = saved(rng, truth, is_forecast=True)
    assert values_of(read(text, **settings)) == truth
    text, settings = saved(rng, truth, is_forecast=False)
    starts, values = read(text, reader=read_actuals, **settings)
    assert starts.tolist() == [*times]
    assert values.tolist() == [[truth[name, time] for name in SERIES] for time in times]


@pytest.mark.parametrize("seed", range(20))
def test_a_damaged_file_is_read_or_refused_but_never_crashes(read, seed):
    rng = random.Random(seed)
    truth = {(name, START + 3600 * hour): 1000.5 + hour for name in SERIES for hour in range(3)}
    refusals = 0
    for _ in range(40):
        text, settings = saved(rng, truth, is_forecast := rng.random() < 0.5)
        at = rng.randrange(len(text))
        text = text[:at] + rng.choice(["", *'",;.\n-9e: /']) + text[at + rng.randrange(4) :]
        try:
            read(text, reader=read_forecast if is_forecast else read_actuals, **settings)
        except InputError as error:
            assert "f.csv: " in str(error)
            refusals += 1
    assert refusals


@pytest.mark.parametrize(
    "stamp",
    [
        "2026-06-01 14:00",
        "2026-6-1 2 PM",
        "2026-06-01 14.00",
        "202606011400",
        "20260601T180000Z",
        "1.6.26 14:00:00,000",
        "1st June 2026 14h00",
        "01JUN2026:14:00:00",
        "Jun. 1, 2026, 2:00\u202fp.m.",
        "2026-06-01 14:00 EDT",
        "2026-06-01 18:00 UTC",
        "2026-06-01 23:30 GMT+5:30",
        "2026-06-01 13:00 -0500",
        "2026-06-01 20:00 Europe/Warsaw",
    ],
)
def test_the_usual_spellings_of_a_time(read, stamp):
    assert read(LONG, f'"{stamp}",load,1', zone=NEW_YORK)[0].start == START


@pytest.mark.parametrize(
    ("stamp", "complaint"),
    [
        ("01/06/2026 14:00", 'may have its day or its month first; state date_order = "day-first"'),
        ("26/06/01 14:00", "may have its year first or last"),
        ("46174.75", "written as dates, not as numbers"),
        ("2026-06-01 14:00 EST", "EST is not the time in America/New_York then"),
        ("2026-06-31 14:00", "is not a time"),
        ("2026-06-01 25:00", "is not a time"),
        ("2026-06-01 14:00 PM", "is not a time"),
        ("14:00", "is not a time"),
    ],
)
def test_a_doubtful_time_is_never_guessed(read, stamp, complaint):
    with pytest.raises(InputError, match=f"line 2: interval_start: '{stamp}'.*{complaint}"):
        read(LONG, f"{stamp},load,1", zone=NEW_YORK)


def test_a_day_above_twelve_shows_the_order_of_every_date(read):
    for first, second in (("1/6", "13/6"), ("6/1", "6/13")):
        rows = [f"{day}/2026 18:00Z,load,1" for day in (first, second)]
        assert read(LONG, *rows)[0].start == START
    with pytest.raises(InputError, match=r"line 3: .* day-first like the others"):
        read(LONG, "13/6/2026 18:00Z,load,1", "6/14/2026 18:00Z,load,1")


@pytest.mark.parametrize(
    ("day", "hours"),
    [
        ("2026-06-01", range(1, 25)),
        ("2026-03-08", [1, 2, *range(4, 25)]),
        ("2026-03-08", [1, *range(3, 25)]),
        ("2026-11-01", [1, 2, *range(2, 25)]),
        ("2026-11-01", [1, *range(1, 25)]),
    ],
)
def test_hours_ending_fill_a_day_of_any_length(read, day, hours):
    rows = [f"{day},{hour},{count}" for count, hour in enumerate(hours)]
    blocks = read("Delivery Date,Hour Ending,Load", *rows, zone=NEW_YORK)
    midnight = datetime.fromisoformat(day).replace(tzinfo=NEW_YORK)
    day_long = range(int(midnight.timestamp()), int((midnight + timedelta(1)).timestamp()), 3600)
    assert values_of(blocks) == {("load", start): count for count, start in enumerate(day_long)}


def test_a_repeated_hour_needs_both_passes_in_order_or_their_letters(read):
    clocks = ["00:30", "01:00", "01:00", "01:30", "01:30", "02:00"]  # as a spreadsheet sorts them
    with pytest.raises(InputError, match=r"line 3: .* occurs twice .* both passes"):
        read(LONG, *(f"2026-11-01 {clock},load,1" for clock in clocks), zone=NEW_YORK)
    rows = ["2026-11-01,01:00,EST,2", "2026-11-01,01:00,EDT,1"]
    (block,) = read("Date,Time,Time Zone,load", *rows, zone=NEW_YORK, stamps="start")
    assert (block.step, block.series["load"]["mean"]) == (3600, [1, 2])


def test_a_plain_time_column_needs_its_edge_stated(read):
    rows = ("Time,load", f"{AT},1")
    with pytest.raises(InputError, match=r"line 1: .Time. may be .* state stamps = "):
        read(*rows)
    assert [read(*rows, stamps=edge)[0].start for edge in ("start", "end")] == [START, START - 300]


def test_columns_may_be_renamed_or_left_out(read):
    columns = {"Zeit": "interval_start_utc", "Last": "load", "load yesterday": ""}
    blocks = read("ZEIT;Last;Load yesterday", "01.06.2026 18:00;1,5;7", columns=columns)
    assert values_of(blocks) == {("load", START): 1.5}


@pytest.mark.parametrize(
    ("separator", "values", "stated", "expected"),
    [
        (",", ["1.234"], None, [1.234]),
        (",", ["1.234", '"5"'], None, [1.234, 5]),
        (",", ['"1,234"', "0.5"], None, [1234, 0.5]),
        (";", ["1.234", "0,5"], None, [1234, 0.5]),
        (";", ["1,234", "0,125"], None, [1.234, 0.125]),
        (";", ["1.234", "\u22121.5e1"], None, [1.234, -15]),
        (";", ["1.234"], ",", [1234]),
        (",", ["1.234"], ",", [1.234]),
        (";", ["1.234"], None, "'1.234' may mean 1.234 or 1234; state decimal"),
        (",", ['"1,234"'], None, "'1,234' may mean 1234 or 1.234; state decimal"),
        (
            ";",
            ["1,5", "2.5"],
            None,
            "line 3: load: '2.5' does not fit the decimal comma of .*line 2",
        ),
        (";", ["1,234", "1,5"], ".", [1.234, 1.5]),
        (";", ["12 34"], None, "is not a finite number"),
        (",", ["1,5"], None, "a value with a comma in it needs quotes"),
    ],
)
def test_the_decimal_mark_follows_from_the_whole_file(read, separator, values, stated, expected):
    rows = [f"{after(5 * step)}{separator}{value}" for step, value in enumerate(values)]
    lines = (f"interval_start{separator}load{separator}", *rows)
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            read(*lines, decimal=stated)
    else:
        assert [*values_of(read(*lines, decimal=stated)).values()] == expected


def test_a_wide_forecast_has_each_series_in_its_own_form_and_step(read, caplog):
    header = "interval_start,Load,Load Std,Süd wind member1,Süd wind member2,Temperature"
    rows = [f"{AT},100,8,7,13,21", f"{after(30)},110,9,,,22", f"{after(60)},120,9,17,23,22"]
    blocks = read(header, "-,MW,MW,MW,MW,", *rows)
    assert {(*block.series, block.step) for block in blocks} == {("load", 1800), ("Süd wind", 3600)}
    assert values_of(blocks, "std")["load", START + 1800] == 9
    assert values_of(blocks)["Süd wind", START + 3600] == 20
    assert "left out, as the market has nothing of that name: 'Temperature'" in caplog.text


@pytest.mark.parametrize(
    ("lines", "complaint"),
    [
        (["interval_start,load,load_sd", f"{AT},1,2"], "'load_sd' is like the series 'load'"),
        (["interval_start,load,laod_std", f"{AT},1,2"], "'laod_std' is like the series 'load'"),
        (["interval_start,Süd wind,load (kW)", f"{AT},1,2"], r"'load \(kW\)' is like the series"),
        (["interval_start,load,Load mean", f"{AT},1,2"], "repeats the mean of 'load'"),
        (["interval_start,load_std", f"{AT},1"], "lacks the mean of 'load'"),
        ([LONG + " (GW)", f"{AT},load,1"], "lacks 'mean'"),
        (["interval_start,load", ",kW", f"{AT},1"], "line 2: it says kW"),
        (["Load in GW", "interval_start,load", f"{AT},1"], "line 1: it says GW"),
        ([LONG + ",std,unit", f"{AT},load,1,0,kW"], "line 2: it says kW"),
        ([LONG, f"{AT},load,1", "Total,,1"], "line 3: .* row of totals"),
        ([f"{AT},load,1", LONG, f"{after(5)},load,1"], "line 1: a row of data is above the header"),
        ([f"load,{AT},1", "series,interval_start,mean", f"load,{AT},1"], "above the header"),
        ([f"{AT},1", "interval_start,load", f"{after(5)},1"], "above the header"),
        ([f"{AT},load,1"], "lacks 'interval_start'"),
        ([LONG + ",std,note", f'{AT},load,1,0,"a', f"{after(5)},load,1,0,b"], "line 2: a quote"),
    ],
)
def test_nothing_is_dropped_without_a_word(read, lines, complaint):
    with pytest.raises(InputError, match=complaint):
        read(*lines)


def test_actuals_further_apart_than_the_intervals_are_not_held_but_remarked_on(read, caplog):
    rows = [f"{after(minutes)},1,2" for minutes in (5, 65)]
    starts, _ = read("interval_end,load,Süd wind", *rows, reader=read_actuals)
    assert starts.tolist() == [START, START + 3600]
    assert "its rows are 60 minutes apart" in caplog.text


def test_files_joined_with_their_headers_are_one(read):
    assert len(values_of(read(LONG, f"{AT},load,1", LONG, f"{after(5)},load,2"))) == 2


def test_prices_may_be_wide_or_have_the_names_that_gridstatus_uses(read, setup):
    def reader(path, rules):
        return read_prices(path, rules, 3, setup.ids.buses.row)

    wide = read("Prices", "interval_start,3,NORTH", f"{AT},50,20", reader=reader)
    rows = [f"{AT},{AT},{after(5)},{bus},{lmp},9" for bus, lmp in (("North", 20), (3, 50))]
    long = read("Time,Interval Start,Interval End,Location,LMP,Energy", *rows, reader=reader)
    for starts, values in (wide, long):
        assert starts.tolist() == [START]
        np.testing.assert_array_equal(values, [[20, np.nan, 50]])


def test_another_code_page_is_read_only_if_stated(tmp_path):
    (path := tmp_path / "f.csv").write_bytes(f"{LONG}\n{AT},Нагрузка,1".encode("cp1251"))
    with pytest.raises(InputError, match=r"in line 2; .* state encoding"):
        read_forecast(path, ForecastRules(["Нагрузка"], 300, 1e6, None))
    rules = ForecastRules(["Нагрузка"], 300, 1e6, None, FileStyle(encoding="cp1251"))
    assert values_of(read_forecast(path, rules)) == {("Нагрузка", START): 1}
