"""Send a market's records, and wait until the brokers have them."""

import asyncio
import secrets
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

from aiokafka import AIOKafkaProducer

from lmpcast.core.messages.codec import CONTENT_TYPES, Format, Message, encode
from lmpcast.core.messages.parts import WRITER_HEADER
from lmpcast.core.settings.schema import MarketFile
from lmpcast.engine.errors import InputError
from lmpcast.streamer.kafka.connection import Connection
from lmpcast.streamer.kafka.internals import disregard
from lmpcast.streamer.kafka.topics import size_limits

_BATCH_BYTES = 16_384
_IN_FLIGHT = 64

Header = tuple[str, bytes]
Permit = Callable[[], Awaitable[None]]


@dataclass(frozen=True)
class Publisher:
    """Everything goes to partition 0, so that readers see it in the order it was sent."""

    connection: Connection
    producer: AIOKafkaProducer
    market: str
    limits: dict[str, int]  # the largest value, by topic
    permit: Permit | None  # awaited before each record
    writer: bytes = field(default_factory=lambda: secrets.token_hex(4).encode())

    async def send(self, topic: str, messages: Iterable[Message], form: Format) -> None:
        """Input messages, which are never split."""
        values = [encode(message, form) for message in messages]
        if (size := max(map(len, values), default=0)) > self.limits[topic]:
            raise InputError(f"a message of {size:,} bytes is too large for the topic {topic}")
        await self.publish(topic, [(self.market.encode(), value) for value in values], form)

    async def publish(
        self, topic: str, records: Iterable[tuple[bytes, bytes]], form: Format, *more: Header
    ) -> None:
        """Returns once every (key, value) is acknowledged."""
        headers = [("content-type", CONTENT_TYPES[form].encode()), (WRITER_HEADER, self.writer)]
        headers += more
        unconfirmed: list[asyncio.Future[object]] = []
        for key, value in records:
            async with self.connection.deadline(f"publish to {topic}"):
                if self.permit is not None:
                    await self.permit()
                unconfirmed.append(
                    await self.producer.send(topic, value, key, partition=0, headers=headers)
                )
                unconfirmed[-1].add_done_callback(disregard)  # in case a later send fails first
            if len(unconfirmed) == _IN_FLIGHT:
                await self._confirm(topic, unconfirmed)
        await self._confirm(topic, unconfirmed)

    async def _confirm(self, topic: str, unconfirmed: list[asyncio.Future[object]]) -> None:
        async with self.connection.deadline(f"publish to {topic}"):
            await asyncio.gather(*unconfirmed)
        unconfirmed.clear()


@asynccontextmanager
async def open_publisher(
    connection: Connection, market: MarketFile, permit: Permit | None = None
) -> AsyncIterator[Publisher]:
    limits, output = await size_limits(connection, market), market.output
    async with connection.producer(
        compression_type=None if output.compression == "none" else output.compression,
        max_request_size=output.max_message_bytes,
        max_batch_size=min(_BATCH_BYTES, *limits.values()),
    ) as producer:
        yield Publisher(connection, producer, market.name, limits, permit)
