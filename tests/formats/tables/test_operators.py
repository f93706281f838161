"""The operators' downloads, with their own headers and invented values.

Each writer starts from instants in UTC, and so shares none of the reader's arithmetic.
"""

import random
from collections.abc import Callable
from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

import pytest

from lmpcast.engine.errors import InputError
from tests.support.tables import utc, zipped

NAMES = ("NORTH", "WEST")
EASTERN, CENTRAL, PACIFIC = "America/New_York", "America/Chicago", "America/Los_Angeles"
DAYS = [
    date(2026, 6, 2),
    date(2026, 3, 8),
    date(2026, 11, 1),
    date(2026, 3, 29),
    date(2026, 10, 25),
]


def aemo(start, end, name, value):
    stamp = f'"{end:%Y/%m/%d %H:%M:%S}"'
    yield f"D,DISPATCH,PRICE,5,{stamp},1,{name},1,0,{value},0"
    yield f"D,DISPATCH,PRICE,5,{stamp},1,{name},1,1,-1,0"
    yield f"D,DISPATCH,REGIONSUM,9,{stamp},1,{name},1,0,{value},-1"


AEMO = """C,NEMP.WORLD,DISPATCHIS,AEMO,PUBLIC,2026/06/02,00:00:09,0000000000000001,DISPATCHIS,2
I,DISPATCH,CASE_SOLUTION,2,SETTLEMENTDATE,RUNNO,INTERVENTION
D,DISPATCH,CASE_SOLUTION,2,"2026/06/02 00:05:00",1,0
I,DISPATCH,PRICE,5,SETTLEMENTDATE,RUNNO,REGIONID,DISPATCHINTERVAL,INTERVENTION,RRP,EEP
I,DISPATCH,REGIONSUM,9,SETTLEMENTDATE,RUNNO,REGIONID,DISPATCHINTERVAL,INTERVENTION,TOTALDEMAND,\
AVAILABLEGENERATION"""


def aemo_monthly(start, end, name, value):
    yield f"{name},{end:%Y/%m/%d %H:%M:%S},{value},{value},TRADE"


def caiso_prices(start, end, name, value):
    times = ",".join(f"{one.astimezone(UTC):%Y-%m-%dT%H:%M:%S}-00:00" for one in (start, end))
    for kind, price in (("MCE", -1), ("LMP", value), ("MCC", -2)):
        yield f"{times},{start:%Y-%m-%d},1,{name},{name},{name},RTM,{kind},X,X,ALL,1,{price},1,1"


def caiso_load(start, end, name, value):
    times = ",".join(f"{one.astimezone(UTC):%Y-%m-%dT%H:%M:%S}-00:00" for one in (start, end))
    yield f"{times},1,{start:%Y-%m-%d},1,0,DAM,{name},Demand Forecast,X,1,{value},DAM,1"


def entsoe(start, end, name, value):
    def stamp(time):  # the platform adds the zone's letters only around a change of the clocks
        return f"{time:%d/%m/%Y %H:%M:%S}" + f" ({time:%Z})" * (1 <= time.hour <= 3)

    yield f'"{stamp(start)} - {stamp(end)}","{name}","Without Sequence","{value}","",""'


def entsoe_load(start, end, name, value):
    span = f"{start:%d.%m.%Y %H:%M} - {end:%d.%m.%Y %H:%M}"
    yield f'"{span}","{value}","{value}"'


def ercot(start, end, name, value):
    when = f"{start:%m/%d/%Y},{start.hour + 1},{start.minute // 15 + 1}"
    yield f"{when},{name},LZ,{value},{'NY'[start.fold]}"
    yield f"{when},{name},LZEW,-1,{'NY'[start.fold]}"


def ercot_day_ahead(start, end, name, value):
    yield f"{start:%m/%d/%Y},{start.hour + 1:02}:00,{name}, {value},{'NY'[start.fold]}"


def ercot_sced(start, end, name, value):
    yield f"{start:%m/%d/%Y %H:%M}:14,{'NY'[start.fold]},{name},{value}"


