"""Read every partition of some topics from chosen offsets, outside any consumer group."""

import logging
import time
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from lmpcast.streamer.kafka.connection import Connection

log = logging.getLogger(__name__)

_WAIT_MS = 100
_BATCH_RECORDS = 500
_LOOK_AHEAD_SECONDS = 2.0
_WATCHDOG_SECONDS = 10.0


class Reader:
    """`offsets` is always the next record to be given, so it can be saved between polls."""

    def __init__(
        self, connection: Connection, consumer: AIOKafkaConsumer, topics: Sequence[str]
    ) -> None:
        self._connection, self._consumer, self._topics = connection, consumer, topics
        self._next: dict[TopicPartition, int] = {}
        self._ends: dict[TopicPartition, int] = {}
        self._looked_at = time.monotonic()

    @property
    def offsets(self) -> dict[str, dict[int, int]]:
        return {
            topic: {part.partition: at for part, at in self._next.items() if part.topic == topic}
            for topic in self._topics
        }

    @property
    def is_caught_up(self) -> bool:
        """With the ends as `look_ahead` last saw them, so that a busy feed cannot outrun it."""
        return not any(map(self.lag, self._topics))

    def lag(self, topic: str) -> int:
        ends = ((part, end) for part, end in self._ends.items() if part.topic == topic)
        return sum(max(end - self._next[part], 0) for part, end in ends)

    async def start(self, offsets: Mapping[str, Mapping[int, int]]) -> None:
        """From `offsets`; a partition that they do not name is read from its beginning."""
        async with self._connection.deadline(f"find the offsets of {', '.join(self._topics)}"):
            self._consumer.assign([TopicPartition(topic, 0) for topic in self._topics])
            await self._consumer.end_offsets(list(self._consumer.assignment()))  # loads metadata
            parts = self._partitions()
            self._consumer.assign(parts)
            firsts = await self._consumer.beginning_offsets(parts)
            self._ends = await self._consumer.end_offsets(parts)
        for part in parts:
            wanted = offsets.get(part.topic, {}).get(part.partition, firsts[part])
            if not firsts[part] <= wanted <= self._ends[part]:
                fault = "%s partition %d no longer has offset %d; reading from offset %d"
                log.warning(fault, part.topic, part.partition, wanted, firsts[part])
                wanted = firsts[part]
            self._seek(part, wanted)

    def skip_to_end(self) -> None:
        for part, end in self._ends.items():
            self._seek(part, end)

    async def look_ahead(self) -> None:
        """Learn the ends. A poll is silent when the broker is down, so this is the watchdog too."""
        if set(self._partitions()) - set(self._next):
            await self.start(self.offsets)
        async with self._connection.deadline("read the latest offsets", _WATCHDOG_SECONDS):
            self._ends = await self._consumer.end_offsets(list(self._next))
        self._looked_at = time.monotonic()

    async def poll(self) -> list[ConsumerRecord]:
        """Whatever comes within a moment, each partition's records in order."""
        if self.is_caught_up and time.monotonic() - self._looked_at > _LOOK_AHEAD_SECONDS:
            await self.look_ahead()
        async with self._connection.deadline(f"read {', '.join(self._topics)}"):
            batches = await self._consumer.getmany(timeout_ms=_WAIT_MS, max_records=_BATCH_RECORDS)
            # The position, unlike a record's offset, also passes transaction markers.
            for part in self._next:
                self._next[part] = await self._consumer.position(part)
        return [record for part in self._next for record in batches.get(part, ())]

    def _partitions(self) -> list[TopicPartition]:
        return [
            TopicPartition(topic, partition)
            for topic in self._topics
            for partition in sorted(self._consumer.partitions_for_topic(topic) or [0])
        ]

    def _seek(self, part: TopicPartition, offset: int) -> None:
        self._consumer.seek(part, offset)
        self._next[part] = offset


@asynccontextmanager
async def open_reader(
    connection: Connection, topics: Sequence[str], offsets: Mapping[str, Mapping[int, int]]
) -> AsyncIterator[Reader]:
    async with connection.consumer() as consumer:
        reader = Reader(connection, consumer, topics)
        await reader.start(offsets)
        yield reader
