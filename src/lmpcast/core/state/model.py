"""The state: every point's newest reading, every interval's latest-issued forecast, the
schedule in force, and what the conditional model has learned."""

from base64 import b64decode, b64encode
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, TypeVar

from pydantic import PlainSerializer, PlainValidator

from lmpcast.core.messages.inputs import Scan
from lmpcast.core.messages.problems import Check
from lmpcast.core.state.schedule import Schedule
from lmpcast.engine.scenarios.learning import Learned
from lmpcast.formats.learned_npz import pack, unpack

Key = TypeVar("Key")
Value = TypeVar("Value")

Megawatts = tuple[float, float]  # (time, MW)
MegawattHours = tuple[float, float]  # (time, MWh)
Status = tuple[float, bool]  # (time, in service)
Expected = tuple[float, float, float, float]  # (issued at, mean MW, std MW, smooth mean MW)
# Where two issues meet: (when the newest to cover both intervals was issued, the MW by which it
# changes between them, the MW by which the forecast in force changes besides).
Revision = tuple[float, float, float]
Packed = Annotated[
    Learned,
    PlainValidator(lambda text: unpack(b64decode(text))),
    PlainSerializer(lambda learned: b64encode(pack(learned)).decode(), return_type=str),
]
Packed32 = Annotated[  # little-endian single floats
    bytes,
    PlainValidator(lambda text: b64decode(text)),
    PlainSerializer(lambda data: b64encode(data).decode(), return_type=str),
]


@dataclass
class Readings:
    """Units and branches are table rows. `as_of` is the newest scan's time."""

    as_of: float
    generation: dict[int, Megawatts] = field(default_factory=dict)
    series: dict[str, Megawatts] = field(default_factory=dict)
    branch_in_service: dict[int, Status] = field(default_factory=dict)
    generator_in_service: dict[int, Status] = field(default_factory=dict)
    rating: dict[int, tuple[float, float | None]] = field(default_factory=dict)
    lmp: dict[int, tuple[float, float]] = field(default_factory=dict)
    set_point: dict[int, Megawatts] = field(default_factory=dict)
    stored_energy: dict[int, MegawattHours] = field(default_factory=dict)  # by battery
    storage_output: dict[int, Megawatts] = field(default_factory=dict)

    @property
    def has_points(self) -> bool:
        of_storage = self.stored_energy or self.storage_output
        return bool(self.generation or self.series or self.lmp or self.set_point or of_storage)

    @classmethod
    def of(cls, scan: Scan) -> "Readings":
        def stamped(points: Mapping[Key, Value]) -> dict[Key, tuple[float, Value]]:
            return {key: (scan.time, value) for key, value in points.items()}

        return cls(
            scan.time,
            stamped(scan.generation),
            stamped(scan.series),
            stamped(scan.branch_in_service),
            stamped(scan.generator_in_service),
            stamped(scan.rating),
            stamped(scan.lmp),
            stamped(scan.set_point),
            stamped(scan.stored_energy),
            stamped(scan.storage_output),
        )

    def absorb(self, news: "Readings") -> None:
        """An older reading never replaces a newer one. One of the same time is a correction."""
        self.as_of = max(self.as_of, news.as_of)
        _keep_newest(self.generation, news.generation)
        _keep_newest(self.series, news.series)
        _keep_newest(self.branch_in_service, news.branch_in_service)
        _keep_newest(self.generator_in_service, news.generator_in_service)
        _keep_newest(self.rating, news.rating)
        _keep_newest(self.lmp, news.lmp)
        _keep_newest(self.set_point, news.set_point)
        _keep_newest(self.stored_energy, news.stored_energy)
        _keep_newest(self.storage_output, news.storage_output)


@dataclass
class Doubt:
    """A point's last reading to be set aside."""

    time: float
    value: float  # MW; for a scan's stamp, the time again
    check: Check
    detail: str
    is_over: bool = False  # a later one is believed, so this is kept only until a run names it
    since: float = 0.0  # when the point first jumped
    imbalance: float | None = None  # MW before then; None if the balance cannot speak against it


@dataclass(frozen=True)
class Switch:
    """A status's last change, with the readings from before it."""

    time: float
    status: Status | None
    output: Megawatts | None = None  # of a unit


@dataclass
class Meter:
    """How a series' believed readings have behaved."""

    since: float  # when it first showed its present value
    repeats: int = 0  # of that value
    changes: int = 0  # in a row, up to that value
    witness: tuple[float, float] | None = None  # the generation and the imbalance then
    usual_move: float = 0.0  # MW in a minute
    moves: int = 0  # behind that mean


