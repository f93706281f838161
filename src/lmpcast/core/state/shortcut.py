"""A short way into the state for an ordinary point that comes in a message of its own.

Most of what `apply_record` does concerns a scan's time and the power balance, and does nothing for
the later points of the same second. This takes a point only if no check could doubt it, and leaves
just the state that `apply_record` would. Anything else goes the long way.

A new step in `screen` or `accept` needs its like here. `test_shortcut.py` compares the two.
"""

import math
from collections.abc import Callable
from typing import Any

from lmpcast.core.messages.lone_points import LonePointReader
from lmpcast.core.messages.problems import Check
from lmpcast.core.settings.setup import Setup
from lmpcast.core.state import frozen, ranges
from lmpcast.core.state.devices import note_starts
from lmpcast.core.state.model import MarketState, PriceRow, Readings, Status
from lmpcast.core.state.price_checks import doubtful_prices
from lmpcast.core.state.scans import LATE_SECONDS, keep_reading, measured_interval
from lmpcast.core.state.screening import BALANCE_SECONDS, JUMPS
from lmpcast.core.state.stamps import LEAST_GAP_SECONDS


class Shortcut:
    """Whoever changes the state by other means must then call `forget`."""

    def __init__(self, setup: Setup, state: MarketState) -> None:
        self._setup, self._state, self._read = setup, state, LonePointReader(setup).read
        self._step = setup.settings.interval_seconds
        self._is_checked = setup.settings.telemetry.checks.enabled
        # Each is given a row, a time and a value. It changes nothing if it returns False.
        self._takers: dict[str, Callable[[int, float, Any], bool]] = {
            "generation": self._output,
            "set_point": self._set_point,
            "series": self._series,
            "lmp": self._price,
            "rating": self._rating,
            "stored_energy": self._stored_energy,
            "storage_output": self._storage_output,
            "branch_in_service": self._branch_status,
            "generator_in_service": self._unit_status,
            "": lambda *_: True,  # a point that is passed over still tells the time
        }
        self._is_surveyed = False
        self._known = Readings(0.0)
        self._start = 0  # of the interval that is being measured
        self._earliest = self._latest = self._balance_at = 0.0
        self._watched: set[tuple[str, int]] = set()  # points in doubt, or that lately jumped
        self._sound_prices: dict[int, float] = {}
        self._sound_by: tuple[int, dict[int, PriceRow]] = (0, {})  # what they were judged against

    def forget(self) -> None:
        self._is_surveyed = False

    def take(self, data: bytes | None, sent_at: float) -> bool:
        """False, with the state untouched, if the message must go the long way."""
        if (found := self._read(data)) is None:
            return False
        if not self._is_surveyed:
            self._survey()
        time, (field, row, value) = found
        if not self._earliest <= time <= self._latest or (field, row) in self._watched:
            return False
        if (taker := self._takers.get(field)) is None or not taker(row, time, value):
            return False
        if time > self._known.as_of:
            self._known.as_of, self._state.scan_sent_at = time, sent_at
        return True

    def _survey(self) -> None:
        """Find the times and the points that need no more than their own checks."""
        state, setup = self._state, self._setup
        self._is_surveyed, self._earliest = True, math.inf
        is_conditional = setup.settings.uncertainty.model == "conditional"
        if state.readings is None or (is_conditional and setup.history and not state.learned):
            return
        self._known, self._watched = state.readings, set()
        self._start, self._latest = measured_interval(self._known.as_of, self._step), math.inf
        for field, doubts in state.doubts.items():
            for item, doubt in doubts.items():
                if doubt.is_over or doubt.check == Check.STAMP:
                    continue
                is_recent = doubt.time >= self._start - self._step
                if doubt.check in JUMPS and field in ("generation", "series") and is_recent:
                    return  # every point is now a witness
                if (row := setup.point_ids[field].find(item)) is not None:
                    self._watched.add((field, row))
        for field, by_row in state.repeated.items():
            for row, (_, after) in by_row.items():
                self._watched.add((field, row))
                self._latest = min(self._latest, after[0] + LATE_SECONDS)
        self._latest = min(self._latest, self._furthest_step())
        ends = (detour.end for detour in state.detours)
        self._earliest = max([math.nextafter(self._start, math.inf), *ends])
        self._balance_at = state.balance.time + BALANCE_SECONDS if state.balance else -math.inf
        needed = (
            one.name for one, sign in zip(setup.series, setup.balance_signs, strict=True) if sign
        )
        has_balance = self._known.generation and all(name in self._known.series for name in needed)
        if not (self._is_checked and has_balance):
            self._balance_at = math.inf
        if self._sound_by != (self._start, state.prices.rows):
            self._sound_by, self._sound_prices = (self._start, dict(state.prices.rows)), {}

    def _furthest_step(self) -> float:
        """How far the state's time can advance with nothing coming of it."""
        state, settings, as_of = self._state, self._setup.settings, self._known.as_of
        has_ended = int(as_of // self._step * self._step) - self._step
        keeps_prices = settings.uncertainty.prices == "learned" and self._known.lmp
        if (
            state.set_aside
            or state.held_times
            or any(not doubt.is_over for doubt in state.doubts.get("time", {}).values())
            or any(detour.returned_at is not None for detour in state.detours)
            or (keeps_prices and has_ended not in state.prices.rows)
        ):
            return as_of
        jump = settings.run.max_jump_seconds
        limits = [(as_of // LEAST_GAP_SECONDS + 1) * LEAST_GAP_SECONDS, as_of + jump]
        limits += [one.end + min(one.end - one.start, jump) for one in state.detours]
        return max(as_of, min(math.nextafter(min(limits), 0), self._start + self._step))

    def _output(self, row: int, time: float, mw: float) -> bool:
        setup, last = self._setup, self._known.generation.get(row)
        low, high = setup.unit_range_mw[row]
        if last is None or not low <= mw <= high or abs(mw - last[1]) > setup.unit_step_mw[row]:
            return False
        if self._is_weighed(time) or time < (self._state.first_output_at or math.inf):
            return False
        if row in setup.fast_start_units:
            note_starts(self._state, setup, Readings(time, {row: (time, mw)}))
        if last[0] <= time:
            self._known.generation[row] = (time, mw)
        return True

    def _set_point(self, row: int, time: float, mw: float) -> bool:
        state, last = self._state, self._known.set_point.get(row)
        low, high = self._setup.unit_range_mw[row]
        if last is None or not low <= mw <= high:
            return False
        if mw != last[1] and abs(mw - last[1]) > ranges.set_point_reach(state, self._setup, row):
            return False
        if last[0] < time and last[1] != mw:
            state.set_points_changed_at = max(time, state.set_points_changed_at)
        return _keep(self._known.set_point, row, time, mw)

    def _series(self, row: int, time: float, mw: float) -> bool:
        state, setup, reading = self._state, self._setup, (time, mw)
        name = setup.series[row].name
        if self._is_checked:
            if (
                name not in self._known.series
                or self._is_weighed(time)
                or ranges.series_out_of_range(state, setup, row, mw)
                or frozen.may_be_frozen(state, setup, row, reading)
                or ranges.series_jump(state, setup, row, reading)
            ):
                return False
            frozen.note_reading(state, name, reading)
            if state.meters[name].witness is None:
                frozen.note_witness(state, [name])
        keep_reading(state, self._step, name, reading)
        return _keep(self._known.series, name, time, mw)

    def _price(self, row: int, time: float, price: float) -> bool:
        state, recent = self._state, self._state.recent.get(self._start)
        is_recorded = self._start in state.prices.rows
        if recent is None or row not in recent.lmp or is_recorded or not price:
            return False
        if self._sound_prices.get(row) != price:
            if any(doubtful_prices(state, self._setup, Readings(time, lmp={row: (time, price)}))):
                return False
            self._sound_prices[row] = price
        recent.as_of = max(time, recent.as_of)
        return _keep(recent.lmp, row, time, price) and _keep(self._known.lmp, row, time, price)

    def _rating(self, row: int, time: float, mw: float | None) -> bool:
        return _keep(self._known.rating, row, time, mw)

    def _stored_energy(self, row: int, time: float, mwh: float) -> bool:
        last = self._known.stored_energy.get(row)
        if last and ranges.energy_jump(self._setup, row, last, (time, mwh)):
            return False
        return _keep(self._known.stored_energy, row, time, mwh)

    def _storage_output(self, row: int, time: float, mw: float) -> bool:
        return _keep(self._known.storage_output, row, time, mw)

    def _branch_status(self, row: int, time: float, is_in: bool) -> bool:
        return _repeat(self._known.branch_in_service, row, time, is_in)

    def _unit_status(self, row: int, time: float, is_in: bool) -> bool:
        return _repeat(self._known.generator_in_service, row, time, is_in)

    def _is_weighed(self, time: float) -> bool:
        return time >= self._balance_at and time >= self._known.as_of


def _repeat(known: dict[int, Status], row: int, time: float, is_in: bool) -> bool:
    return known.get(row, (0, True))[1] == is_in and _keep(known, row, time, is_in)


def _keep(known: dict[Any, tuple[float, Any]], key: object, time: float, value: object) -> bool:
    if key not in known or known[key][0] <= time:
        known[key] = (time, value)
    return True
