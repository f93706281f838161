"""Users' tables, through the commands. The market's price is its load divided by 1,000."""

import re
from datetime import datetime
from itertools import pairwise

import pytest

from tests.support.case_text import branch, bus, case_text, gen
from tests.support.tables import parquet, workbook, zipped

CASE = case_text(
    bus=[bus(1, kind=3), bus(2, load=20_000)],
    gen=[gen(1, maximum=200_000)],
    branch=[branch(1, 2)],
    gencost=["2 0 0 3 0.0005 0 0"],
)
SIX = "2026-06-15T06:00:00Z"
PERIOD = ("--from", SIX, "--to", "2026-06-15T06:20:00Z", "--processes", 1, "--json")
CLOCKS = [f"{hour:02}:{minute:02}" for hour in (5, 6) for minute in range(0, 60, 5)]
STEADY = ["interval_start,load", *(f"2026-06-15T{clock}Z,1000" for clock in CLOCKS)]
TAGS = {"tags.csv": ["tag,field,id", "SYS.LOAD,series,load", "BRK,branch_in_service,1"]}
TAGGED = '[telemetry]\ntags = "tags.csv"'
NEAR_ZERO = pytest.approx(0, abs=1e-3)


@pytest.fixture
def run(lmpcast, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(command, *options, files, settings="", minutes=5, zone=None):
        top = f'name = "t"\ncase = "g.m"\ninterval_minutes = {minutes}\nhorizon = 2\nsamples = 200'
        top += f'\ntimezone = "{zone}"' if zone else ""
        market = [top, settings, "[generators]\nramp_share_per_minute = 1"]
        usual = {"g.m": [CASE], "market.toml": market, "forecast.csv": STEADY, "actual.csv": STEADY}
        for name, content in (usual | files).items():
            data = content if type(content) is bytes else "\n".join(content).encode()
            (tmp_path / name).write_bytes(data)
        outcome = lmpcast(command, ".", *options)
        assert outcome.code == 0, outcome.err
        return outcome

    return run


@pytest.fixture
def first_price(run):
    def first_price(content, *options, name="forecast.csv", at=SIX, files=None, **market):
        options = ("--forecast", name, "--at", at, "--json", *options)
        outcome = run("forecast", *options, files={name: content, **(files or {})}, **market)
        # A forecast with no std is given one, so the mean of the samples is a little off.
        return pytest.approx(outcome.json["intervals"][0]["lmp"]["mean"][1], rel=0.01)

    return first_price


def point_error(outcome):
    return outcome.json["leads"][0]["point_mae"]


@pytest.mark.slow
def test_a_forecast_may_be_parquet_a_workbook_or_an_archive(first_price):
    times = [datetime.fromisoformat(f"2026-06-15T06:0{minute}Z") for minute in (0, 5)]
    rows = [[f"{time:%Y-%m-%dT%H:%MZ}", mw] for time, mw in zip(times, (1000, 1100), strict=True)]
    contents = {
        "f.parquet": parquet(interval_start=times, load=[1000, 1100]),
        "f.xlsx": workbook(Load=[["interval_start", "load"], *rows]),
        "f.zip": zipped({"f.csv": "\n".join(STEADY)}),
    }
    assert [first_price(content, name=name) for name, content in contents.items()] == [1, 1, 1]


def test_a_reading_that_is_not_good_does_not_move_the_price(first_price):
    def price(is_good):
        rows = ["SYS.LOAD,2026-06-15T05:55:00Z,1000,True", f"SYS.LOAD,{SIX},900,{is_good}"]
        files = TAGS | {"t.csv": ["Tag,Timestamp,Value,Good", *rows]}
        return first_price(STEADY, "--telemetry", "t.csv", files=files, settings=TAGGED)

    assert price(False) == 1
    assert price(True) != 1


@pytest.mark.parametrize(
    ("rows", "scans"),
    [
        (["SYS.LOAD,15-Jun-26 05:55:00,I/O Timeout,", "SYS.LOAD,15-Jun-26 06:00:00,1010,"], 2),
        (["BRK,15-Jun-26 05:55:00,CLOSED,"], 1),
        (["SYS.LOAD,2026-06-15 05:55:00,1000,192"], 1),
    ],
)
def test_check_accepts_a_historian_s_states_and_codes(run, rows, scans):
    files = TAGS | {"t.csv": ["Tag,Timestamp,Value,Quality", *rows]}
    outcome = run("check", "--telemetry", "t.csv", files=files, settings=TAGGED, zone="UTC")
    assert f"Telemetry  {scans} scan" in outcome.out
    assert ("passed over 1 reading" in outcome.out) == (scans == 2)


def test_a_range_of_two_whole_stamps(first_price):
    lines = [
        '"Time (UTC)","load"',
        '"15.06.2026 06:00 - 15.06.2026 06:15","1000"',
        '"15.06.2026 06:15 - 15.06.2026 06:30","1100"',
    ]
    assert first_price(lines, minutes=15) == 1


def test_a_range_of_two_clocks_is_not_a_time_with_an_offset(first_price):
    rows = [f"2026-06-15,{h:02}:00-{h + 1:02}:00,{1000 + 100 * h}" for h in range(12)]
    market = {"minutes": 60, "zone": "Europe/Berlin", "settings": '[files]\nstamps = "start"'}
    assert first_price(["Date,Time,load", *rows], **market) == 1.8


def test_a_gap_matters_only_inside_the_horizon(run, first_price):
    rows = ["2026-06-15T05:00Z,N/A", "2026-06-15T06:00Z,1000", "2026-06-15T06:15Z,1100"]
    assert first_price(["interval_start,load", *rows], minutes=15) == 1
    rows = [row.replace("06:05Z,1000", "06:05Z,N/A") for row in STEADY]
    outcome = run("forecast", "--at", SIX, "--json", files={"forecast.csv": rows})
    assert len(outcome.json["intervals"]) == 1
    assert "1 gap, the first in 'load' at 2026-06-15T06:05:00Z" in outcome.err


def test_hours_ending_1_to_25(first_price):
    lines = ["Delivery Date,Hour Ending,load", *(f"2026-11-01,{h},{h}000" for h in range(1, 26))]
    market = {"minutes": 60, "zone": "America/Chicago"}
    prices = [first_price(lines, at=f"2026-11-01T0{hour}:00:00Z", **market) for hour in (5, 7, 8)]
    assert prices == [1, 3, 4]


def test_a_renamed_utc_column_stays_in_utc(first_price):
    title = "forecast_datetime_beginning_utc"
    lines = [f"{title},load", *(f"6/15/2026 {h}:00:00 AM,{h}000" for h in range(1, 12))]
    settings = f'[files]\ncolumns = {{ {title} = "interval_start" }}'
    market = {"minutes": 60, "zone": "America/New_York", "settings": settings}
    assert first_price(lines, at="2026-06-15T09:00:00Z", **market) == 9


def test_aemo_s_report_with_its_columns_renamed(run):
    rows = [
        f"D,DISPATCH,REGIONSUM,4,2026/06/15 16:{m:02}:00,1,load,0,1000" for m in range(0, 60, 5)
    ]
    lines = [
        "C,X,DEMO,X,PUBLIC,2026/06/16,00:30:00,0000000000000001,,0000000000000002",
        "I,DISPATCH,REGIONSUM,4,SETTLEMENTDATE,RUNNO,REGIONID,INTERVENTION,TOTALDEMAND",
        *rows,
        'C,"END OF REPORT",15',
    ]
    columns = 'SETTLEMENTDATE = "interval_end", REGIONID = "series", TOTALDEMAND = "value"'
    market = {"settings": f"[files]\ncolumns = {{ {columns} }}", "zone": "Etc/GMT-10"}
    outcome = run("backtest", *PERIOD, files={"actual.csv": lines}, **market)
    assert (outcome.json["runs"], point_error(outcome)) == (4, NEAR_ZERO)


def test_a_row_between_intervals_does_not_stop_a_backtest(run):
    outcome = run("backtest", *PERIOD, files={"actual.csv": [*STEADY, "2026-06-15T05:07:21Z,9"]})
    assert (outcome.json["runs"], point_error(outcome)) == (4, NEAR_ZERO)
    assert "actual.csv: passed over 1 stray row; line 26" in outcome.err


def test_an_unknown_location_does_not_stop_a_backtest(run):
    rows = [f"2026-06-15T{clock}Z,{price}" for clock in CLOCKS for price in ("2,1", "HUB_X,9")]
    files = {"p.csv": ["interval_start,bus,lmp", *rows]}
    outcome = run("backtest", *PERIOD, "--prices", "p.csv", files=files)
    assert point_error(outcome) == NEAR_ZERO
    assert "passed over 24 rows of 'HUB_X'" in outcome.err


def test_load_may_be_stamped_at_the_start_and_prices_at_the_end(run):
    loads = [(f"2026-06-15 {clock}", 1000 + 200 * (n % 2)) for n, clock in enumerate(CLOCKS)]
    ended = pairwise(loads)
    files = {
        "forecast.csv": ["interval_start,load,load std", *(f"{t},{mw},1" for t, mw in loads)],
        "actual.csv": ["Time Stamp,load", *(f"{t},{mw}" for t, mw in loads)],
        "p.csv": ["Time Stamp,bus,lmp", *(f"{end},2,{mw / 1000}" for (_, mw), (end, _) in ended)],
    }

    def error(own):
        market = {"settings": f'[files]\nstamps = "start"\n{own}', "zone": "UTC"}
        return point_error(run("backtest", *PERIOD, "--prices", "p.csv", files=files, **market))

    assert error('[[files.named]]\nname = "p.csv"\nstamps = "end"') == NEAR_ZERO
    assert error("") == pytest.approx(0.2, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "own", ["", '[[files.named]]\nname = "p.csv"\nrows = { LMP_TYPE = "LMP" }']
)
def test_the_rows_of_the_lmp_are_picked_from_those_of_its_parts(run, own):
    start = "valid_gmt" if own else "INTERVALSTARTTIME_GMT"  # CAISO's own header needs no filter
    parts = ("MCE,28", "LMP,31", "MCC,3")
    rows = [f"2026-06-15T{clock}:00-00:00,2,{part}" for clock in CLOCKS for part in parts]
    files = {"p.csv": [f"{start},NODE,LMP_TYPE,MW", *rows]}
    settings = f'[files]\ncolumns = {{ NODE = "bus", MW = "lmp", {start} = "interval_start" }}\n'
    outcome = run("backtest", *PERIOD, "--prices", "p.csv", files=files, settings=settings + own)
    assert point_error(outcome) == pytest.approx(31 - 1, abs=1e-3)


def test_hour_and_quarter_columns_and_hours_laid_across(run):
    quarters = [f"06/15/2026,{h},{q},2,RN,{16 + 4 * h + q},N" for h in (1, 2) for q in (1, 2, 3, 4)]
    files = {
        "quarter.csv": [
            "DeliveryDate,DeliveryHour,DeliveryInterval,SettlementPointName,SettlementPointType,"
            "SettlementPointPrice,DSTFlag",
            *quarters,
        ],
        "across.csv": [
            "Day Ahead Market ExPost LMPs\n06/15/2026\n",
            "Node,Type,Value," + ",".join(f"HE {hour}" for hour in range(1, 25)),
            "2,Hub,LMP," + ",".join(f"{20.5 + hour}" for hour in range(1, 25)),
        ],
    }
    period = ("--from", "2026-06-15T05:05:00Z", "--to", "2026-06-15T05:15:00Z", *PERIOD[4:])
    for name, price in (("quarter.csv", 21), ("across.csv", 21.5)):
        outcome = run("backtest", *period, "--prices", name, files=files, zone="America/Chicago")
        assert point_error(outcome) == pytest.approx(price - 1, abs=1e-3)


def test_hourly_actuals_may_be_spread_over_the_intervals(run):
    files = {"actual.csv": ["interval_start,load", "2026-06-15T05:00Z,1000", f"{SIX},1000"]}
    outcome = run("backtest", *PERIOD, files=files, settings='[files]\nspread = "hold"')
    assert (outcome.json["runs"], point_error(outcome)) == (4, NEAR_ZERO)


def test_check_shows_how_it_understood_each_file(run):
    rows = [f"2026-06-15 {clock},2,{kind},7" for clock in CLOCKS for kind in ("LMP,30", "MCC,1")]
    files = {
        "p.zip": zipped({"p.csv": "\n".join(["When,Node,Kind,Price,Run", *rows, "Sum,,LMP,9,9"])}),
        "o.csv": ["issued_at,interval_start,bus,lmp", f"2026-06-15T05:30Z,{SIX},1,30"],
    }
    settings = """[[files.named]]
        name = "p.*"
        timezone = "Europe/Warsaw"
        rows = { Kind = "LMP" }
        columns = { When = "interval_end", Node = "bus", Price = "lmp" }"""
    options = ("--prices", "p.zip", "--actual", "actual.csv", "--operator", "o.csv")
    out = re.sub(" +", " ", run("check", *options, files=files, settings=settings).out)
    (prices,) = [part for part in out.split("\n\n") if part.startswith("p.zip")]
    assert prices.splitlines()[1:] == [
        " Settings those for 'p.*'",
        " Sheets 'p.csv'",
        " Columns 'When' as interval_end, 'Node' as bus, 'Kind', 'Price' as lmp",
        " Not read 'Run'",
        " Rows 25, and 24 left out by 'Kind'",
        " Zone Europe/Warsaw, as set for this file",
        " Intervals the first starts at 2026-06-15T02:55:00Z, and the last at 2026-06-15T04:50:00Z",
        " Stamps each row's end",
        " Warning passed over 1 stray row; p.csv, line 50: When: 'Sum' is not a time; if this is a"
        " row of totals, delete it",
    ]
    for fact in ("Actuals 24 values, of load", "Prices 24 values, of 2", "Operator 1 value, of 1"):
        assert fact in out