def ercot_load(start, end, name, value):
    yield f"{start:%m/%d/%Y},{start.hour + 1:02}:00,1,2,3,4,{value},{'NY'[start.fold]}"


def ercot_forecast(start, end, name, value):
    for model, total, use in (("A3", -1, "N"), ("E", value, "Y")):
        yield f"{start:%m/%d/%Y},{start.hour + 1}:00,1,{total},{model},{use},{'NY'[start.fold]}"


def miso(start, end, name, value):
    yield f"{start:%m/%d/%Y %H:%M},{name},{value},-1,-2"


def nyiso_real_time(start, end, name, value):
    yield f'"{end:%m/%d/%Y %H:%M:%S}","{name}",61755,{value},-1,-2'


def nyiso_day_ahead(start, end, name, value):
    yield f"{start:%m/%d/%Y %H:%M},{name},61755,{value},-1,-2"


def nyiso_load(start, end, name, value):
    yield f'"{start:%m/%d/%Y %H:%M:%S}","{start:%Z}","{name}",61755,{value}'


def nyiso_forecast(start, end, name, value):
    yield f'"{start:%m/%d/%Y %H:%M}",1,2,{value}'


def pjm_times(*times):
    both = [one for time in times for one in (time.astimezone(UTC), time)]
    return ",".join(f"{t.month}/{t.day}/{t.year} {t.hour % 12 or 12}:{t:%M:%S %p}" for t in both)


def pjm_prices(start, end, name, value):
    yield f"{pjm_times(start)},1,{name},,,ZONE,,-1,-1,0,0,False,1"
    yield f"{pjm_times(start)},1,{name},,,ZONE,,-1,{value},0,0,True,2"


def pjm_load(start, end, name, value):
    yield f"{pjm_times(start)},RFC,MIDATL,X,{name},{value},True"


def pjm_forecast(start, end, name, value):
    issued = datetime(2026, 1, 2, 9, 17, tzinfo=start.tzinfo)
    yield f"{pjm_times(issued, start, end)},{name},{value}"


def bpa(start, end, name, value):
    yield f"{start:%m/%d/%Y %H:%M}\t{value}\t1\t2"


BPA = """BPA Balancing Authority Load & Total Wind Generation
at 5-minute intervals, last 7 days
Dates: 27May2026 - 03Jun2026 (last updated 2Jun2026 09:41:14) Pacific Time

Date/Time       \tLoad\tVER\tHydro"""
NYISO_PRICES = (
    '"Time Stamp","Name","PTID","LBMP ($/MWHr)","Marginal Cost Losses ($/MWHr)",'
    '"Marginal Cost Congestion ($/MWHr)"'
)
ERCOT_PRICES = (
    "DeliveryDate,DeliveryHour,DeliveryInterval,SettlementPointName,SettlementPointType,"
    "SettlementPointPrice,DSTFlag"
)
CAISO = "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,"
PJM = "datetime_beginning_utc,datetime_beginning_ept,"


class Download(NamedTuple):
    rows: Callable
    zone: str
    minutes: int
    contents: str
    header: str
    items: tuple = NAMES
    columns: dict | None = None
    footer: str = ""


