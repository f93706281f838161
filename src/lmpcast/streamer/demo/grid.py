"""A simulated grid that moves in continuous time, and the SCADA scans of it.

It shares the dispatch with the daemon, but no model of net load and no notion of what a reading
means. So if the daemon is wrong about either, the two disagree.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmpcast.core.messages.codec import Message
from lmpcast.core.messages.inputs import telemetry_message
from lmpcast.core.settings.setup import Setup
from lmpcast.engine.arrays import Floats, Ints
from lmpcast.formats.numbers import number, numbers
from lmpcast.formats.tables.forecasts import Block
from lmpcast.streamer.demo.control import Dispatch, Operator
from lmpcast.streamer.demo.event import Event
from lmpcast.streamer.demo.flows import flows_between
from lmpcast.streamer.demo.laps import Laps, interval_holding
from lmpcast.streamer.demo.net_load import FLOW_METERS, METERS, NetLoad, normals

SCAN_SECONDS = 4
_METER_DECIMALS = 2  # of a MW
_FLOW_METER_MW = 50.0  # a flow's meter is as noisy as if it read this much more
_KEPT_INTERVALS = 3  # so that a caller may ask for the next interval's prices, and scan on


class Instant(NamedTuple):
    """True values, in MW."""

    generation: Floats
    series: Floats


@dataclass(frozen=True, eq=False)
class _Interval:
    start: Dispatch
    end: Dispatch
    series: Floats  # (seconds, series) MW
    prices: Message


class MovingGrid:
    """It stands at `start`, a boundary, and runs forward as it is asked about later times.

    `meter_noise` is the std of a load's meter, as a share of its reading. The meters of units and
    renewables, and those of flows, have twice that. If some branches are `metered`, the scans also
    have their flows and the shadow prices. Nothing depends on which times were asked about before.
    """

    def __init__(
        self,
        setup: Setup,
        blocks: Sequence[Block],
        start: int,
        *,
        seed: int = 0,
        meter_noise: float = 0.001,
        set_points: bool = False,
        metered: Ints | None = None,
        event: Event | None = None,
    ) -> None:
        self._setup, self._step = setup, setup.settings.interval_seconds
        if start % self._step:
            raise ValueError(f"no interval starts at {start}")
        self._seed, self._sends_set_points = seed, set_points
        self._laps, self._net_load = Laps(setup, blocks), NetLoad(setup, seed)
        self._operator = Operator(setup, event)
        self._metered, self._flow_noise = metered, 2 * meter_noise
        self._metered_ids = [] if metered is None else setup.ids.branches.of(metered)
        is_load = np.append(np.zeros(len(setup.ids.generators), bool), self._net_load.is_load)
        self._meter_noise = meter_noise * np.where(is_load, 1, 2)
        first = self._operator.dispatch(self._net_load.first(start, self._laps.before(start)), None)
        # The interval that ends at `start` stands still.
        still = np.tile(first.loads.series, (self._step + 1, 1))
        self._recent = deque([_Interval(first, first, still, self._prices(first))], _KEPT_INTERVALS)

    def dispatch(self, start: int) -> Dispatch:
        """Of the interval that starts then: its true prices, and the loads at its end."""
        return self._interval(start).end

    def truth(self, time: float) -> Instant:
        return self._moment(time)[0]

    def flows(self, time: float) -> Floats:
        """Return each branch's true MW at its from-bus."""
        interval = self._interval(interval_holding(time, self._step))
        instant, share, swings = self._moment(time)
        swing = self._net_load.at_buses(swings)
        return flows_between(interval.start, interval.end, share, instant.generation, swing)

    def _moment(self, time: float) -> tuple[Instant, float, Floats]:
        """Also return the share of the interval gone, and each series' MW off a straight line."""
        start = interval_holding(time, self._step)
        interval, seconds = self._interval(start), time - start
        path, whole, share = (
            interval.series,
            min(int(seconds), self._step - 1),
            seconds / self._step,
        )
        series = path[whole] + (seconds - whole) * (path[whole + 1] - path[whole])
        swings = series - (1 - share) * path[0] - share * path[-1]
        swing = float(self._net_load.sign @ swings)
        outputs = self._operator.outputs(interval.start, interval.end, share, series, swing)
        return Instant(outputs, series), share, swings

    def scan(self, time: float) -> Message:
        """The interval that holds `time`, or ends at it, gives the prices and the set points.
        Its scans share one `lmp` dict."""
        interval = self._interval(interval_holding(time, self._step))
        values, units = np.concatenate(self.truth(time)), self._setup.ids.generators.ids
        values *= 1 + self._meter_noise * normals(self._seed, METERS, time, len(values))
        readings = (values.round(_METER_DECIMALS) + 0.0).tolist()
        points = {
            "generation": dict(zip(units, readings[: len(units)], strict=True)),
            "series": dict(zip(self._setup.series_ids.ids, readings[len(units) :], strict=True)),
            "lmp": interval.prices,
        }
        if batteries := self._setup.ids.storage.ids:
            start, end = interval.start, interval.end
            share = 1 - (end.loads.time - time) / self._step
            for name, first, last in (
                ("storage_output", start.storage_output, end.storage_output),
                ("stored_energy", start.devices.stored_energy, end.devices.stored_energy),
            ):
                between = np.average(np.array([first, last]), 0, [1 - share, share])
                points[name] = dict(zip(batteries, numbers(between), strict=True))
        if self._sends_set_points:
            points["set_point"] = dict(zip(units, numbers(interval.end.base_points), strict=True))
        if self._metered is not None:
            prices, limits = interval.end.shadow_prices, self._setup.limit_ids
            points["flow"] = self._flow_readings(time, self._metered)
            points["shadow_price"] = {limits.name(at): number(one) for at, one in prices.items()}
        return telemetry_message(time, **points)

    def _flow_readings(self, time: float, metered: Ints) -> Message:
        flows = self.flows(time)[metered]
        noise = self._flow_noise * normals(self._seed, FLOW_METERS, time, len(flows))
        readings = (flows + noise * (np.abs(flows) + _FLOW_METER_MW)).round(_METER_DECIMALS) + 0.0
        return dict(zip(self._metered_ids, readings.tolist(), strict=True))

    def _interval(self, start: int) -> _Interval:
        while (last := self._recent[-1].end).loads.time <= start:
            loads = self._net_load.after(last.loads, self._laps.at(last.loads.time))
            end = self._operator.dispatch(loads, last)
            series = self._net_load.between(last.loads, loads)
            self._recent.append(_Interval(last, end, series, self._prices(end)))
        for interval in self._recent:
            if interval.end.loads.time == start + self._step:
                return interval
        raise ValueError(f"the grid has moved on from {start}, or no interval starts then")

    def _prices(self, dispatch: Dispatch) -> Message:
        by_bus = zip(self._setup.ids.buses.ids, numbers(dispatch.lmp), strict=True)
        return {bus: price for bus, price in by_bus if price is not None}
