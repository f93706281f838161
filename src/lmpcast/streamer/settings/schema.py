"""Every key of the market file, with its type, range and default."""

from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    field_validator,
    model_validator,
)

from lmpcast.engine.forecast.request import Budget, Report
from lmpcast.streamer.settings.bounds import DEFAULT_MEMORY_MB, MAX_HORIZON, MAX_THREADS
from lmpcast.streamer.settings.ids import id_text
from lmpcast.streamer.times import find_zone
from lmpcast.streamer.wording import nearest, shown

_MINUTES_A_DAY = 1440


def _topic_safe(text: str) -> str:
    allowed = text.isascii() and all(char.isalnum() or char in "._-" for char in text)
    if not (allowed and text.strip(".") and len(text) <= 200):
        raise ValueError(f"{shown(text)} should be 1 to 200 letters, digits, '.', '_' or '-'")
    return text


Id = Annotated[str, BeforeValidator(id_text)]
Pair = Annotated[list[Id], Field(min_length=2, max_length=2)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
TopicName = Annotated[str, AfterValidator(_topic_safe)]


class Table(BaseModel):
    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        for key in data if isinstance(data, dict) else ():
            if key not in cls.model_fields:
                hint = f"the nearest known key is {shown(nearest(key, cls.model_fields))}"
                if home := _home_of(key):
                    hint += f", and {shown(key)} belongs {home}"
                raise ValueError(f"unknown key {shown(key)}; {hint}")
        return data


class Penalties(Table):
    balance: Positive = 5000.0
    line: Positive = 2000.0


class Generators(Table):
    ramp_share_per_minute: Positive = 0.01
    ramp_rates: dict[str, NonNegative] = {}


class Lines(Table):
    use_case_limits: bool = True
    case_limit_scale: Positive = 1.0
    limits: dict[str, Annotated[float, Field(gt=0, allow_inf_nan=True)]] = {}


class Uncertainty(Table):
    model: Literal["independent"] = "independent"

    @field_validator("model", mode="before")
    @classmethod
    def _refuse_conditional(cls, model: Any) -> Any:
        if model == "conditional":
            raise ValueError("'conditional' is not available in this release; use 'independent'")
        return model


class Watch(Table):
    buses: list[Id] = []
    lines: list[Id] = []
    generators: list[Id] = []
    bus_pairs: list[Pair] = []
    line_pairs: list[Pair] = []

    @model_validator(mode="before")
    @classmethod
    def _call_branches_lines(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        usual = {"branches": "lines", "branch_pairs": "line_pairs"}
        keys = [usual.get(key, key) for key in map(str, data)]
        _refuse_repeats(keys, "key")
        return dict(zip(keys, data.values(), strict=True))


class Output(Table):
    quantiles: list[Annotated[float, Field(gt=0, lt=1)]] = Field(
        default=list(Report.quantiles), min_length=1, max_length=99
    )
    price_thresholds: list[float] = Field(default=list(Report.price_thresholds), max_length=20)
    patterns: int = Field(default=Report.patterns, ge=0, le=1000)
    all_flows: bool = Report.all_flows
    format: Literal["msgpack", "json"] = "msgpack"
    compression: Literal["none", "gzip", "snappy", "lz4", "zstd"] = "none"
    max_message_bytes: int = Field(default=1_000_000, ge=4096)


class Topics(Table):
    """`MarketFile.topics` has all five filled in."""

    telemetry: TopicName
    netload: TopicName
    forecast: TopicName
    rejected: TopicName
    state: TopicName

    @property
    def names(self) -> list[str]:
        return list(self.model_dump().values())

    @model_validator(mode="after")
    def _keep_apart(self) -> Self:
        _refuse_repeats(self.names, "topic")
        return self


class Run(Table):
    cadence_seconds: NonNegative = 60.0
    target_error: Positive | None = None
    deadline_seconds: Positive | None = None
    stale_after_seconds: Positive = 900.0
    max_jump_seconds: Positive = 3600.0
    threads: int = Field(default=1, ge=1, le=MAX_THREADS)


class DictionarySettings(Table):
    memory_mb: Positive = DEFAULT_MEMORY_MB


class SeriesSettings(Table):
    name: str = Field(min_length=1)
    kind: Literal["load", "renewable"]
    bus: Id | None = None
    area: int | None = None
    zone: int | None = None
    buses: dict[str, NonNegative] | None = None
    bus_noise: NonNegative = 0.0

    @model_validator(mode="before")
    @classmethod
    def _pair_buses_with_weights(cls, data: Any) -> Any:
        """`buses = [1, 2]` with `weights = [3, 1]` is short for `buses = {1 = 3, 2 = 1}`."""
        if not (isinstance(data, dict) and isinstance(data.get("buses"), list)):
            return data
        rest = dict(data)
        buses = [id_text(bus) for bus in rest.pop("buses")]
        weights = rest.pop("weights", [1.0] * len(buses))
        if not isinstance(weights, list) or len(weights) != len(buses):
            raise ValueError(f"weights should list one number for each of the {len(buses)} buses")
        _refuse_repeats(buses, "bus")
        return rest | {"buses": dict(zip(buses, weights, strict=True))}

    @model_validator(mode="after")
    def _have_one_place(self) -> Self:
        places = [key for key in ("bus", "area", "zone", "buses") if getattr(self, key) is not None]
        if len(places) > 1:
            raise ValueError(f"a series has one place, but this one has {' and '.join(places)}")
        return self


class MarketFile(Table):
    name: TopicName
    case: str = Field(min_length=1)
    interval_minutes: int = Field(default=5, ge=1)
    horizon: int = Field(default=12, ge=1, le=MAX_HORIZON)
    samples: int = Field(default=Budget.samples, ge=1)
    seed: int = Field(default=1, ge=0, lt=2**63)
    timezone: str | None = None
    penalties: Penalties = Field(default_factory=Penalties)
    generators: Generators = Field(default_factory=Generators)
    lines: Lines = Field(default_factory=Lines)
    uncertainty: Uncertainty = Field(default_factory=Uncertainty)
    watch: Watch = Field(default_factory=Watch)
    output: Output = Field(default_factory=Output)
    topics: Topics
    run: Run = Field(default_factory=Run)
    dictionary: DictionarySettings = Field(default_factory=DictionarySettings)
    series: list[SeriesSettings] = Field(
        default_factory=lambda: [SeriesSettings(name="load", kind="load")], min_length=1
    )

    @property
    def interval_seconds(self) -> int:
        return 60 * self.interval_minutes

    @property
    def series_names(self) -> list[str]:
        return [series.name for series in self.series]

    @property
    def zone(self) -> ZoneInfo | None:
        return None if self.timezone is None else find_zone(self.timezone)

    @model_validator(mode="before")
    @classmethod
    def _name_topics(cls, data: Any) -> Any:
        chosen = data.get("topics", {})
        if not isinstance(chosen, dict):
            return data
        usual = {role: f"{data.get('name')}.{role}" for role in Topics.model_fields}
        return data | {"topics": usual | chosen}

    @field_validator("interval_minutes")
    @classmethod
    def _divide_a_day(cls, minutes: int) -> int:
        if _MINUTES_A_DAY % minutes:
            raise ValueError(f"a day is not a whole number of {minutes}-minute intervals")
        return minutes

    @field_validator("timezone")
    @classmethod
    def _know_zone(cls, name: str) -> str:
        return find_zone(name).key

    @field_validator("series")
    @classmethod
    def _name_series_apart(cls, series: list[SeriesSettings]) -> list[SeriesSettings]:
        _refuse_repeats([one.name for one in series], "name")
        return series


def _refuse_repeats(names: list[str], noun: str) -> None:
    seen: set[str] = set()
    for name in names:
        if name in seen:
            raise ValueError(f"the {noun} {shown(name)} is given twice")
        seen.add(name)


def _home_of(key: str) -> str | None:
    """Where a key that was put in the wrong table should go."""
    if key in MarketFile.model_fields:
        return "at the top, before any [table]"
    for name, field in MarketFile.model_fields.items():
        if key in getattr(field.annotation, "model_fields", ()):
            return f"under [{name}]"
    return None