DOWNLOADS = [
    Download(aemo, "Etc/GMT-10", 5, "prices actuals", AEMO, footer='C,"END OF REPORT",9'),
    Download(
        aemo_monthly,
        "Australia/Brisbane",
        5,
        "prices actuals",
        "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE",
    ),
    Download(bpa, PACIFIC, 5, "actuals", BPA, ("load",), footer="12/30/2026 00:00\t\t\t\n"),
    Download(
        caiso_prices,
        PACIFIC,
        5,
        "prices",
        CAISO + "OPR_DT,OPR_HR,NODE_ID_XML,NODE_ID,NODE,MARKET_RUN_ID,LMP_TYPE,XML_DATA_ITEM,"
        "PNODE_RESMRID,GRP_TYPE,POS,VALUE,OPR_INTERVAL,GROUP",
    ),
    Download(
        caiso_load,
        PACIFIC,
        60,
        "forecast actuals",
        CAISO + "LOAD_TYPE,OPR_DT,OPR_HR,OPR_INTERVAL,MARKET_RUN_ID,TAC_AREA_NAME,LABEL,"
        "XML_DATA_ITEM,POS,MW,EXECUTION_TYPE,GROUP",
    ),
    Download(
        entsoe,
        "Europe/Berlin",
        15,
        "prices",
        '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)",'
        '"Intraday Period (CET/CEST)","Intraday Price (EUR/MWh)"',
    ),
    Download(
        entsoe_load,
        "Europe/Berlin",
        15,
        "forecast actuals",
        '"Time (CET/CEST)","Day-ahead Total Load Forecast [MW] - Germany (DE)",'
        '"Actual Total Load [MW] - Germany (DE)"',
        ("load",),
    ),
    Download(ercot, CENTRAL, 15, "prices", ERCOT_PRICES),
    Download(
        ercot_day_ahead,
        CENTRAL,
        60,
        "prices",
        "DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag",
    ),
    Download(ercot_sced, CENTRAL, 5, "prices", "SCEDTimestamp,RepeatedHourFlag,ElectricalBus,LMP"),
    Download(
        ercot_load,
        CENTRAL,
        60,
        "actuals",
        "OperDay,HourEnding,NORTH,SOUTH,WEST,HOUSTON,TOTAL,DSTFlag",
        ("load",),
        {"TOTAL": "load"},
    ),
    Download(
        ercot_forecast,
        CENTRAL,
        60,
        "forecast",
        "DeliveryDate,HourEnding,Coast,SystemTotal,Model,InUseFlag,DSTFlag",
        ("load",),
        {"SystemTotal": "load"},
    ),
    Download(
        miso,
        "Etc/GMT+5",
        5,
        "prices",
        "Weekly Real-Time 5-Min LMP\n\n\n\nMKTHOUR_EST,PNODENAME,LMP,CON_LMP,LOSS_LMP",
        footer="\nThis report is for information only",
    ),
    Download(nyiso_real_time, EASTERN, 5, "prices", NYISO_PRICES),
    Download(nyiso_day_ahead, EASTERN, 60, "prices", NYISO_PRICES),
    Download(nyiso_load, EASTERN, 5, "actuals", '"Time Stamp","Time Zone","Name","PTID","Load"'),
    Download(
        nyiso_forecast,
        EASTERN,
        60,
        "forecast",
        '"Time Stamp","Capitl","N.Y.C.","NYISO"',
        ("load",),
        {"NYISO": "load"},
    ),
    Download(
        pjm_prices,
        EASTERN,
        5,
        "prices",
        PJM + "pnode_id,pnode_name,voltage,equipment,type,zone,system_energy_price_rt,"
        "total_lmp_rt,congestion_price_rt,marginal_loss_price_rt,row_is_current,version_nbr",
    ),
    Download(
        pjm_load,
        EASTERN,
        60,
        "actuals",
        PJM + "nerc_region,mkt_region,zone,load_area,mw,is_verified",
    ),
    Download(
        pjm_forecast,
        EASTERN,
        60,
        "forecast",
        "evaluated_at_datetime_utc,evaluated_at_datetime_ept,forecast_datetime_beginning_utc,"
        "forecast_datetime_beginning_ept,forecast_datetime_ending_utc,forecast_datetime_ending_ept,"
        "forecast_area,forecast_load_mw",
    ),
]


@pytest.mark.parametrize("download", DOWNLOADS, ids=lambda one: one.rows.__name__)
def test_a_day_s_download_gives_each_value_at_its_instant_even_as_clocks_change(table, download):
    rng, zone, step = random.Random(0), ZoneInfo(download.zone), 60 * download.minutes
    for day in DAYS:
        midnight = datetime(day.year, day.month, day.day, tzinfo=zone)
        first, last = (int((midnight + timedelta(days)).timestamp()) for days in (0, 1))
        lines, truth = [download.header], {}
        for time in range(first, last, step):
            start, end = (datetime.fromtimestamp(one, zone) for one in (time, time + step))
            for name in download.items:
                lines += download.rows(start, end, name, value := rng.randrange(99_999) / 100)
                truth |= {(name, one): value for one in range(time, time + step, 300)}
        # The market's own zone is far from any operator's, and must not be used.
        settings = {"zone": "Asia/Karachi", "columns": download.columns or {}}
        if download.rows is pjm_load:  # nothing in it says that its rows last an hour
            settings["spread"] = "hold"
        file = table([*lines, download.footer], download.items, **settings)
        for content in download.contents.split():
            assert getattr(file, content)() == truth, (day, content)


