"""Whether a run is due, and what it would be run on."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lmpcast.engine.arrays import Bools, Floats
from lmpcast.engine.errors import InputError
from lmpcast.engine.market.conditions import Conditions
from lmpcast.engine.scenarios.learning import Learned
from lmpcast.engine.scenarios.packing import pack
from lmpcast.engine.scenarios.series import Outlook
from lmpcast.streamer.digest import digest
from lmpcast.streamer.settings.setup import Setup
from lmpcast.streamer.state.conditions import Prospect
from lmpcast.streamer.state.lessons import learned_through
from lmpcast.streamer.state.model import LastRun, MarketState, Readings, Status, Topology
from lmpcast.streamer.times import format_time, next_boundary
from lmpcast.streamer.wording import some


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


@dataclass(frozen=True, eq=False)
class RunInputs:
    run_id: str  # a digest of the rest and of the market's setup
    as_of: float
    outlook: Outlook
    generation: Floats  # (generators,) NaN where never measured
    topology: Topology
    conditions: tuple[Conditions, ...]  # one for each interval
    quality: Quality
    learned: Learned | None  # with the conditional model


def run_inputs(state: MarketState, setup: Setup) -> RunInputs:
    """The horizon ends early at the first interval for which any series has no forecast."""
    if (readings := state.readings) is None:
        if state.set_aside is None:
            raise NoRunError("no telemetry has come yet")
        raise NoRunError(
            f"no forecast reaches the telemetry of {format_time(state.set_aside.as_of)}"
        )
    outlook, issued_at, missing = _outlook(state, setup, readings.as_of)
    generation = np.full(len(setup.ids.generators), np.nan)
    for row, (_, megawatts) in readings.generation.items():
        generation[row] = megawatts
    prospect = Prospect(state.schedule, readings, setup, outlook.starts[-1])
    conditions = prospect.conditions(outlook.starts)
    running = setup.market.under(conditions[0]).units.committed
    quality = Quality(
        issued_at,
        prospect.issued_at,
        missing,
        *_stale(readings, running, setup.settings.run.stale_after_seconds),
        tuple(np.flatnonzero(running & np.isnan(generation)).tolist()),
    )
    facts = (readings.as_of, outlook, generation, _topology(readings, setup), conditions, quality)
    learned = _learned(state, setup, outlook.starts[0])
    return RunInputs(digest(setup.fingerprint, facts, learned and pack(learned)), *facts, learned)


def due_run(state: MarketState, setup: Setup) -> RunInputs | None:
    """The run to make now, if any. NoRunError if one is due but an input is lacking."""
    last = state.last_run
    if last is None or state.readings is None or state.has_new_forecast:
        return run_inputs(state, setup)
    advance = state.readings.as_of - last.as_of
    is_early = 0 < advance < setup.settings.run.cadence_seconds
    if (
        is_early
        and not state.has_new_schedule
        and _topology(state.readings, setup) == last.topology
    ):
        return None
    # With no advance at all, this is a schedule, the rest of a scan, or a correction.
    inputs = run_inputs(state, setup)
    return None if inputs.run_id == last.run_id else inputs


def record_run(state: MarketState, inputs: RunInputs) -> None:
    state.last_run = LastRun(inputs.run_id, inputs.as_of, inputs.topology)
    state.has_new_forecast = state.has_new_schedule = False


def coming_conditions(state: MarketState, setup: Setup) -> tuple[Conditions, ...]:
    """Over the horizon, whether or not a forecast covers it; none before the first scan."""
    if state.readings is None:
        return ()
    starts = _horizon(state.readings.as_of, setup)
    return Prospect(state.schedule, state.readings, setup, starts[-1]).conditions(starts)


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
        _switched(readings.generator_in_service, case.generators.in_service),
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
    return Outlook(tuple(starts), mean, std, smooth), float(issued_at.max()), missing


def _stale(
    readings: Readings, running: Bools, stale_after: float
) -> tuple[tuple[str, ...], tuple[int, ...]]:
    oldest = readings.as_of - stale_after
    series = [name for name, (time, _) in readings.series.items() if time < oldest]
    units = [row for row, (time, _) in readings.generation.items() if time < oldest]
    return tuple(sorted(series)), tuple(row for row in sorted(units) if running[row])


def _switched(statuses: Mapping[int, Status], usual: Bools) -> dict[int, bool]:
    return {row: status for row, (_, status) in sorted(statuses.items()) if status != usual[row]}
