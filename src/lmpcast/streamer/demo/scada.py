"""A grid that follows the market: it dispatches a net load near the forecast, and reports back."""

from dataclasses import replace

from lmpcast.engine.arrays import Floats
from lmpcast.engine.dictionary.dictionary import Dictionary
from lmpcast.engine.errors import InputError
from lmpcast.engine.forecast.simulate import simulate
from lmpcast.engine.scenarios.independent import IndependentModel
from lmpcast.streamer.files.forecast_csv import Block
from lmpcast.streamer.messages.codec import Message
from lmpcast.streamer.messages.feeds import netload_message, telemetry_message
from lmpcast.streamer.messages.numbers import numbers
from lmpcast.streamer.settings.setup import Setup
from lmpcast.streamer.state.model import MarketState
from lmpcast.streamer.state.runs import run_inputs
from lmpcast.streamer.state.updates import apply_netload, apply_telemetry

_EVENING_SECONDS = 17 * 3600 + 30 * 60  # the duck curve's climb
_DAY_SECONDS = 86_400


class Scada:
    """Stands at `time`, the start of an interval that has not been dispatched yet."""

    def __init__(self, setup: Setup, blocks: list[Block], cycles: int) -> None:
        self._setup, self._step = setup, setup.settings.interval_seconds
        first, end = blocks[0].start, max(block.end for block in blocks)
        evening = (first // _DAY_SECONDS * _DAY_SECONDS + _EVENING_SECONDS) // self._step
        self.time = evening * self._step if first <= evening * self._step < end else first
        needed = self.time + (cycles + setup.settings.horizon) * self._step
        # A long demo goes round the forecast again.
        self.forecasts = [
            netload_message(replace(block, start=block.start + shift), self.time)
            for shift in range(0, needed - first, end - first)
            for block in blocks
        ]
        actual = self._actual_model(cycles)
        self._net_load, self._available = actual.bus_loads(1), actual.availability(1)
        self._dictionary = Dictionary()  # its own, so that it teaches the daemon nothing
        self._cycle = 0
        self._prices: Message = {}  # of the interval that has just ended
        self._generation, _ = self._dispatch(None)  # where the first load wants the units

    def telemetry(self) -> Message:
        outputs = zip(self._setup.ids.generators.ids, numbers(self._generation), strict=True)
        return telemetry_message(self.time, generation=dict(outputs), lmp=self._prices)

    def advance(self) -> Floats:
        """Dispatch the next interval, and give its actual LMPs."""
        self._generation, prices = self._dispatch(self._generation)
        by_bus = zip(self._setup.ids.buses.ids, numbers(prices), strict=True)
        self._prices = {bus: price for bus, price in by_bus if price is not None}
        self._cycle += 1
        self.time += self._step
        return prices

    def _dispatch(self, generation: Floats | None) -> tuple[Floats, Floats]:
        now = slice(self._cycle, self._cycle + 1)
        outcome = simulate(
            self._setup.market,
            self._net_load[:, now],
            generation,
            available={unit: mw[:, now] for unit, mw in self._available.items()},
            dictionary=self._dictionary,
        )
        return outcome.dispatch[0, 0], outcome.lmp[0, 0]

    def _actual_model(self, cycles: int) -> IndependentModel:
        """The forecast's own model, on a seed that the daemon does not use."""
        setup, state = self._setup.overriding(horizon=cycles), MarketState()
        apply_telemetry(state, setup, telemetry_message(self.time), now=self.time)
        for message in self.forecasts:
            apply_netload(state, setup, message, now=self.time)
        inputs = run_inputs(state, setup)
        if missing := inputs.quality.missing_series:
            raise InputError(f"the demo needs an unbroken forecast, and {missing[0]!r} has a gap")
        outlook = inputs.outlook
        return IndependentModel(setup.market.case, setup.series, outlook, setup.settings.seed + 1)