def miso_day(day, price):
    hours = range(1, 25)
    return "\n".join(
        [
            f"Day Ahead Market ExPost LMPs\n{day}\n",
            ",,,All Hours-Ending are Eastern Standard Time (EST)",
            "Node,Type,Value," + ",".join(f"HE {hour}" for hour in hours),
            "WEST,Hub,MCC," + ",".join("-1" for _ in hours),
            "WEST,Hub,LMP," + ",".join(str(price + hour) for hour in hours),
        ]
    )


def test_miso_s_month_has_a_file_a_day_with_hours_across_in_standard_time(table, caplog):
    month = zipped({"1.csv": miso_day("07/01/2026", 0), "2.csv": miso_day("07/02/2026", 24)})
    first = utc("2026-07-01T05:00")
    prices = table(month, NAMES, minutes=60, zone=EASTERN).prices()
    assert prices == {("WEST", first + 3600 * hour): hour + 1 for hour in range(48)}
    assert "read in Etc/GMT+5, as the operator's files are, and not in America/New" in caplog.text


def test_aemo_s_pre_dispatch_is_issued_when_it_was_last_changed(table):
    def report(run, changed, price):
        return (
            "C,NEMP.WORLD,P5MIN,AEMO,PUBLIC\n"
            "I,P5MIN,REGIONSOLUTION,9,RUN_DATETIME,INTERVENTION,INTERVAL_DATETIME,REGIONID,RRP,"
            "TOTALDEMAND,LASTCHANGED\n"
            f"D,P5MIN,REGIONSOLUTION,9,2026/06/02 {run}:00,0,2026/06/02 10:15:00,WEST,{price},7,"
            f'2026/06/02 {changed}\nC,"END OF REPORT",4'
        )

    runs = {"a.zip": ("10:05", "10:00:31", 80), "b.zip": ("10:10", "10:05:29", 90)}
    archive = zipped({name: zipped({"x.CSV": report(*run)}) for name, run in runs.items()})
    key = ("WEST", utc("2026-06-02T00:10"))
    issues = {utc("2026-06-02T00:00:31"): {key: 80}, utc("2026-06-02T00:05:29"): {key: 90}}
    assert table(archive, NAMES).issues() == issues
    assert [block.issued_at for block in table(archive, NAMES).blocks()] == [*issues]


def test_ercot_s_indicative_prices_flag_the_repeated_hour_of_both_times(table):
    lines = [
        "RTDTimestamp,RepeatedHourFlag,IntervalId,IntervalEnding,IntervalRepeatedHourFlag,"
        "SettlementPoint,SettlementPointType,LMP",
        "11/01/2026 01:50:02,N,1,11/01/2026 01:55:00,N,WEST,RN,10",
        "11/01/2026 01:50:02,N,3,11/01/2026 01:05:00,Y,WEST,RN,30",
    ]
    prices = {("WEST", utc("2026-11-01T06:50")): 10, ("WEST", utc("2026-11-01T07:00")): 30}
    assert table(lines, NAMES).issues() == {utc("2026-11-01T06:50:02"): prices}


def test_entsoe_s_hour_that_does_not_exist_and_its_hours_to_come_are_empty(table, caplog):
    lines = [
        '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|DE-LU"',
        '"29.03.2026 01:00 - 29.03.2026 02:00","40.5","EUR"',
        '"29.03.2026 02:00 - 29.03.2026 03:00","",""',
        '"29.03.2026 03:00 - 29.03.2026 04:00","41.5","EUR"',
        '"29.03.2026 04:00 - 29.03.2026 05:00","-",""',
    ]
    prices = table(lines, NAMES, minutes=60, columns={"Day-ahead Price [EUR/MWh]": "WEST"}).prices()
    assert prices == {("WEST", utc(f"2026-03-29T0{hour}:00")): 40.5 + hour for hour in (0, 1)}
    assert "passed over 2 rows with no values, from line 3" in caplog.text


