"""The simulated grid on the real clock, going round a forecast's first day without end.

What it sends depends on the time alone, so a feed that is restarted carries on where it was.
"""

import asyncio
import logging
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

from lmpcast.core.errors import BrokerError
from lmpcast.core.messages.codec import Format, Message
from lmpcast.core.messages.inputs import netload_message
from lmpcast.core.settings.setup import Setup
from lmpcast.formats.tables.forecasts import Block
from lmpcast.streamer.demo.grid import MovingGrid
from lmpcast.streamer.demo.laps import Laps, interval_holding
from lmpcast.streamer.kafka.connection import Backoff, Connection
from lmpcast.streamer.kafka.publisher import open_publisher
from lmpcast.streamer.kafka.topics import ensure_topics

log = logging.getLogger(__name__)

_DAY_SECONDS = 86_400
_SPARE_INTERVALS = 3  # forecast beyond the horizon, which starts after the interval under way
_RUN_UP_INTERVALS = 12  # before a lap, for the units to get where the last lap leaves them


class LiveGrid:
    """A lap is the forecast's first day, or all of it if that is less."""

    def __init__(self, setup: Setup, blocks: Sequence[Block]) -> None:
        self.setup, self._step = setup, setup.settings.interval_seconds
        first = blocks[0].start
        self._blocks = list(_within(blocks, first, first + _DAY_SECONDS))
        self._laps = Laps(setup, self._blocks)
        self._laps.check(first, first + self._laps.seconds)
        self._grid: MovingGrid | None = None
        self._scanned = 0  # the start of the last scan's interval

    def forecasts(self, now: int) -> list[Message]:
        start = interval_holding(now, self._step)
        end = start + (self.setup.settings.horizon + _SPARE_INTERVALS) * self._step
        first, lap = self._laps.first, self._laps.seconds
        shifted = [
            replace(block, start=block.start + shift, end=block.end + shift)
            for shift in range(self._laps.lap_start(start) - first, end - first, lap)
            for block in self._blocks
        ]
        return [netload_message(block, now) for block in _within(shifted, start, end)]

    def scan(self, now: int) -> Message:
        """Each lap has a grid of its own, so a restart has at most a lap to dispatch again."""
        start = interval_holding(now, self._step)
        lap_start = self._laps.lap_start(start)
        if self._grid is None or not lap_start <= self._scanned <= start:
            run_up = lap_start - _RUN_UP_INTERVALS * self._step
            self._grid = MovingGrid(self.setup, self._blocks, run_up, seed=self.setup.settings.seed)
        self._scanned = start
        return self._grid.scan(now)


async def keep_feeding(connection: Connection, grid: LiveGrid, every: int, form: Format) -> None:
    """Until cancelled. A broker that is missing at the start is an error; later, it may return."""
    await ensure_topics(connection, [grid.setup.settings])
    backoff = Backoff()
    while True:
        try:
            await _feed(connection, grid, every, form)
        except BrokerError as error:
            log.warning("%s; trying again", error)
            await backoff.wait()


async def _feed(connection: Connection, grid: LiveGrid, every: int, form: Format) -> None:
    settings, forecast_for = grid.setup.settings, None
    async with open_publisher(connection, settings) as publisher:
        log.info("sending a scan to %s every %d s", settings.topics.telemetry, every)
        while True:
            now = int(time.time())
            scan = await asyncio.to_thread(grid.scan, now)
            if (interval := interval_holding(now, settings.interval_seconds)) != forecast_for:
                await publisher.send(settings.topics.netload, grid.forecasts(now), form)
                forecast_for = interval
            await publisher.send(settings.topics.telemetry, [scan], form)
            await asyncio.sleep(every - time.time() % every)


def _within(blocks: Sequence[Block], start: int, end: int) -> Iterator[Block]:
    """Those steps of each block that overlap the span, with no issue time."""
    for block in blocks:
        first = max(start - block.start, 0) // block.step
        last = math.ceil((min(end, block.end) - block.start) / block.step)
        if first < last:
            series = {
                name: {moment: values[first:last] for moment, values in curve.items()}
                for name, curve in block.series.items()
            }
            begins, ends = block.start + first * block.step, block.start + last * block.step
            yield Block(begins, ends, block.step, series)
