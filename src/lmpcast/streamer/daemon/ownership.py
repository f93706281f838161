"""Share markets between instances: whoever holds partition 0 of a state topic owns its market."""

import asyncio
import logging
from collections.abc import Iterable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition
from aiokafka.coordinator.assignors.roundrobin import RoundRobinPartitionAssignor
from aiokafka.errors import CommitFailedError, IllegalStateError

from lmpcast.core.errors import AccessError, BrokerError
from lmpcast.streamer.daemon import lease
from lmpcast.streamer.daemon.worker import Worker
from lmpcast.streamer.kafka.connection import Backoff, Connection
from lmpcast.streamer.kafka.topics import ensure_topics

log = logging.getLogger(__name__)

_CHECK_SECONDS = 1.0
_REBALANCE_SECONDS = 3 * lease.SESSION_SECONDS  # a dead member holds one up for a session


class Ownership(ConsumerRebalanceListener):  # type: ignore[misc]
    """`obstacle` is why this instance is not a settled member of the group; else empty.

    aiokafka only logs what a listener raises, so the listener just starts and stops workers.
    """

    def __init__(
        self, connection: Connection, group: str, workers: Sequence[Worker], kernels: Future[None]
    ) -> None:
        self._connection, self._group, self._kernels = connection, group, kernels
        self._workers = {w.assignment.setup.settings.topics.state: w for w in workers}
        self._is_member = self._has_joined = False
        self._held: list[TopicPartition] = []
        self._assigned = asyncio.Event()
        self.obstacle = "connecting to Kafka"

    async def hold(self) -> None:
        """Stay in the group until cancelled. Clients bootstrap once, so a fault gets new ones.

        Access that is refused from the start is a mistake in the set-up. Later, it may be mended.
        """
        backoff = Backoff()
        while True:
            try:
                await self._be_member()
            except BrokerError as error:
                if isinstance(error, AccessError) and not self._has_joined:
                    raise
                self.obstacle = str(error)
                log.warning("%s; trying again", error)
                for worker in self._workers.values():
                    worker.assignment.metrics.count_failure(worker.name, "broker")
                await backoff.wait()

    async def on_partitions_revoked(self, revoked: Iterable[TopicPartition]) -> None:
        await self._stop_workers()

    async def on_partitions_assigned(self, assigned: Iterable[TopicPartition]) -> None:
        if not self._is_member:
            return
        self._held = [part for part in assigned if part.partition == 0]
        for topic, worker in self._workers.items():
            if TopicPartition(topic, 0) in self._held:
                worker.start()
            elif not worker.has_failed:
                log.info("%s: another instance owns the market; standing by", worker.name)
        self.obstacle, self._has_joined = "", True
        self._assigned.set()

    async def _be_member(self) -> None:
        await self._find_topics()
        # An instance that cannot forecast yet must not take a market from one that can.
        await asyncio.wrap_future(self._kernels)
        self.obstacle = f"joining the group {self._group}"
        async with self._connection.consumer(
            group_id=self._group,
            session_timeout_ms=1000 * lease.SESSION_SECONDS,
            heartbeat_interval_ms=int(1000 * _CHECK_SECONDS),
            partition_assignment_strategy=[_MarketsInTurn],
        ) as consumer:
            try:
                self._is_member = True
                while True:
                    await self._check(consumer)
                    with suppress(TimeoutError):
                        async with asyncio.timeout(_CHECK_SECONDS):
                            await self._assigned.wait()
            finally:
                # Before leaving the group, and so before another instance can take over.
                self._is_member = False
                await self._stop_workers()

    async def _find_topics(self) -> None:
        """Access to one market's topics may be refused, and the others go on."""
        await self._connection.check()
        for worker in self._workers.values():
            try:
                await ensure_topics(self._connection, [worker.assignment.setup.settings])
            except AccessError as error:
                if not (self._has_joined or worker.has_failed):
                    worker.fail(str(error))

    async def _check(self, consumer: AIOKafkaConsumer) -> None:
        """Polling keeps the membership and raises the group's errors. No record is wanted."""
        # A market that has failed here is left to the other instances.
        served = {topic for topic, worker in self._workers.items() if not worker.has_failed}
        if served and served != consumer.subscription():
            consumer.subscribe(sorted(served), listener=self)
        self._assigned.clear()
        async with self._connection.deadline(f"join the group {self._group}", _REBALANCE_SECONDS):
            consumer.pause(*consumer.assignment())
            await consumer.getmany()
        async with self._connection.deadline("reach the group", lease.SESSION_SECONDS):
            await (self._renew(consumer) if self._held else consumer.topics())

    async def _renew(self, consumer: AIOKafkaConsumer) -> None:
        """The group takes a commit only from a member in good standing. Its offset is not used."""
        held, asked_at = self._held, lease.now()
        with suppress(CommitFailedError, IllegalStateError):  # a rebalance is under way
            await consumer.commit(dict.fromkeys(held, 0))
            if held is self._held:
                for part in held:
                    self._workers[part.topic].lease.renew(asked_at)

    async def _stop_workers(self) -> None:
        self._held = []
        await asyncio.gather(*(worker.stop() for worker in self._workers.values()))


class _MarketsInTurn(RoundRobinPartitionAssignor):  # type: ignore[misc]
    """Deals out only partition 0, so that markets spread however many partitions there are."""

    @classmethod
    def assign(cls, cluster: Any, members: Any) -> Any:
        def first_only(topic: str) -> set[int] | None:
            return {0} if cluster.partitions_for_topic(topic) else None

        return super().assign(SimpleNamespace(partitions_for_topic=first_only), members)
