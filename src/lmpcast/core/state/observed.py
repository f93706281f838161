"""All that follows from the scans whose times are believed, and how one more scan joins it."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lmpcast.core.settings.setup import Setup
from lmpcast.core.state.by_exception import LastSent
from lmpcast.core.state.checks.evidence import Flags
from lmpcast.core.state.checks.frozen import FrozenCheck
from lmpcast.core.state.checks.screen import Screen, Verdict
from lmpcast.core.state.conditions import ConditionsAhead
from lmpcast.core.state.devices import Devices
from lmpcast.core.state.estimation import Estimation, Evidence, MeasuredGrid
from lmpcast.core.state.forecasts import Forecasts
from lmpcast.core.state.learning import Learning
from lmpcast.core.state.prices import PriceHistory
from lmpcast.core.state.readings import FIELDS, Column, Columns, Readings, Scan, measured_interval
from lmpcast.core.state.schedule import Timelines
from lmpcast.core.state.shadow_prices import ShadowPrices
from lmpcast.engine.arrays import Floats
from lmpcast.engine.market.block import DeviceState
from lmpcast.engine.market.conditions import Conditions


class Opening(NamedTuple):
    """The units and the batteries as an interval began."""

    generation: Column
    charge: Column


class EndedInterval(NamedTuple):
    """What it takes to dispatch an interval again, as it was measured."""

    start: int
    series: Floats  # MW at its end; the forecast stands in for a series that was not read
    is_measured: bool  # every series was read
    generation: Column  # as it began
    devices: DeviceState
    conditions: Conditions
    grid: MeasuredGrid | None = None


@dataclass(eq=False)
class Observed:
    readings: Readings
    screen: Screen
    devices: Devices
    learning: Learning = field(default_factory=Learning)
    prices: PriceHistory = field(default_factory=PriceHistory)
    openings: dict[int, Opening] = field(default_factory=dict)  # of the last two intervals
    last_sent: LastSent | None = None  # of a feed that reports by exception
    shadow_prices: ShadowPrices = field(default_factory=ShadowPrices)
    estimation: Estimation = field(default_factory=Estimation)
    ended: list[EndedInterval] = field(default_factory=list)  # until they are dispatched

    @classmethod
    def empty(cls, setup: Setup) -> "Observed":
        screen = Screen(FrozenCheck.empty(len(setup.series)))
        return cls(Readings.empty(setup), screen, Devices(Column.empty(len(setup.ids.storage))))

    def take(
        self, setup: Setup, forecasts: Forecasts, schedule: Timelines, scan: Scan, is_checked: bool
    ) -> Flags:
        """Check a scan, apply what is left of it, and return what was set aside."""
        known, step, before = self.readings, setup.settings.interval_seconds, self.readings.as_of
        self._resolve_unsent(setup, scan, is_of_feed=is_checked)
        verdict = Verdict({}, {})
        if is_checked and setup.settings.telemetry.checks.enabled:
            verdict = self.screen.check(setup, forecasts, schedule, known, scan)
        if (start := measured_interval(scan.time, step)) > measured_interval(before, step):
            self.openings = {at: one for at, one in self.openings.items() if at >= start - step}
            self.openings[start] = Opening(known.generation.copy(), self.devices.charge.copy())
        self.devices.take(setup, known, scan)
        self.learning.take(setup, forecasts, scan, verdict.restored, before)
        located, as_of = len(self.prices.locations), max(before, scan.time)
        self.prices.take(setup, scan, as_of)
        self.shadow_prices.take(setup, scan, as_of)
        self.estimation.is_fed |= is_checked and bool(scan.generation or scan.flow or scan.bus_load)
        if self._is_estimated(setup, scan):
            self.estimation.take(setup, known, scan)
        known.absorb(scan, verdict.restored)
        self.estimation.settle(self._evidence(setup, forecasts, schedule), as_of)
        # Prices at a new location need the model's there too, so that interval is dispatched anew.
        if known.as_of // step > before // step or len(self.prices.locations) > located:
            self._end_interval(setup, forecasts, schedule)
        return verdict.flags

    def grid(self, setup: Setup, forecasts: Forecasts, schedule: Timelines) -> MeasuredGrid | None:
        """Return the grid as it is now measured, or None if nothing tells it from the case."""
        if not self._is_estimated(setup, self.readings):
            return None
        return self.estimation.present(self._evidence(setup, forecasts, schedule), self.readings)

    def _is_estimated(self, setup: Setup, news: Columns) -> bool:
        if not (setup.settings.estimation.enabled and self.estimation.is_fed):
            return False
        has_prices = self.prices.has_prices or self.shadow_prices.rows
        return bool(
            has_prices
            or self.estimation.endings
            or news.flow
            or news.bus_load
            or self.readings.flow
            or self.readings.bus_load
        )

    def _evidence(self, setup: Setup, forecasts: Forecasts, schedule: Timelines) -> Evidence:
        return Evidence(setup, forecasts, schedule, self.prices, self.shadow_prices)

    def resume(self, setup: Setup, forecasts: Forecasts, schedule: Timelines) -> None:
        """Have the last interval to have ended dispatched, unless the record has its nowcast."""
        step = setup.settings.interval_seconds
        row = self.prices.rows.get(int(self.readings.as_of // step * step) - step)
        if row is None or np.isnan(row.model).all():
            self._end_interval(setup, forecasts, schedule)

    def _resolve_unsent(self, setup: Setup, scan: Scan, is_of_feed: bool) -> None:
        """A point that its source flags counts as not sent, and is no longer taken as unchanged."""
        if is_of_feed and setup.settings.telemetry.by_exception:
            self.last_sent = self.last_sent or LastSent.empty(setup)
            self.last_sent.fill(scan)
        if scan.generation or scan.series:
            self.readings.measured_at = max(self.readings.measured_at, scan.time)
        for name in (*FIELDS, "lmp"):
            column = scan.column(name)
            column.time[np.isnan(column.value)] = -np.inf

    def _end_interval(self, setup: Setup, forecasts: Forecasts, schedule: Timelines) -> None:
        step = setup.settings.interval_seconds
        start = int(self.readings.as_of // step * step) - step
        self.prices.end_interval(setup, forecasts, start)
        self.prices.expire(setup, self.readings.as_of)
        measured = self.learning.measured(setup, forecasts, start)
        series = np.where(np.isnan(measured), forecasts.table(setup, start)[:, 0], measured)
        if np.isnan(series).any():
            return
        ahead = ConditionsAhead(schedule, self.readings, setup, start, start)
        (conditions,) = ahead.conditions([start])
        unread = Opening(
            *(Column.empty(len(one)) for one in (setup.ids.generators, setup.ids.storage))
        )
        opening = self.openings.get(start, unread)
        devices = self.devices.state(setup, self.readings, start, conditions, charge=opening.charge)
        is_measured = not np.isnan(measured).any()
        grid = self.estimation.at_end(self._evidence(setup, forecasts, schedule), start)
        self.ended.append(
            EndedInterval(start, series, is_measured, opening.generation, devices, conditions, grid)
        )
