"""The Python client: whole runs from a market's topic."""

import logging
from collections.abc import AsyncGenerator, AsyncIterator, Iterator, Sequence
from contextlib import AsyncExitStack, aclosing, asynccontextmanager
from typing import cast

from aiokafka import ConsumerRecord

from lmpcast.core.errors import BrokerError
from lmpcast.core.messages.outputs import IntervalMessage, RunMessage
from lmpcast.core.messages.parts import WRITER_HEADER, Run, RunAssembler
from lmpcast.engine.errors import InputError
from lmpcast.formats.wording import blaming
from lmpcast.streamer.addresses import parse_address
from lmpcast.streamer.kafka.connection import Backoff, Connection
from lmpcast.streamer.kafka.reader import Reader, open_reader
from lmpcast.streamer.kafka.security import Security
from lmpcast.streamer.kafka.topics import await_topic
from lmpcast.views.frames.results import ForecastRun

log = logging.getLogger(__name__)


@asynccontextmanager
async def subscribe(
    market: str,
    bootstrap: str,
    *,
    topic: str | None = None,
    from_beginning: bool = False,
    security: Security | None = None,
    reconnect: bool = False,
) -> AsyncIterator[AsyncIterator[ForecastRun]]:
    """Gives the market's whole runs, each once, from the next one that is published.

    `bootstrap` is HOST:PORT, or several with commas between. `topic` is MARKET.forecast unless the
    market file renames it; one that does not exist yet is waited for. Raises BrokerError when
    Kafka does not answer. With `reconnect` it does so only at the start: after that it keeps
    trying, and goes on from where it was.
    """
    with blaming("bootstrap"):
        brokers = ",".join(str(parse_address(one)) for one in bootstrap.split(","))
    connection, topic = Connection(brokers, security or Security()), topic or f"{market}.forecast"
    async with (
        following(connection, topic, market, from_beginning, reconnect) as runs,
        aclosing(_typed(runs)) as typed,
    ):
        yield typed


async def _typed(runs: AsyncIterator[Run]) -> AsyncGenerator[ForecastRun, None]:
    async for run in runs:
        yield ForecastRun(cast(RunMessage, run.run), cast(list[IntervalMessage], run.intervals))


@asynccontextmanager
async def following(
    connection: Connection, topic: str, market: str, from_beginning: bool, reconnect: bool
) -> AsyncIterator[AsyncIterator[Run]]:
    existed = await await_topic(connection, topic)

    async def runs(reader: Reader) -> AsyncGenerator[Run, None]:
        # The assembler outlives each reader, so a run that an outage cuts in two is still given.
        assembler, backoff = RunAssembler(market), Backoff()
        while True:
            try:
                for run in _runs_in(await reader.poll(), assembler):
                    yield run
            except BrokerError as error:
                if not reconnect:
                    raise
                log.warning("%s; trying again", error)
                await clients.aclose()
                reader = await _reopened(connection, reader, clients, backoff)

    async with AsyncExitStack() as clients:
        first = await clients.enter_async_context(open_reader(connection, [topic], {}))
        if existed and not from_beginning:
            first.skip_to_end()
        async with aclosing(runs(first)) as found:
            yield found


async def _reopened(
    connection: Connection, old: Reader, clients: AsyncExitStack, backoff: Backoff
) -> Reader:
    while True:
        await backoff.wait()
        try:
            opening = open_reader(connection, [*old.offsets], old.offsets, old.topic_ids)
            reader = await clients.enter_async_context(opening)
        except BrokerError as error:
            log.warning("%s; trying again", error)
        else:
            log.info("connected to Kafka again")
            return reader


async def whole_runs(reader: Reader, market: str) -> AsyncGenerator[Run, None]:
    """Parts are joined; a run that is repeated or unfinished is left out."""
    assembler = RunAssembler(market)
    while True:
        for run in _runs_in(await reader.poll(), assembler):
            yield run


def _runs_in(records: Sequence[ConsumerRecord], assembler: RunAssembler) -> Iterator[Run]:
    for record in records:
        try:
            if run := assembler.add(record.value, dict(record.headers).get(WRITER_HEADER)):
                yield run
        except InputError as error:
            place = f"{record.topic} partition {record.partition} offset {record.offset}"
            log.warning("skipping %s: %s", place, error)
