"""Run the daemon against the simulated grid, cycle by cycle."""

import asyncio
import shlex
import tempfile
import time
from concurrent.futures import Future
from contextlib import AsyncExitStack, aclosing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from lmpcast.streamer.addresses import LOOPBACK, Address
from lmpcast.streamer.daemon.http import ListenError
from lmpcast.streamer.daemon.service import Daemon
from lmpcast.streamer.demo.scada import Scada
from lmpcast.streamer.demo.ticker import Ticker
from lmpcast.streamer.display.runs import run_report
from lmpcast.streamer.display.terminal import show
from lmpcast.streamer.errors import ServiceError
from lmpcast.streamer.files.forecast_csv import Block
from lmpcast.streamer.kafka.connection import Connection
from lmpcast.streamer.kafka.embedded import embedded_broker
from lmpcast.streamer.kafka.publisher import open_publisher
from lmpcast.streamer.kafka.reader import open_reader
from lmpcast.streamer.kafka.runs import whole_runs
from lmpcast.streamer.kafka.topics import ensure_topics
from lmpcast.streamer.page.board import Board
from lmpcast.streamer.settings.setup import Setup
from lmpcast.streamer.wording import counted

_RUN_SECONDS = 300.0  # a forecast slower than its five-minute interval is of no use
_PAGE_SILENCE_SECONDS = 5.0  # an open page asks each second
_MOST_LINES_WATCHED = 20


@dataclass(frozen=True)
class Script:
    workload: str  # as the user named it
    setup: Setup
    forecast: list[Block]
    cycles: int
    pace: float  # the least seconds a cycle


async def play(script: Script, listen: Address, kernels: Future[None]) -> None:
    settings = script.setup.settings
    # The embedded broker keeps little, and each cycle must make a run.
    setup = _watching_limits(script.setup).overriding(
        output=settings.output.model_copy(update={"compression": "zstd"}),
        run=settings.run.model_copy(update={"cadence_seconds": 0.0}),
    )
    async with AsyncExitStack() as stack:
        connection = Connection(stack.enter_context(embedded_broker()))
        state_dir = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="lmpcast-")))
        daemon = Daemon([setup], connection, "lmpcast-demo", state_dir, kernels)
        daemon.stop_on_signals()
        try:
            address = await stack.enter_async_context(daemon.serving_http(listen))
        except ListenError:
            address = await stack.enter_async_context(daemon.serving_http(Address(LOOPBACK, 0)))
        _introduce(script, connection, address)
        cycles = asyncio.create_task(_perform(script, connection, kernels, daemon.board))
        cycles.add_done_callback(lambda _: daemon.stop())
        try:
            await daemon.run()
        finally:
            cycles.cancel()
            await asyncio.wait([cycles])
        if not cycles.cancelled():
            cycles.result()


def _watching_limits(setup: Setup) -> Setup:
    """So that the page has whole flow distributions to show, if the limited lines are few."""
    limited = np.flatnonzero(np.isfinite(setup.market.rating)).tolist()
    if setup.report.branches or len(limited) > _MOST_LINES_WATCHED:
        return setup
    return replace(setup, report=replace(setup.report, branches=tuple(limited)))


def _introduce(script: Script, connection: Connection, address: Address) -> None:
    setup = script.setup
    settings, buses = setup.settings, counted(len(setup.ids.buses), "bus", "buses")
    watch = f"lmpcast watch {shlex.quote(script.workload)} --bootstrap {connection.bootstrap}"
    show(
        f"{setup.name}, {buses}: {counted(script.cycles, 'cycle')} of a simulated evening.",
        f"The daemon answers each telemetry scan with {settings.samples:,} paths of "
        f"{counted(settings.horizon, 'interval')}.\n",
        f"  Page       http://{address}/  (the demo stays up while this is open)",
        f"  Broker     {connection.bootstrap}, topic {settings.topics.forecast}",
        f"  Subscribe  {watch}",
        f"  Scrape     http://{address}/metrics",
    )


async def _perform(
    script: Script, connection: Connection, kernels: Future[None], board: Board
) -> None:
    def is_page_open() -> bool:
        return time.monotonic() - board.looked_at < _PAGE_SILENCE_SECONDS

    await _cycles(script, connection, kernels)
    if is_page_open():
        show("\nThe evening is over. Close the page, or press Ctrl-C, to end the demo.")
    while is_page_open():
        await asyncio.sleep(_PAGE_SILENCE_SECONDS / 10)


async def _cycles(script: Script, connection: Connection, kernels: Future[None]) -> None:
    setup, topics = script.setup, script.setup.settings.topics
    await ensure_topics(connection, [setup.settings])
    await asyncio.wrap_future(kernels)
    scada = await asyncio.to_thread(Scada, setup, script.forecast, script.cycles)
    async with (
        open_publisher(connection, setup.settings) as publisher,
        open_reader(connection, [topics.forecast], {}) as reader,
        aclosing(whole_runs(reader, setup.name)) as runs,
    ):
        await publisher.send(topics.netload, scada.forecasts, "msgpack")
        ticker, loop = None, asyncio.get_running_loop()
        for cycle in range(1, script.cycles + 1):
            next_cycle = loop.time() + script.pace
            await publisher.send(topics.telemetry, [scada.telemetry()], "msgpack")
            try:
                run = await asyncio.wait_for(anext(runs), _RUN_SECONDS)
            except TimeoutError:
                raise ServiceError(f"the daemon made no forecast in {_RUN_SECONDS:g} s") from None
            ticker = ticker or Ticker(run)
            ticker.add(run, await asyncio.to_thread(scada.advance))
            if cycle < script.cycles:
                await asyncio.sleep(next_cycle - loop.time())
            else:
                show("\nThe last forecast in full:\n", *run_report(run, [ticker.bus]))
