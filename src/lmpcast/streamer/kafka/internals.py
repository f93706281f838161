"""Where aiokafka 0.14 falls short. All that reaches into its private parts is in this file."""

import asyncio
from contextlib import suppress
from typing import Any

from aiokafka import AIOKafkaClient, AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.client import ConnectionGroup
from aiokafka.conn import AIOKafkaConnection, CloseReason, OAuthAuthenticator
from aiokafka.consumer.fetcher import PartitionRecords
from aiokafka.errors import KafkaError, SaslAuthenticationFailed
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord

_RETRY_SECONDS = 0.1


def _contains_abort_marker(_: PartitionRecords, batch: Any) -> bool:
    """Compaction empties a producer's last control batch. aiokafka takes that for an error."""
    record = next(batch, None)
    return record is not None and bool(ControlRecord.parse(record.key) == ABORT_MARKER)


PartitionRecords._contains_abort_marker = _contains_abort_marker


class Link(AIOKafkaConnection):  # type: ignore[misc]
    """A connection to one broker, which raises an error if the broker refuses its token."""

    def authenticator_oauth(self) -> OAuthAuthenticator:
        return _CheckedOAuth(sasl_oauth_token_provider=self._sasl_oauth_token_provider)


class _CheckedOAuth(OAuthAuthenticator):  # type: ignore[misc]
    async def step(self, payload: bytes | None) -> Any:
        """A refusal comes as a challenge (RFC 7628), which aiokafka takes for a success."""
        if payload:
            raise SaslAuthenticationFailed(payload.decode(errors="replace"))
        return await super().step(payload)


def cut(link: AIOKafkaConnection) -> None:
    """An orderly close would wait on the broker, and go on sending what is buffered."""
    if link._writer is not None:
        link._writer.transport.abort()
    link._on_close_cb = None
    link.close(CloseReason.SHUTDOWN)


def start_from(client: Any, metadata: Any) -> None:
    """In place of aiokafka's bootstrap, which tries each address in turn, for a full timeout."""
    core = _core(client)

    async def bootstrap() -> None:
        core.cluster.update_metadata(metadata)
        core._sync_task = asyncio.create_task(core._md_synchronizer())

    core.bootstrap = bootstrap


async def dismantle(client: Any) -> None:
    """End a client's tasks and connections, with no word to the brokers.

    Its own `stop` hangs on a silent broker, and gives up halfway if a fetch is being retried.
    """
    core, client._closed = _core(client), True
    while tasks := [task for task in asyncio.all_tasks() if _works_for(task, core)]:
        for task in tasks:  # again and again, as some of them swallow a cancellation
            task.add_done_callback(disregard)
            task.cancel()
        await asyncio.wait(tasks, timeout=_RETRY_SECONDS)
    for link in core._conns.values():
        cut(link)
    await asyncio.sleep(0)  # for the connections' readers to end


def disregard(future: "asyncio.Future[Any]") -> None:
    """A callback, so that asyncio does not log an error that nobody is waiting for."""
    if not future.cancelled():
        future.exception()


def _works_for(task: "asyncio.Task[Any]", core: AIOKafkaClient) -> bool:
    """Each of aiokafka's tasks is a method of its core client, or of an object that holds it."""
    frame = getattr(task.get_coro(), "cr_frame", None)
    if frame is None or not frame.f_globals.get("__name__", "").startswith("aiokafka."):
        return False
    owner = frame.f_locals.get("self")
    return any(one is core for one in (owner, *getattr(owner, "__dict__", {}).values()))


def _core(client: Any) -> AIOKafkaClient:
    return client.client if isinstance(client, AIOKafkaProducer) else client._client


async def ask_leader(consumer: AIOKafkaConsumer, part: TopicPartition, request: Any) -> Any:
    """Until a broker answers. It has a connection of its own, where no fetch is waiting."""
    core = _core(consumer)
    while True:
        leader = core.cluster.leader_for_partition(part)
        node = core.get_random_node() if leader in (None, -1) else leader
        with suppress(KafkaError):
            return await core.send(node, request, group=ConnectionGroup.COORDINATION)
        await asyncio.sleep(_RETRY_SECONDS)


class Membership:
    """A consumer's place in its group."""

    def __init__(self, consumer: AIOKafkaConsumer) -> None:
        self._coordinator, self._core = consumer._coordinator, _core(consumer)
        self.group: str = self._coordinator.group_id

    @property
    def member_id(self) -> str:
        return str(self._coordinator.member_id)

    @property
    def generation(self) -> int:
        """Below 1 for one who is not a member."""
        return int(self._coordinator.generation)

    def rejoin(self) -> None:
        self._coordinator.request_rejoin()

    async def ask(self, request: Any) -> Any:
        """None if the coordinator is out of reach. A join under way does not hold this up."""
        if (node := self._coordinator.coordinator_id) is not None:
            with suppress(KafkaError):
                return await self._core.send(node, request)
        return None
