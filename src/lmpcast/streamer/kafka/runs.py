"""Follow a market's forecast topic as whole runs."""

import logging
from collections.abc import AsyncGenerator

from lmpcast.engine.errors import InputError
from lmpcast.streamer.kafka.reader import Reader
from lmpcast.streamer.messages.parts import WRITER_HEADER, Run, RunAssembler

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
