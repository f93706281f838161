"""The one sequence by which anything leaves a market: rejections, a run, then a checkpoint.

Each step is acknowledged before the next, so a crash between them repeats and never loses.
"""

import asyncio
import time
from collections.abc import Sequence
from dataclasses import replace

from lmpcast.streamer.kafka.publisher import Publisher
from lmpcast.streamer.messages.codec import Message
from lmpcast.streamer.messages.parts import Run, split
from lmpcast.streamer.settings.schema import MarketFile
from lmpcast.streamer.state.checkpoint import Checkpoint, Offsets, Record, checkpoint_records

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
