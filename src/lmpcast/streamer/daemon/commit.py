"""The one sequence by which anything leaves a market: rejections, a run, then a checkpoint.

Each step is acknowledged before the next, so a crash between them repeats and never loses.
"""

import asyncio
import time
from collections.abc import Sequence
from dataclasses import replace

from aiokafka import AIOKafkaConsumer, TopicPartition

from lmpcast.core.messages.codec import Message
from lmpcast.core.messages.parts import Run, split
from lmpcast.core.settings.schema import MarketFile
from lmpcast.core.state.checkpoint import (
    Checkpoint,
    Offsets,
    Record,
    checkpoint_records,
    newest_checkpoint,
)
from lmpcast.streamer.kafka.connection import Connection
from lmpcast.streamer.kafka.publisher import Publisher

_CHECKPOINT_SECONDS = 10.0  # between runs; a longer wait only means more to read again


class Committer:
    """`checkpoint.state` is the live state, which the caller changes in place."""

    def __init__(self, settings: MarketFile, publisher: Publisher, checkpoint: Checkpoint) -> None:
        self._settings, self._publisher, self._last = settings, publisher, checkpoint
        self._saved_at = time.monotonic()

    def is_behind(self, offsets: Offsets) -> bool:
        return offsets != self._last.offsets

    @property
    def is_due(self) -> bool:
        return time.monotonic() - self._saved_at > _CHECKPOINT_SECONDS

    async def reject(self, rejections: Sequence[Message]) -> None:
        """Before any checkpoint that has passed their inputs."""
        await self._publish(self._settings.topics.rejected, rejections)

    async def commit(self, offsets: Offsets, run: Run | None = None) -> None:
        topics = self._settings.topics
        if run is not None:
            await self._publish(topics.forecast, run.intervals)
            await self._publish(topics.forecast, [run.run])
        checkpoint = replace(self._last, sequence=self._last.sequence + 1, offsets=offsets)
        name, limit = self._settings.name, self._publisher.limits[topics.state]
        records = await asyncio.to_thread(checkpoint_records, name, checkpoint, limit)
        await self._publisher.publish(topics.state, records, "msgpack")
        self._last, self._saved_at = checkpoint, time.monotonic()

    async def _publish(self, topic: str, messages: Sequence[Message]) -> None:
        form, limit = self._settings.output.format, self._publisher.limits[topic]

        def records() -> list[Record]:
            key = self._settings.name.encode()
            return [(key, part) for message in messages for part in split(message, form, limit)]

        await self._publisher.publish(topic, await asyncio.to_thread(records), form)


_FIRST_LOOK = 8  # records
_WAIT_MS = 100


async def read_checkpoint(connection: Connection, market: MarketFile) -> Checkpoint | None:
    part = TopicPartition(market.topics.state, 0)
    async with connection.consumer() as consumer, connection.deadline(f"read {part.topic}"):
        consumer.assign([part])
        first = (await consumer.beginning_offsets([part]))[part]
        end = (await consumer.end_offsets([part]))[part]
        start, count = end, _FIRST_LOOK
        while start > first:
            start, count = max(first, end - count), 4 * count
            records = await _read(consumer, part, start, end)
            if found := await asyncio.to_thread(newest_checkpoint, market.name, records[::-1]):
                return found
    return None


async def _read(
    consumer: AIOKafkaConsumer, part: TopicPartition, start: int, end: int
) -> list[Record]:
    consumer.seek(part, start)
    records: list[Record] = []
    while await consumer.position(part) < end:
        batch = (await consumer.getmany(timeout_ms=_WAIT_MS)).get(part, ())
        records += [(record.key, record.value) for record in batch if record.key and record.value]
    return records
