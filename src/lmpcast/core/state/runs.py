"""Whether a run is due, and what it would be run on."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from lmpcast.core.digest import digest
from lmpcast.core.settings.setup import Setup
from lmpcast.core.state.conditions import ConditionsAhead
from lmpcast.core.state.devices import device_state
from lmpcast.core.state.first_dispatch import FirstDispatch, first_dispatch
from lmpcast.core.state.learning import learned_through
from lmpcast.core.state.model import Doubt, LastRun, MarketState, Readings, Status, Topology
from lmpcast.core.state.prices import PriceInputs, price_inputs
from lmpcast.core.state.scans import revisions_of
from lmpcast.engine.arrays import Bools, Floats
from lmpcast.engine.errors import InputError
from lmpcast.engine.market.block import DeviceState
from lmpcast.engine.market.conditions import Conditions
from lmpcast.engine.scenarios.learning import Learned
from lmpcast.engine.scenarios.series import Outlook
from lmpcast.formats.learned_npz import pack
from lmpcast.formats.times import format_time, next_boundary
from lmpcast.formats.wording import some


class NoRunError(InputError):
    """An input without which no interval can be forecast has not come yet."""


@dataclass(frozen=True)
class Quality:
    """What a reader should know before trusting a run. Units are table rows."""

    forecast_issued_at: float  # the newest among those used
    schedule_issued_at: float | None
    missing_series: tuple[str, ...]  # whose forecast ends before the horizon does
    stale_series: tuple[str, ...]
    stale_generators: tuple[int, ...]
    estimated_generators: tuple[int, ...]  # in service, but never measured
    stale_storage: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class RunInputs:
    run_id: str  # a digest of the market's setup, and of what follows
    as_of: float
    outlook: Outlook
    generation: Floats  # (generators,) NaN where never measured
    topology: Topology
    conditions: tuple[Conditions, ...]  # one for each interval
    quality: Quality
    first_dispatch: FirstDispatch | None
    learned: Learned | None  # with the conditional model, from the intervals before all those
    set_aside: tuple[tuple[str, str, Doubt], ...]  # since the last run: the field, the id and why
    prices: PriceInputs | None = None
    devices: DeviceState = field(default_factory=DeviceState)

    @property
    def all_conditions(self) -> tuple[Conditions, ...]:
        """Of every interval that is dispatched, published or not."""
        first = self.first_dispatch
        return self.conditions if first is None else (first.conditions, *self.conditions)

    @property
    def start_mw(self) -> Floats:
        """Where the units' ramps start."""
        if (first := self.first_dispatch) is None:
            return self.generation
        return np.where(np.isnan(first.set_point), self.generation, first.set_point)

    @property
    def ramp_left(self) -> Floats | None:
        return None if self.first_dispatch is None else self.first_dispatch.ramp_left


def run_inputs(state: MarketState, setup: Setup) -> RunInputs:
    """The horizon ends early at the first interval for which any series has no forecast."""
    if (readings := state.readings) is None:
        if state.set_aside is None:
            raise NoRunError("no telemetry has come yet")
        held = format_time(state.set_aside.as_of)
        raise NoRunError(f"no forecast or second scan vouches for the telemetry of {held}")
    outlook, issued_at, missing = _outlook(state, setup, readings.as_of)
    generation = np.full(len(setup.ids.generators), np.nan)
    for row, (_, megawatts) in readings.generation.items():
        generation[row] = megawatts
    current = outlook.starts[0] - setup.settings.interval_seconds
    coming = ConditionsAhead(state.schedule, readings, setup, current, outlook.starts[-1])
    present, *ahead = coming.conditions([current, *outlook.starts])
    conditions, first = tuple(ahead), first_dispatch(state, setup, current, present)
    running = setup.market.under(conditions[0]).units.committed
    oldest, stored = readings.as_of - setup.settings.run.stale_after_seconds, readings.stored_energy
    quality = Quality(
        issued_at,
        coming.issued_at,
        missing,
        *_stale(readings, running, oldest),
        tuple(np.flatnonzero(running & np.isnan(generation)).tolist()),
        tuple(row for row, (time, _) in sorted(stored.items()) if time < oldest),
    )
    facts = (readings.as_of, outlook, generation, _topology(readings, setup), conditions, quality)
    start = current if first else outlook.starts[0]
    learned = _learned(state, setup, start)
    devices = device_state(state, setup, start, stored, first.set_point if first else None)
    doubts = tuple(
        (name, item, replace(doubt))
        for name, by_id in sorted(state.doubts.items())
        for item, doubt in sorted(by_id.items())
    )
    # Those that are over depend on when the last run was made, and change nothing.
    lasting = [one for one in doubts if not one[2].is_over and one[0] != "time"]
    prices = price_inputs(state, setup, outlook.starts)
    known = first, learned and pack(learned), lasting, prices, devices
    run_id = digest(setup.fingerprint, facts, *known)
    return RunInputs(run_id, *facts, first, learned, doubts, prices, devices)


