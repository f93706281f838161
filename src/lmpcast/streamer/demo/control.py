"""The control room: a dispatch for each interval's end, and AGC on the way there."""

from dataclasses import dataclass

import numpy as np

from lmpcast.core.settings.setup import Setup
from lmpcast.engine.arrays import Bools, Floats
from lmpcast.engine.dictionary.dictionary import Dictionary
from lmpcast.engine.forecast.simulate import simulate
from lmpcast.engine.market.block import DeviceState, Limit
from lmpcast.engine.market.market import Market
from lmpcast.streamer.demo.event import Event
from lmpcast.streamer.demo.net_load import Boundary

_DICTIONARY_MB = 64
_ROUND_OFF_MW = 1e-6
_LEAST_SHADOW_PRICE = 1e-4  # $/MWh
_FASTEST_RAMP_MW = 1e6  # stands for no limit, as AGC shares by the room to move


@dataclass(frozen=True, eq=False)
class Dispatch:
    loads: Boundary
    base_points: Floats  # (generators,) MW
    lmp: Floats  # (buses,) NaN where a bus has no price
    unserved: float  # MW that the units could not reach; negative for a surplus
    storage_output: Floats  # (batteries,) MW
    devices: DeviceState  # at the end of the interval
    is_on: Bools  # (generators,)
    market: Market  # as it was in the interval
    flow: Floats  # (branches,) MW
    shadow_prices: dict[Limit, float]  # of the limits that bind

    @property
    def violations(self) -> int:
        """Count the limits that are priced at a penalty, and the balance if it is broken."""
        market = self.market
        penalty = min(market.line_penalty, market.security.penalty if market.security else np.inf)
        broken = sum(one > penalty - _LEAST_SHADOW_PRICE for one in self.shadow_prices.values())
        return broken + int(abs(self.unserved) > _ROUND_OFF_MW)


class Operator:
    """The whole grid is one balancing area."""

    def __init__(self, setup: Setup, event: Event | None = None) -> None:
        self._event = event
        self._market, units = setup.market, setup.market.units
        self._dictionary = Dictionary(_DICTIONARY_MB)  # its own, so it teaches the daemon nothing
        self._committed, self._limits = units.committed, np.array([units.minimum, units.maximum])
        self._maximum = np.where(units.committed, units.maximum, 0.0)
        self._ramp_down, self._ramp_up = np.minimum(units.ramp, _FASTEST_RAMP_MW)
        self._fast_start = [one.generator for one in setup.market.fast_start]
        buses = setup.market.case.buses
        self._shunts = buses.shunt[buses.in_service].sum()
        # Each curtailable unit, and the series that is its capacity.
        generators = [one.generator for one in setup.series]
        self._capacities = [row for row, unit in enumerate(generators) if unit is not None]
        self._curtailable = [unit for unit in generators if unit is not None]

    def dispatch(self, loads: Boundary, last: Dispatch | None) -> Dispatch:
        """With no `last`, the units may be wherever the load wants them."""
        available = loads.series[self._capacities].reshape(-1, 1, 1)
        market, event = self._market, self._event
        if event and event.start < loads.time <= event.end:
            market = market.under(event.conditions)
        outcome = simulate(
            market,
            loads.net_load[None, None],
            last.base_points if last else None,
            available=dict(zip(self._curtailable, available, strict=True)),
            dictionary=self._dictionary,
            devices=last.devices if last else None,
        )
        base_points, storage = outcome.dispatch[0, 0], outcome.storage_output[0, 0]
        is_on, start = self._committed.copy(), last.base_points if last else base_points
        is_on[self._fast_start] = outcome.running[0, 0] > 0
        lowest, highest = self._reach(start, is_on, loads.series, 1.0)
        gap = loads.net_load.sum() + self._shunts - base_points.sum() - storage.sum()
        room = highest - base_points if gap > 0 else base_points - lowest
        # A gap that the units had room to close is not theirs: DC lines' losses, for one.
        unserved = gap if room.max() < _ROUND_OFF_MW else 0.0
        devices = DeviceState(outcome.stored_energy[0, 0], None, outcome.minutes_run[0, 0])
        prices = {limit: float(one[0, 0]) for limit, one in outcome.shadow_prices.items()}
        return Dispatch(
            loads=loads,
            base_points=base_points,
            lmp=outcome.lmp[0, 0],
            unserved=unserved,
            storage_output=storage,
            devices=devices,
            is_on=is_on,
            market=market,
            flow=outcome.flow[0, 0],
            shadow_prices={at: one for at, one in prices.items() if one > _LEAST_SHADOW_PRICE},
        )

    def outputs(
        self, start: Dispatch, end: Dispatch, share: float, series: Floats, swing: float
    ) -> Floats:
        """(generators,) MW a `share` of the way from one dispatch to the next. The series stand
        at `series`, which puts the net load `swing` MW above the straight line between the two."""
        outputs = (1 - share) * start.base_points + share * end.base_points
        demand = outputs.sum() + (1 - share) * start.unserved + share * end.unserved + swing
        regulating = np.abs(start.base_points) + np.abs(end.base_points) > _ROUND_OFF_MW
        if units := self._curtailable:
            # A unit that is not curtailed follows the weather.
            is_free = self._is_uncurtailed(start) & self._is_uncurtailed(end)
            available = self._available(series)
            outputs[units] = np.where(is_free, available, np.minimum(outputs[units], available))
            regulating[units] &= ~is_free
        lowest, highest = self._reach(start.base_points, end.is_on, series, share)
        # Idle units start, and free wind is spilled, only if the others cannot keep the balance.
        for called in (regulating, ~regulating):
            if abs(imbalance := demand - outputs.sum()) < _ROUND_OFF_MW:
                break
            room = (highest - outputs if imbalance > 0 else outputs - lowest).clip(0.0) * called
            outputs += room * imbalance / max(room.sum(), abs(imbalance))
        return outputs

    def _reach(
        self, start: Floats, is_on: Bools, series: Floats, share: float
    ) -> tuple[Floats, Floats]:
        """The least and the most that each unit can make, a `share` of an interval later."""
        minimum, maximum = np.where(is_on, self._limits, 0.0)
        highest = np.minimum(maximum, start + share * self._ramp_up)
        units = self._curtailable
        highest[units] = np.minimum(highest[units], self._available(series))
        return np.maximum(minimum, start - share * self._ramp_down), highest

    def _available(self, series: Floats) -> Floats:
        return np.minimum(series[self._capacities], self._maximum[self._curtailable])

    def _is_uncurtailed(self, dispatch: Dispatch) -> Bools:
        available = self._available(dispatch.loads.series)
        return dispatch.base_points[self._curtailable] > available - _ROUND_OFF_MW
