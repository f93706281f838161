"""The Python client: whole runs from a market's topic."""

import logging
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import aclosing, asynccontextmanager
from typing import cast

from lmpcast.core.messages.outputs import IntervalMessage, RunMessage
from lmpcast.core.messages.parts import WRITER_HEADER, Run, RunAssembler
from lmpcast.engine.errors import InputError
from lmpcast.formats.wording import blaming
from lmpcast.streamer.addresses import parse_address
from lmpcast.streamer.kafka.connection import Connection
from lmpcast.streamer.kafka.reader import Reader, open_reader
from lmpcast.streamer.kafka.security import Security
from lmpcast.streamer.kafka.topics import await_topic
from lmpcast.views.frames.results import ForecastRun


@asynccontextmanager
async def subscribe(
    market: str,
    bootstrap: str,
    *,
    topic: str | None = None,
    from_beginning: bool = False,
    security: Security | None = None,
) -> AsyncIterator[AsyncIterator[ForecastRun]]:
    """Gives the market's whole runs, each once, from the next one that is published.

    `bootstrap` is HOST:PORT, or several with commas between. `topic` is MARKET.forecast unless the
    market file renames it; one that does not exist yet is waited for. Raises BrokerError when
    Kafka does not answer.
    """
    with blaming("bootstrap"):
        brokers = ",".join(str(parse_address(one)) for one in bootstrap.split(","))
    connection, topic = Connection(brokers, security or Security()), topic or f"{market}.forecast"
    existed = await await_topic(connection, topic)
    async with open_reader(connection, [topic], {}) as reader:
        if existed and not from_beginning:
            reader.skip_to_end()
        async with aclosing(_typed_runs(reader, market)) as runs:
            yield runs


async def _typed_runs(reader: Reader, market: str) -> AsyncGenerator[ForecastRun, None]:
    async with aclosing(whole_runs(reader, market)) as runs:
        async for run in runs:
            yield ForecastRun(cast(RunMessage, run.run), cast(list[IntervalMessage], run.intervals))


log = logging.getLogger(__name__)


async def whole_runs(reader: Reader, market: str) -> AsyncGenerator[Run, None]:
    """Parts are joined; a run that is repeated or unfinished is left out."""
    assembler = RunAssembler(market)
    while True:
        for record in await reader.poll():
            try:
                if run := assembler.add(record.value, dict(record.headers).get(WRITER_HEADER)):
                    yield run
            except InputError as error:
                place = f"{record.topic} partition {record.partition} offset {record.offset}"
                log.warning("skipping %s: %s", place, error)
