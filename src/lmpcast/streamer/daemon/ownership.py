"""Share markets between instances: whoever holds partition 0 of a state topic owns its market."""

import asyncio
import logging
from collections.abc import Iterable, Sequence
from concurrent.futures import Future
from types import SimpleNamespace
from typing import Any, NamedTuple

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition
from aiokafka.coordinator.assignors.roundrobin import RoundRobinPartitionAssignor

from lmpcast.core.errors import AccessError, BrokerError
from lmpcast.streamer.daemon.lease import SESSION_SECONDS
from lmpcast.streamer.daemon.tenure import Tenure
from lmpcast.streamer.daemon.topic_watch import TopicWatch
from lmpcast.streamer.daemon.worker import Worker
from lmpcast.streamer.kafka.connection import Backoff, Connection
from lmpcast.streamer.kafka.internals import Membership
from lmpcast.streamer.kafka.topics import ensure_topics

log = logging.getLogger(__name__)

_CHECK_SECONDS = 0.5
_JOIN_SECONDS = SESSION_SECONDS + 2  # a dead member holds up a join for a session
_REBALANCE_SECONDS = 3 * SESSION_SECONDS


class Group(NamedTuple):
    name: str
    failover_seconds: float


class Ownership(ConsumerRebalanceListener):  # type: ignore[misc]
    """`obstacle` is why this instance is not a settled member of the group; else empty.

    aiokafka only logs what a listener raises, so the listener just starts and stops workers.
    """

    def __init__(
        self,
        connection: Connection,
        group: Group,
        workers: Sequence[Worker],
        kernels: Future[None],
        topic_watch: TopicWatch,
    ) -> None:
        self._connection, self._group, self._kernels = connection, group, kernels
        self._workers = {w.assignment.setup.settings.topics.state: w for w in workers}
        self._topic_watch, self._has_joined = topic_watch, False
        self._tenure: Tenure | None = None  # while there is a consumer in the group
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
        await self._give_up(self._tenure)

    async def on_partitions_assigned(self, assigned: Iterable[TopicPartition]) -> None:
        if self._tenure is None:
            return
        given = {part.topic for part in assigned if part.partition == 0}
        self._tenure.take(given)
        for topic, worker in self._workers.items():
            if topic in given:
                worker.start()
            elif not worker.has_failed:
                log.info("%s: another instance owns the market; standing by", worker.name)
        self.obstacle, self._has_joined = "", True

    async def _be_member(self) -> None:
        await self._find_topics()
        # An instance that cannot forecast yet must not take a market from one that can.
        await asyncio.wrap_future(self._kernels)
        self.obstacle = f"joining the group {self._group.name}"
        async with self._connection.consumer(
            group_id=self._group.name,
            session_timeout_ms=1000 * SESSION_SECONDS,
            heartbeat_interval_ms=int(1000 * _CHECK_SECONDS),
            request_timeout_ms=1000 * _JOIN_SECONDS,
            partition_assignment_strategy=[_MarketsInTurn],
        ) as consumer:
            tenure = Tenure(Membership(consumer), self._workers, self._group.failover_seconds)
            self._tenure = tenure
            tasks = [
                asyncio.create_task(work)
                for work in (self._poll(consumer), tenure.keep(self._connection))
            ]
            try:
                done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
                done.pop().result()
            finally:
                # Before leaving the group, and so before another instance can take over.
                self._tenure = None
                try:
                    await self._give_up(tenure)
                finally:
                    for task in tasks:
                        task.cancel()
                    await asyncio.gather(*tasks, return_exceptions=True)

    async def _find_topics(self) -> None:
        """Access to one market's topics may be refused, and the others go on."""
        async with self._connection.contact():
            pass  # a refusal here is of us, and not of one market
        for worker in self._workers.values():
            try:
                await ensure_topics(self._connection, [worker.assignment.setup.settings])
            except AccessError as error:
                if not (self._has_joined or worker.has_failed):
                    worker.fail(str(error))
        await self._topic_watch.look()

    async def _poll(self, consumer: AIOKafkaConsumer) -> None:
        """Polling keeps the membership and raises the group's errors. No record is wanted."""
        joining = f"join the group {self._group.name}"
        while True:
            # A market that has failed here is left to the other instances.
            served = {topic for topic, worker in self._workers.items() if not worker.has_failed}
            if served and served != consumer.subscription():
                consumer.subscribe(sorted(served), listener=self)
            async with self._connection.deadline(joining, _REBALANCE_SECONDS):
                await consumer.getmany()
                consumer.pause(*consumer.assignment())
            await asyncio.sleep(_CHECK_SECONDS)

    async def _give_up(self, tenure: Tenure | None) -> None:
        """The leases are renewed until the workers have stopped, so that a commit can finish."""
        await asyncio.gather(*(worker.stop() for worker in self._workers.values()))
        if tenure is not None:
            await tenure.release()


class _MarketsInTurn(RoundRobinPartitionAssignor):  # type: ignore[misc]
    """Deals out only partition 0, so that markets spread however many partitions there are."""

    @classmethod
    def assign(cls, cluster: Any, members: Any) -> Any:
        def first_only(topic: str) -> set[int] | None:
            return {0} if cluster.partitions_for_topic(topic) else None

        return super().assign(SimpleNamespace(partitions_for_topic=first_only), members)
