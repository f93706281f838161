"""The simulated grid on the real clock, going round a forecast's first day without end.

What it sends depends on the time alone, so a feed that is restarted carries on where it was.
"""

import asyncio
import logging
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

from lmpcast.streamer.daemon.backoff import Backoff
from lmpcast.streamer.demo.scada import Scada
from lmpcast.streamer.errors import BrokerError
from lmpcast.streamer.files.forecast_csv import Block
from lmpcast.streamer.kafka.connection import Connection
from lmpcast.streamer.kafka.publisher import open_publisher
from lmpcast.streamer.kafka.topics import ensure_topics
from lmpcast.streamer.messages.codec import Format, Message
from lmpcast.streamer.messages.feeds import netload_message
from lmpcast.streamer.settings.setup import Setup
from lmpcast.streamer.state.lessons import measured_interval
from lmpcast.streamer.times import format_time

log = logging.getLogger(__name__)

_DAY_SECONDS = 86_400
_SPARE_INTERVALS = 3  # forecast beyond the horizon, which starts after the interval under way


class LiveGrid:
    """A lap is the forecast's first day, or all of it if that is less."""

    def __init__(self, setup: Setup, blocks: Sequence[Block]) -> None:
        self.setup, self._step = setup, setup.settings.interval_seconds
        self._first = blocks[0].start
        self._blocks = list(_within(blocks, self._first, self._first + _DAY_SECONDS))
        self._lap = max(block.end for block in self._blocks) - self._first
        self._scada = self._new_lap()
        self._origin = self._scada.time

    def forecasts(self, now: int) -> list[Message]:
        start = measured_interval(now, self._step)
        end = start + (self.setup.settings.horizon + _SPARE_INTERVALS) * self._step
        lap_start = start - (start - self._first) % self._lap
        shifted = [
            replace(block, start=block.start + shift, end=block.end + shift)
            for shift in range(lap_start - self._first, end - self._first, self._lap)
            for block in self._blocks
        ]
        return [netload_message(block, now) for block in _within(shifted, start, end)]

    def scan(self, now: int) -> Message:
        """The output and prices of the interval that holds `now`, or ends at it."""
        start = self._origin + (measured_interval(now, self._step) - self._origin) % self._lap
        if self._scada.time > start + self._step:
            self._scada = self._new_lap()
        while self._scada.time <= start:
            self._scada.advance()
        return self._scada.telemetry() | {"time": format_time(now)}

    def _new_lap(self) -> Scada:
        return Scada(self.setup, self._blocks, self._lap // self._step)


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
            if (interval := measured_interval(now, settings.interval_seconds)) != forecast_for:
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
