"""Renew the leases of the markets that the group gave us, and depose a silent owner of others."""

import asyncio
import itertools
import logging
from collections.abc import Collection, Mapping
from contextlib import suppress

from aiokafka.errors import KafkaError

from lmpcast.streamer.daemon.lease import SESSION_SECONDS, now
from lmpcast.streamer.daemon.pulse import Pulse, Vigil
from lmpcast.streamer.daemon.worker import Worker
from lmpcast.streamer.kafka.connection import Connection
from lmpcast.streamer.kafka.group import evict, read_notes, write_notes
from lmpcast.streamer.kafka.internals import Membership

log = logging.getLogger(__name__)

_BEATS = 10  # in an owner's patience
_RELEASE_SECONDS = 1.0
_UNREACHED_SECONDS = 1.5 * SESSION_SECONDS  # a cluster takes nine to replace a dead coordinator


class Tenure:
    """A market that the group gives us is held only once its last owner's lease has run out.

    So an eviction is safe even if it is mistaken. Markets go by the names of their state topics.
    """

    def __init__(self, member: Membership, workers: Mapping[str, Worker], patience: float) -> None:
        self._member, self._workers, self._patience = member, workers, patience
        self._vigils = {topic: Vigil() for topic in workers}
        self._given: frozenset[str] = frozenset()
        self._held: set[str] = set()
        self._beats, self._was_given = itertools.count(), asyncio.Event()

    def take(self, topics: Collection[str]) -> None:
        self._given, self._held = frozenset(topics), set()
        self._was_given.set()

    async def release(self) -> None:
        """Once the workers have stopped. The next owner then need not wait."""
        held, self._given, self._held = self._held, frozenset(), set()
        for topic in held:
            self._workers[topic].lease.give_up()
        if held:
            with suppress(TimeoutError, KafkaError):
                async with asyncio.timeout(_RELEASE_SECONDS):
                    await write_notes(self._member, dict.fromkeys(held, ""))

    async def keep(self, connection: Connection) -> None:
        """Until cancelled, or until the group has been out of reach for too long."""
        while True:
            async with connection.deadline("reach the group", _UNREACHED_SECONDS):
                while not await self._tick():
                    await self._rest()
            await self._rest()

    async def _rest(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(self._patience / _BEATS):
                await self._was_given.wait()
        self._was_given.clear()

    async def _tick(self) -> bool:
        """Whether the coordinator answered."""
        has_looked, has_beaten = await self._look(), await self._beat()
        for topic in self._others():
            if has_looked and self._is_deserted(topic):
                await self._depose(topic)
        return has_looked or has_beaten

    def _others(self) -> list[str]:
        return [
            topic
            for topic, worker in self._workers.items()
            if not (topic in self._held or worker.has_failed)
        ]

    async def _look(self) -> bool:
        held, asked_at, topics = self._held, now(), self._others()
        if not topics or (notes := await read_notes(self._member, topics)) is None:
            return False
        for topic, note in notes.items():
            (vigil := self._vigils[topic]).see(note, asked_at, now())
            # A note read before the market was given to us may not be its owner's last.
            is_ours = held is self._held and topic in self._given
            if is_ours and (vigil.has_lapsed or self._is_own(vigil.pulse)):
                held.add(topic)
        return True

    async def _beat(self) -> bool:
        held, asked_at = self._held, now()
        if not held:
            return False
        pulse = Pulse(next(self._beats), self._patience, self._member.member_id)
        is_taken = await write_notes(self._member, dict.fromkeys(held, str(pulse)))
        if is_taken and held is self._held:
            for topic in held:
                self._workers[topic].lease.renew(asked_at, self._patience)
        return bool(is_taken)

    def _is_own(self, pulse: Pulse | None) -> bool:
        return pulse is not None and pulse.member == self._member.member_id

    def _is_deserted(self, topic: str) -> bool:
        vigil = self._vigils[topic]
        return vigil.is_silent and not (topic in self._given or self._is_own(vigil.pulse))

    async def _depose(self, topic: str) -> None:
        worker, vigil = self._workers[topic], self._vigils[topic]
        # The brokers may be slow to store the owner's beats. A note of ours queues behind them.
        await write_notes(self._member, {worker.assignment.setup.settings.topics.schedule: ""})
        if await self._look() and self._is_deserted(topic) and (pulse := vigil.pulse):
            vigil.count_anew()
            if await evict(self._member, pulse.member):
                words = "%s: its owner has been silent for %g s, and is put out of the group"
                log.warning(words, worker.name, pulse.patience)
                worker.assignment.metrics.evictions.labels(worker.name).inc()