def due_run(state: MarketState, setup: Setup) -> RunInputs | None:
    """The run to make now, if any. NoRunError if one is due but an input is lacking."""
    last = state.last_run
    if last is None or state.readings is None or state.has_new_forecast:
        return run_inputs(state, setup)
    advance = state.readings.as_of - last.as_of
    is_early = 0 < advance < setup.settings.run.cadence_seconds
    if (
        is_early
        and not (state.has_new_schedule or state.has_event)
        and _topology(state.readings, setup) == last.topology
    ):
        return None
    # With no advance at all, this is a schedule, the rest of a scan, or a correction.
    inputs = run_inputs(state, setup)
    return None if inputs.run_id == last.run_id else inputs


def record_run(state: MarketState, inputs: RunInputs) -> None:
    state.last_run = LastRun(inputs.run_id, inputs.as_of, inputs.topology)
    state.has_new_forecast = state.has_new_schedule = state.has_event = False
    state.doubts = {
        name: lasting
        for name, by_id in state.doubts.items()
        if (lasting := {item: doubt for item, doubt in by_id.items() if not doubt.is_over})
    }


def coming_conditions(state: MarketState, setup: Setup) -> tuple[Conditions, ...]:
    """Over the horizon, whether or not a forecast covers it; none before the first scan."""
    if state.readings is None:
        return ()
    starts = _horizon(state.readings.as_of, setup)
    coming = ConditionsAhead(state.schedule, state.readings, setup, starts[0], starts[-1])
    return coming.conditions(starts)


def _learned(state: MarketState, setup: Setup, first: int) -> Learned | None:
    if setup.settings.uncertainty.model != "conditional":
        return None
    step = setup.settings.interval_seconds
    return learned_through(state, setup, first - step) or Learned.nothing(len(setup.series), step)


def _horizon(as_of: float, setup: Setup) -> range:
    step = setup.settings.interval_seconds
    first = next_boundary(as_of, step)
    return range(first, first + setup.settings.horizon * step, step)


def _topology(readings: Readings, setup: Setup) -> Topology:
    case = setup.market.case
    return Topology(
        _switched(readings.branch_in_service, case.branches.in_service),
        _switched(readings.generator_in_service, setup.usually_available),
        {row: mw for row, (_, mw) in sorted(readings.rating.items()) if mw is not None},
    )


def _outlook(
    state: MarketState, setup: Setup, as_of: float
) -> tuple[Outlook, float, tuple[str, ...]]:
    """With the newest issue time, and the series that cut the horizon short."""
    settings, horizon = setup.settings, _horizon(as_of, setup)
    known = {name: state.expected.get(name, {}) for name in settings.series_names}
    starts: list[int] = []
    missing: tuple[str, ...] = ()
    for start in horizon:
        if missing := tuple(name for name in known if start not in known[name]):
            break
        starts.append(start)
    if not starts:
        names = some([repr(name) for name in missing])
        raise NoRunError(f"no forecast of {names} for the interval at {format_time(horizon[0])}")
    table = np.array([[series[start] for series in known.values()] for start in starts])
    issued_at, mean, std, smooth = np.moveaxis(table, 2, 0).copy()
    revision = np.array([revisions_of(state, setup, start) for start in starts])
    return Outlook(tuple(starts), mean, std, smooth, revision), float(issued_at.max()), missing


def _stale(
    readings: Readings, running: Bools, oldest: float
) -> tuple[tuple[str, ...], tuple[int, ...]]:
    series = [name for name, (time, _) in readings.series.items() if time < oldest]
    units = [row for row, (time, _) in readings.generation.items() if time < oldest]
    return tuple(sorted(series)), tuple(row for row in sorted(units) if running[row])


def _switched(statuses: Mapping[int, Status], usual: Bools) -> dict[int, bool]:
    return {row: status for row, (_, status) in sorted(statuses.items()) if status != usual[row]}
