"""A market folder for a packaged case, and the scans of a grid that differs from that case.

    grid = write_hidden_grid(folder, seed=2, events=[Event(Kind.OPEN_BRANCH, 12, 40)])
    scores = score(grid)  # in hidden_grid_scores.py

No status, rating or schedule tells of what is hidden. Interval 0 starts at `AT`.
"""

import json
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from lmpcast.core.settings.setup import load_setup
from tests.support.hidden_truth import Event, Kind, Point, TrueGrid
from tests.support.markets import after, scan
from tests.support.true_operator import BALANCE_PENALTY, LINE_PENALTY, DcGrid, NoSolutionError

__all__ = ["AS_TOLD", "USUAL_EVENTS", "Event", "HiddenGrid", "Kind", "Options", "write_hidden_grid"]

HORIZON, MINUTES = 12, 5
USUAL_EVENTS = (
    Event(Kind.OPEN_BRANCH, 12),
    Event(Kind.UNAVAILABLE_GENERATOR, 12),
    Event(Kind.LOWER_LIMIT, 12, 72),
)
AS_TOLD = {"events": (), "share_error": 0.0, "share_drift": 0.0, "reactance_error": 0.0}

_MOST_DRAWS = 300
_RECOVERY = 8  # intervals after an event starts or ends, in which a limit may be broken
_HIGHEST_PRICE = 500.0  # $/MWh, so that no one spike decides a score
_SWING, _SWING_INTERVALS = 0.06, 144  # of the forecast, as a share of the case's load
_LOAD_STEP, _LOAD_KEPT = 0.0015, 0.97  # of the load's error, as a share of the forecast
_LOAD_STD = _LOAD_STEP / (1 - _LOAD_KEPT**2) ** 0.5
_TRUTH, _PLACES, _NOISE = range(3)  # random streams, so that the meters do not change the truth


@dataclass(frozen=True)
class Options:
    """Errors and noises are deviations, as shares of the true value."""

    case: str = "pglib:case118_ieee"
    seed: int = 0
    intervals: int = 108
    load_level: float = 0.87  # the mean share of the case's load

    events: tuple[Event, ...] = USUAL_EVENTS
    share_error: float = 0.1  # of each bus's share of the load, with a tilt across the grid on top
    share_drift: float = 0.002  # in an interval
    reactance_error: float = 0.05
    is_ac: bool = False

    scans_per_interval: int = 1
    metered: float = 0.7  # the share of the branches; unless it is 0, all that bind are added
    priced: float = 1 / 3  # the share of the buses
    load_metered: float = 0.0  # the share of the loaded buses that send `bus_load`
    shadow_prices: bool = True
    flow_noise: float = 0.002  # also of `bus_load`; each has that share of 100 MW on top
    output_noise: float = 0.0
    load_noise: float = 0.0

    losses: bool = False  # the market file has them, and on the AC grid the operator prices them
    samples: int = 300
    settings: str = ""  # further tables for the market file


@dataclass(frozen=True, eq=False)
class HiddenGrid:
    """The tables are the truth at each interval's end, by interval and then by row of the case."""

    folder: Path
    options: Options
    events: tuple[Event, ...]
    scans: list[dict]  # in time order; each interval's last is at its end
    metered: np.ndarray  # rows of the branches
    priced: np.ndarray  # rows of the buses
    reactance: np.ndarray
    load: np.ndarray
    dispatch: np.ndarray
    flow: np.ndarray
    lmp: np.ndarray
    shadow_price: np.ndarray

    def scans_of(self, interval):
        each = self.options.scans_per_interval
        return self.scans[interval * each : (interval + 1) * each]

    def event(self, kind):
        return next(one for one in self.events if one.kind == kind)


def write_hidden_grid(folder, **given):
    """Write market.toml, forecast.csv and scans.json. `given` are fields of `Options`."""
    folder, options = Path(folder), Options(**given)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "market.toml").write_text(_market_file(options))
    market = load_setup(str(folder)).market
    random = np.random.default_rng([options.seed, _TRUTH])
    forecast = _forecast(market.case, options, random)
    rows = (
        f"{after(MINUTES * interval)},load,{mw:.2f},{_LOAD_STD * mw:.2f}"
        for interval, mw in enumerate(forecast)
    )
    (folder / "forecast.csv").write_text("\n".join(["interval_start,series,mean,std", *rows]))

    true, events, loads, steps = _feasible_truth(market, options, forecast[:-HORIZON], random)
    shadow_price = np.array([step.cleared.shadow_price for step in steps])
    meters = _Meters(market.case, options, shadow_price.any(axis=0))
    scans = [one for interval, step in enumerate(steps) for one in meters.scans(interval, step)]
    (folder / "scans.json").write_text("".join(json.dumps(one) + "\n" for one in scans))
    seen = loads, steps, meters.metered, meters.priced
    return HiddenGrid(
        folder=folder,
        options=options,
        events=tuple(replace(one, shows_at=true.first_shown(one, events, *seen)) for one in events),
        scans=scans,
        metered=meters.metered,
        priced=meters.priced,
        reactance=true.grid.case.branches.reactance,
        load=np.array([step.closing.load for step in steps]),
        dispatch=np.array([step.closing.output for step in steps]),
        flow=np.array([step.closing.flow for step in steps]),
        lmp=np.array([step.cleared.lmp for step in steps]),
        shadow_price=shadow_price,
    )