@dataclass(frozen=True)
class Balance:
    """MW, by the believed readings."""

    time: float
    generation: float
    load: float
    imbalance: float  # generation less net load
    is_usable: bool
    usual: float  # the imbalance's recent mean
    jitter: float = 0.0  # its mean change from scan to scan
    scans: int = 0  # behind that mean


@dataclass(frozen=True)
class Topology:
    """What telemetry reports of the grid, for just the rows where it is not as usual."""

    branches: dict[int, bool] = field(default_factory=dict)
    generators: dict[int, bool] = field(default_factory=dict)
    ratings: dict[int, float] = field(default_factory=dict)


@dataclass(frozen=True)
class LastRun:
    run_id: str
    as_of: float
    topology: Topology


@dataclass
class Detour:
    """A skip in the feed's time that may yet prove false."""

    start: float  # the last scan before it
    end: float  # the first after it
    state: "MarketState"  # as it would be with no skip
    returned_at: float | None = None  # the first of a row of scans dated inside it


@dataclass(frozen=True)
class PriceRow:
    """One interval of a `PriceRecord`, at as many of the points as were known by then."""

    recorded: Packed32
    model: Packed32
    spread: Packed32
    rises: Packed32
    operator: tuple[Packed32, ...] = ()  # by lead


@dataclass
class PriceHistory:
    """All that the model's own error is learned from. Keys are intervals' starts."""

    points: list[int] = field(default_factory=list)  # rows of the locations, as first seen
    rows: dict[int, PriceRow] = field(default_factory=dict)
    outputs: dict[int, dict[int, Megawatts]] = field(default_factory=dict)  # as each began
    stored_energy: dict[int, dict[int, MegawattHours]] = field(default_factory=dict)  # likewise
    # The operator's forecasts of intervals that have no row yet. By lead: (issued at, prices).
    operator: dict[int, dict[int, tuple[float, Packed32]]] = field(default_factory=dict)


@dataclass
class MarketState:
    readings: Readings | None = None
    scan_sent_at: float | None = None  # Kafka's timestamp of the scan that last advanced them
    set_aside: Readings | None = None  # dated too far ahead to believe yet
    held_times: list[float] = field(default_factory=list)  # of the first scans in that
    detours: list[Detour] = field(default_factory=list)
    expected: dict[str, dict[int, Expected]] = field(default_factory=dict)  # by series, then start
    revisions: dict[str, dict[int, Revision]] = field(default_factory=dict)  # likewise
    last_issued_at: float | None = None  # the newest among the forecasts received
    has_new_forecast: bool = False
    schedule: Schedule = field(default_factory=dict)
    last_scheduled_at: float | None = None  # the newest issue time among the schedules taken
    has_new_schedule: bool = False
    last_run: LastRun | None = None
    recent: dict[int, Readings] = field(default_factory=dict)  # prices, by interval
    scans: dict[int, dict[str, list[Megawatts]]] = field(default_factory=dict)  # and series
    learned: Packed | None = None  # from the intervals before those
    first_output_at: float | None = None  # when a unit was first read
    set_points_changed_at: float = 0.0
    scan_gaps: list[float] = field(default_factory=list)  # the last few, in seconds
    doubts: dict[str, dict[str, Doubt]] = field(default_factory=dict)  # by field, then id
    meters: dict[str, Meter] = field(default_factory=dict)  # by series
    balance: Balance | None = None
    prices: PriceHistory = field(default_factory=PriceHistory)
    has_event: bool = False  # a jump has been believed since the last run
    # Jumps believed only for being repeated, by field and then row: the readings before and after.
    repeated: dict[str, dict[int, tuple[Megawatts, Megawatts]]] = field(default_factory=dict)
    running_since: dict[int, float] = field(default_factory=dict)  # by fast-start generator
    switches: dict[str, dict[int, Switch]] = field(default_factory=dict)  # by field, then row

    def __post_init__(self) -> None:
        """The first release kept only each interval's last reading, beside its prices."""
        for start, readings in self.recent.items():
            for name, reading in readings.series.items():
                self.scans.setdefault(start, {}).setdefault(name, [reading])
            readings.series = {}
        self.recent = {start: one for start, one in self.recent.items() if one.lmp}


def _keep_newest(
    known: dict[Key, tuple[float, Value]], news: Mapping[Key, tuple[float, Value]]
) -> None:
    for key, reading in news.items():
        if key not in known or known[key][0] <= reading[0]:
            known[key] = reading
