"""The one sequence by which anything leaves a market: rejections, a run, then a checkpoint.

Each step is acknowledged before the next, so a crash between them repeats and never loses.
"""

import asyncio
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from lmpcast.core.messages.codec import Message
from lmpcast.core.messages.parts import Run, split
from lmpcast.core.settings.schema import MarketFile
from lmpcast.core.state.checkpoint import (
    Checkpoint,
    Record,
    checkpoint_records,
    newest_checkpoint,
)
from lmpcast.streamer.kafka.connection import Connection
from lmpcast.streamer.kafka.publisher import Publisher
from lmpcast.streamer.kafka.reader import Reader

_CHECKPOINT_SECONDS = 10.0  # between runs; a longer wait only means more to read again
_ID_HEADER = "{}-id"  # of each input, by role, on all of a checkpoint's records


class Saved(NamedTuple):
    checkpoint: Checkpoint
    topic_ids: Mapping[str, str]  # of the topics that its offsets belong to, where known


class Committer:
    """`checkpoint.state` is the live state, which the caller changes in place."""

    def __init__(self, settings: MarketFile, publisher: Publisher, saved: Saved) -> None:
        self._settings, self._publisher = settings, publisher
        self._last, self._topic_ids = saved
        self._saved_at = time.monotonic()

    def is_behind(self, reader: Reader) -> bool:
        return (reader.offsets, reader.topic_ids) != (self._last.offsets, self._topic_ids)

    @property
    def is_due(self) -> bool:
        return time.monotonic() - self._saved_at > _CHECKPOINT_SECONDS

    async def reject(self, rejections: Sequence[Message]) -> None:
        """Before any checkpoint that has passed their inputs."""
        await self._publish(self._settings.topics.rejected, rejections)

    async def commit(self, reader: Reader, run: Run | None = None) -> None:
        topics, offsets, ids = self._settings.topics, reader.offsets, reader.topic_ids
        if run is not None:
            await self._publish(topics.forecast, run.intervals)
            await self._publish(topics.forecast, [run.run])
        checkpoint = replace(self._last, sequence=self._last.sequence + 1, offsets=offsets)
        name, limit = self._settings.name, self._publisher.limits[topics.state]
        records = await asyncio.to_thread(checkpoint_records, name, checkpoint, limit)
        headers = [
            (_ID_HEADER.format(role), ids[topic].encode())
            for role, topic in topics.inputs.items()
            if topic in ids
        ]
        await self._publisher.publish(topics.state, records, "msgpack", *headers)
        self._last, self._topic_ids, self._saved_at = checkpoint, ids, time.monotonic()

    async def _publish(self, topic: str, messages: Sequence[Message]) -> None:
        form, limit = self._settings.output.format, self._publisher.limits[topic]

        def records() -> list[Record]:
            key = self._settings.name.encode()
            return [(key, part) for message in messages for part in split(message, form, limit)]

        await self._publisher.publish(topic, await asyncio.to_thread(records), form)


_FIRST_LOOK = 8  # records
_WAIT_MS = 100


async def read_checkpoint(connection: Connection, market: MarketFile) -> Saved | None:
    part = TopicPartition(market.topics.state, 0)
    async with connection.consumer() as consumer, connection.deadline(f"read {part.topic}"):
        consumer.assign([part])
        first = (await consumer.beginning_offsets([part]))[part]
        end = (await consumer.end_offsets([part]))[part]
        start, count = end, _FIRST_LOOK
        while start > first:
            start, count = max(first, end - count), 4 * count
            records = await _read(consumer, part, start, end)
            if found := await asyncio.to_thread(_newest, market, records):
                return found
    return None


def _newest(market: MarketFile, records: Sequence[ConsumerRecord]) -> Saved | None:
    unread = list(records)
    newest_first = (unread.pop() for _ in records)
    found = newest_checkpoint(market.name, ((one.key, one.value) for one in newest_first))
    if found is None:
        return None
    headers = dict(records[len(unread)].headers)  # of the record that made it whole
    ids = {
        topic: given.decode(errors="replace")
        for role, topic in market.topics.inputs.items()
        if topic in found.offsets and (given := headers.get(_ID_HEADER.format(role)))
    }
    return Saved(found, ids)


async def _read(
    consumer: AIOKafkaConsumer, part: TopicPartition, start: int, end: int
) -> list[ConsumerRecord]:
    consumer.seek(part, start)
    records: list[ConsumerRecord] = []
    while await consumer.position(part) < end:
        batch = (await consumer.getmany(timeout_ms=_WAIT_MS)).get(part, ())
        records += [record for record in batch if record.key and record.value]
    return records