def _market_file(options):
    lines = [
        'name = "hidden"',
        f'case = "{options.case}"',
        f"interval_minutes = {MINUTES}",
        f"horizon = {HORIZON}",
        f"samples = {options.samples}",
        f"[penalties]\nbalance = {BALANCE_PENALTY}\nline = {LINE_PENALTY}",
        "[generators]\nramp_share_per_minute = 0.02",
        "[output]\nall_flows = true",
        '[losses]\nmodel = "quadratic"' * options.losses,
        options.settings,
    ]
    return "\n".join(lines) + "\n"


def _forecast(case, options, random):
    turns = np.arange(options.intervals + HORIZON) / _SWING_INTERVALS + random.random()
    return case.buses.load.sum() * (options.load_level + _SWING * np.sin(2 * np.pi * turns))


def _feasible_truth(market, options, forecast, random):
    """Draw what is hidden until the grid can carry the load."""
    for _ in range(_MOST_DRAWS):
        loads = _loads(market.case, options, forecast, random)
        lines = market.case.branches
        off = np.exp(options.reactance_error * random.standard_normal(len(lines.reactance)))
        case = replace(market.case, branches=replace(lines, reactance=lines.reactance * off))
        try:
            # The DC grid is far quicker, so it goes first in any case.
            true = TrueGrid(market, DcGrid(case), prices_losses=False)
            events = true.placed(options.events, loads, random)
            steps = _played(true, loads, events)
            if options.is_ac:
                from tests.support.ac_grid import AcGrid  # pandapower takes seconds to import

                true = TrueGrid(market, AcGrid(case, options.case), options.losses)
                steps = _played(true, loads, events)
        except NoSolutionError as error:
            last_cause = error
        else:
            return true, events, loads, steps
    raise NoSolutionError(f"no draw suits {options.case}; in the last, {last_cause}")


def _played(true, loads, events):
    changes = [at for one in events for at in (one.start, one.end) if at is not None]
    steps = []
    for interval, step in enumerate(true.play(loads, events)):
        is_strained = step.cleared.violation > 1e-6 or step.cleared.lmp.max() > _HIGHEST_PRICE
        if is_strained and not any(0 <= interval - at < _RECOVERY for at in changes):
            raise NoSolutionError(f"interval {interval} breaks a limit or has a price spike")
        steps.append(step)
    return steps


def _loads(case, options, forecast, random):
    """Return (intervals, buses) MW."""
    error, buses = _LOAD_STEP * random.standard_normal(len(forecast)), len(case.buses.load)
    for interval in range(1, len(error)):
        error[interval] += _LOAD_KEPT * error[interval - 1]
    tilt = random.choice([-0.6, 0.6]) * np.linspace(-1, 1, buses)
    off = options.share_error * (random.standard_normal(buses) + tilt)
    drift = options.share_drift * random.standard_normal((len(forecast), buses)).cumsum(axis=0)
    shares = case.buses.load * np.exp(off + drift)
    return shares * (forecast * (1 + error) / shares.sum(axis=1))[:, None]


class _Meters:
    def __init__(self, case, options, ever_binds):
        self._options, self._buses = options, case.buses.number
        places = np.random.default_rng([options.seed, _PLACES])

        def some(rows, share):
            return np.sort(places.permutation(rows)[: round(share * len(rows))])

        self.metered = some(np.arange(len(ever_binds)), options.metered)
        if options.metered:
            self.metered = np.union1d(self.metered, np.flatnonzero(ever_binds))
        self.priced = some(np.arange(len(self._buses)), options.priced)
        self._loaded = some(np.flatnonzero(case.buses.load), options.load_metered)
        self._random = np.random.default_rng([options.seed, _NOISE])

    def scans(self, interval, step):
        """Outputs, loads and flows move in a straight line, and the prices stay."""
        each = self._options.scans_per_interval
        for share in np.arange(1, each + 1) / each:
            ends = zip(step.opening, step.closing, strict=True)
            point = Point(*((1 - share) * first + share * last for first, last in ends))
            yield scan(round(MINUTES * (interval + share), 9), **self._read(point, step.cleared))

    def _read(self, point, cleared):
        options, buses = self._options, self._buses
        output = self._noisy(point.output, options.output_noise)
        flow = self._noisy(point.flow, options.flow_noise, 100.0)
        load = self._noisy(point.load, options.flow_noise, 100.0)
        fields = {
            "generation": _by_id(np.arange(len(output)) + 1, output),
            "series": _by_id(
                ["load"], self._noisy(point.load.sum(keepdims=True), options.load_noise)
            ),
            "lmp": _by_id(buses[self.priced], cleared.lmp[self.priced], 2),
            "flow": _by_id(self.metered + 1, flow[self.metered]),
            "bus_load": _by_id(buses[self._loaded], load[self._loaded]),
        }
        fields = {name: points for name, points in fields.items() if points}
        if options.shadow_prices:
            binding = np.flatnonzero(cleared.shadow_price)
            fields["shadow_price"] = _by_id(binding + 1, cleared.shadow_price[binding], 4)
        return fields

    def _noisy(self, mw, share, floor=0.0):
        return mw + share * (np.abs(mw) + floor) * self._random.standard_normal(len(mw))


def _by_id(ids, values, decimals=3):
    return dict(zip(map(str, ids), (values.round(decimals) + 0.0).tolist(), strict=True))
