"""Share markets between instances: whoever holds partition 0 of a state topic owns its market."""

import asyncio
import logging
from collections.abc import Iterable, Sequence

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition

from lmpcast.streamer.daemon.backoff import Backoff
from lmpcast.streamer.daemon.worker import Worker
from lmpcast.streamer.errors import BrokerError
from lmpcast.streamer.kafka.connection import Connection
from lmpcast.streamer.kafka.topics import ensure_topics

log = logging.getLogger(__name__)

_SESSION_MS, _HEARTBEAT_MS = 10_000, 1_000
_CHECK_SECONDS = 2.0
_REBALANCE_SECONDS = 30.0  # a dead member holds up a rebalance for one session


class Ownership(ConsumerRebalanceListener):  # type: ignore[misc]
    """`obstacle` is why this instance is not a settled member of the group; else empty.

    aiokafka only logs what a listener raises, so the listener just starts and stops workers.
    """

    def __init__(self, connection: Connection, group: str, workers: Sequence[Worker]) -> None:
        self._connection, self._group = connection, group
        self._workers = {w.assignment.setup.settings.topics.state: w for w in workers}
        self._is_member = False
        self.obstacle = "connecting to Kafka"

    async def hold(self) -> None:
        """Stay in the group until cancelled. Clients bootstrap once, so a fault gets new ones."""
        backoff = Backoff()
        while True:
            try:
                await self._be_member()
            except BrokerError as error:
                self.obstacle = str(error)
                log.warning("%s; trying again", error)
                for worker in self._workers.values():
                    worker.assignment.metrics.failures.labels(worker.name, "broker").inc()
                await backoff.wait()

    async def on_partitions_revoked(self, revoked: Iterable[TopicPartition]) -> None:
        await self._stop_workers()

    async def on_partitions_assigned(self, assigned: Iterable[TopicPartition]) -> None:
        if not self._is_member:
            return
        held = {part.topic for part in assigned if part.partition == 0}
        for topic, worker in self._workers.items():
            if topic in held:
                worker.start()
            else:
                log.info("%s: another instance owns the market; standing by", worker.name)
        self.obstacle = ""

    async def _be_member(self) -> None:
        markets = [worker.assignment.setup.settings for worker in self._workers.values()]
        await ensure_topics(self._connection, markets)
        self.obstacle = f"joining the group {self._group}"
        async with self._connection.consumer(
            group_id=self._group,
            session_timeout_ms=_SESSION_MS,
            heartbeat_interval_ms=_HEARTBEAT_MS,
        ) as consumer:
            try:
                self._is_member = True
                consumer.subscribe(list(self._workers), listener=self)
                while True:
                    await self._check(consumer)
                    await asyncio.sleep(_CHECK_SECONDS)
            finally:
                # Before leaving the group, and so before another instance can take over.
                self._is_member = False
                await self._stop_workers()

    async def _check(self, consumer: AIOKafkaConsumer) -> None:
        """Polling keeps the membership and raises the group's errors. No record is wanted."""
        consumer.pause(*consumer.assignment())
        async with self._connection.deadline(f"join the group {self._group}", _REBALANCE_SECONDS):
            await consumer.getmany()
        async with self._connection.deadline("list topics"):
            await consumer.topics()

    async def _stop_workers(self) -> None:
        await asyncio.gather(*(worker.stop() for worker in self._workers.values()))
