"""The market operators' downloads: how each is known, and what its columns mean.

Titles are matched as regular expressions, in lower case and with only their letters and digits.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from lmpcast.formats.tables.style import DateOrder, Edge

Content = Literal["forecast", "actuals", "prices"]


@dataclass(frozen=True)
class Layout:
    name: str
    signs: Sequence[str]  # titles that it must have
    timezone: str | None = None
    date_order: DateOrder | None = None
    times: Mapping[str, str] = field(default_factory=dict)  # our name -> their titles
    series: str = ""  # the title of the column that names it; with none, it is the load
    location: str = ""
    values: Mapping[Content, str] = field(default_factory=dict)
    keeps: Mapping[str, str] = field(default_factory=dict)  # title -> the values of wanted rows
    note: str = ""  # words that it must have above the header
    stamps: Edge | None = None
    hourly_stamps: Edge | None = None  # where the same header serves for hourly files too
    average: bool = False
    caption: str = ""  # a last title that has no column below it


_AEMO = Layout(
    "AEMO dispatch",
    ["settlementdate", "regionid|duid|totaldemand"],
    "Etc/GMT-10",  # market time keeps no daylight saving
    times={"interval_end": "settlementdate"},
    series="regionid|region|duid",
    location="regionid|region",
    values={"actuals": "totaldemand|scadavalue", "forecast": "totaldemand", "prices": "rrp"},
    keeps={"intervention": "0"},  # the run that sets the price
    stamps="end",
)
_ERCOT = Layout(
    "ERCOT",
    ["deliverydate|operday", "dstflag|repeatedhourflag", "settlementpoint.*|busname|coast|houston"],
    "America/Chicago",
    "month-first",
    times={"hour_ending": "deliveryhour", "repeated_hour_flag": "dstflag"},
    location="settlementpointname|settlementpoint|busname|electricalbus",
    values={"prices": "settlementpointprice"},
    # A load zone has a second, energy-weighted price under the same name.
    keeps={"inuseflag": "y|true", "settlementpointtype": "(?!lz.*ew$).*"},
)
_NYISO = Layout(
    "NYISO load",
    ["timestamp", "ptid", "load|integratedload"],
    "America/New_York",
    "month-first",
    series="name",
    location="name",
    values={"actuals": "load|integratedload", "prices": "lbmpmwhr?|lbmp"},
    stamps="start",
)
_MISO = Layout(
    "MISO hourly prices",
    ["node", "value", "he0?1"],
    "Etc/GMT+5",  # EST all year
    "month-first",
    location="node|pnodename",
    keeps={"value": "lmp"},
)
_LAYOUTS = (
    _AEMO,
    replace(
        _AEMO,
        name="AEMO pre-dispatch",
        signs=["rundatetime", "intervaldatetime", "regionid"],
        times={"interval_end": "intervaldatetime", "issued_at": "lastchanged|rundatetime"},
    ),
    Layout(
        "BPA",
        ["datetime", "load"],
        "America/Los_Angeles",
        "month-first",
        note="BPA Balancing Authority",
        stamps="start",
    ),
    Layout(
        "CAISO OASIS",
        ["intervalstarttimegmt", "lmptype|tacareaname"],
        series="tacareaname",
        location="node|nodeid",
        values={"actuals": "mw", "forecast": "mw", "prices": "mw|value|prc"},
        keeps={"lmptype": "lmp"},
    ),
    Layout(
        "ENTSO-E",
        ["(mtu|time)(utc|[cew]et.*)", "dayahead(price|totalload).*|actualtotalload.*"],
        date_order="day-first",
        location="area",
        caption="bzn.+",
        values={
            "actuals": "actualtotalload.*",
            "forecast": "dayaheadtotalloadforecast.*",
            "prices": "dayaheadprice.*",
        },
    ),
    _ERCOT,
    replace(
        _ERCOT,
        name="ERCOT SCED",
        signs=["scedtimestamp", "lmp"],
        times={"interval_start": "scedtimestamp"},
        stamps="start",
        average=True,  # a run is stamped some seconds into its interval
    ),
    replace(
        _ERCOT,
        name="ERCOT RTD",
        signs=["rtdtimestamp", "intervalending"],
        times={
            "issued_at": "rtdtimestamp",
            "issue_repeated_hour_flag": "repeatedhourflag",
            "repeated_hour_flag": "intervalrepeatedhourflag",
        },
    ),
    _MISO,
    replace(
        _MISO,
        name="MISO five-minute prices",
        signs=["mkthourest", "pnodename", "conlmp"],
        times={"interval_start": "mkthourest"},
        stamps="start",
    ),
    _NYISO,
    replace(_NYISO, name="NYISO load forecast", signs=["timestamp", "capitl", "nyiso"], values={}),
    replace(
        _NYISO,
        name="NYISO prices",
        signs=["timestamp", "ptid", "lbmp.*"],
        stamps="end",
        hourly_stamps="start",
    ),
    Layout(
        "PJM Data Miner",
        [
            "(forecast)?(datetime|hour)beginning(utc|ept)",
            "pnode(name|id)|(load|forecast)area|instantaneousload",
        ],
        "America/New_York",
        "month-first",
        times={"issued_at": "evaluatedat(?:datetime)?utc|evaluatedat(?:datetime)?ept"},
        series="loadarea|forecastarea|area",
        location="pnodename|pnodeid",
        values={
            "actuals": "mw|instantaneousload",
            "forecast": "forecastloadmw",
            "prices": "totallmprt|totallmpda",
        },
        keeps={"rowiscurrent": "true"},
    ),
)
_NOT_BARE = re.compile(r"[^a-z0-9\n]")


def bare(titles: Sequence[str]) -> list[str]:
    joined = "\n".join(title.replace("\n", " ") for title in titles)
    return _NOT_BARE.sub("", joined.lower()).split("\n")


def find_layout(titles: Sequence[str], notes: Callable[[], str]) -> Layout | None:
    lines = "\n".join(bare(titles))
    for layout in _LAYOUTS:
        has_signs = all(re.search(rf"(?m)^(?:{sign})$", lines) for sign in layout.signs)
        if has_signs and (not layout.note or layout.note.lower() in notes().lower()):
            return layout
    return None


def position_of(choices: str, titles: Sequence[str]) -> int | None:
    """Of the first of the choices, which `|` parts, that is among the titles."""
    keys = bare(titles)
    found = (at for one in choices.split("|") for at, key in enumerate(keys) if _is(one, key))
    return next(found, None)


def _is(pattern: str, key: str) -> bool:
    return bool(pattern and re.fullmatch(pattern, key))
