"""Find the newest checkpoint without reading the state topic's whole history."""

import asyncio

from aiokafka import AIOKafkaConsumer, TopicPartition

from lmpcast.streamer.kafka.connection import Connection
from lmpcast.streamer.settings.schema import MarketFile
from lmpcast.streamer.state.checkpoint import Checkpoint, Record, newest_checkpoint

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