def test_one_of_ercot_s_quarters_alone_is_a_quarter(table):
    prices = table([ERCOT_PRICES, "06/02/2026,1,2,WEST,RN,7,N"], NAMES).prices()
    assert prices == {("WEST", utc(f"2026-06-02T05:{minute}")): 7 for minute in (15, 20, 25)}


def test_one_of_nyiso_s_stamps_on_the_hour_may_be_a_start_or_an_end(table):
    with pytest.raises(InputError, match="may be each interval's start or its end"):
        table([NYISO_PRICES, "06/02/2026 01:00,WEST,1,7,0,0"], NAMES).prices()


def test_one_zone_of_nyiso_s_load_may_be_picked_or_renamed(table):
    rows = [f"06/02/2026 00:00:00,EDT,{name},1,{mw}" for name, mw in (("N.Y.C.", 5), ("WEST", 6))]
    lines, expected = ["Time Stamp,Time Zone,Name,PTID,Load", *rows], utc("2026-06-02T04:00")
    with pytest.raises(InputError, match=r'other values on line 2; .* rows = \{ "Name" = "N.Y.C'):
        table(lines).actuals()
    assert table(lines, rows={"Name": "west"}).actuals() == {("load", expected): 6}
    assert table(lines, names={"N.Y.C.": "load"}).actuals() == {("load", expected): 5}


@pytest.mark.parametrize("form", ["{}.0", "{}E+00", "{}.00E+00"])
def test_a_spreadsheet_may_have_saved_the_whole_numbers_as_decimals(table, form):
    row = ",".join(form.format(number) for number in (1, 4, 2))
    prices = table([ERCOT_PRICES, ",-,-,-,,$,", f"06/02/2026,{row},RN,7,N"], NAMES).prices()
    assert prices == {("WEST", utc(f"2026-06-02T05:{minute}")): 7 for minute in (45, 50, 55)}


def test_aemo_s_row_of_a_table_with_no_header_is_refused(table):
    with pytest.raises(InputError, match="line 6: no I row above it has the header of its table"):
        table([AEMO, "D,DISPATCH,PRICE,4,2026/06/02 00:05:00,1,WEST,1,0,7,0"], NAMES).prices()


@pytest.mark.parametrize(
    ("files", "minute", "warning"),
    [
        ({"date_order": "day-first"}, 0, "dates are read as month-first, as the operator's are"),
        ({"stamps": "start"}, 0, "the settings say starts; they are read as ends"),
        ({"columns": {"Time Stamp": "interval_start"}}, 5, "the operator's stamps are ends"),
    ],
)
def test_settings_for_other_files_do_not_shift_a_download_silently(
    table, caplog, files, minute, warning
):
    file = table([NYISO_PRICES, "06/02/2026 00:05:00,WEST,1,7,0,0"], NAMES, files=files)
    assert file.prices() == {("WEST", utc(f"2026-06-02T04:0{minute}")): 7}
    assert warning in caplog.text


def test_aemo_s_report_may_have_its_columns_reversed(table):
    lines = [*AEMO.split("\n"), "D,DISPATCH,PRICE,5,2026/06/02 10:05:00,1,WEST,1,0,7,0"]
    padded = [[*line.split(","), *[""] * 12][:12] for line in lines]
    mirrored = [",".join(cells[::-1]) for cells in padded]
    assert table(mirrored, NAMES).prices() == {("WEST", utc("2026-06-02T00:00")): 7}


def test_a_filter_that_picks_no_row_shows_what_the_file_has(table):
    lines = ["INTERVALSTARTTIME_GMT,NODE,LMP_TYPE,MW", "2026-06-02T00:00:00-00:00,WEST,MCC,1"]
    with pytest.raises(InputError, match="picks none of its rows; line 2 has 'MCC'"):
        table(lines, NAMES).prices()
