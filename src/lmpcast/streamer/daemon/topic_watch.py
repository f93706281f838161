"""Report a state topic that is not compacted, for as long as it stays so."""

import asyncio
import itertools
import logging
from collections.abc import Sequence
from contextlib import suppress

from lmpcast.core.errors import BrokerError
from lmpcast.core.settings.setup import Setup
from lmpcast.streamer.daemon.metrics import Metrics
from lmpcast.streamer.kafka.connection import Connection
from lmpcast.streamer.kafka.topics import POLICY, read_settings, why_unsafe_for_state

log = logging.getLogger(__name__)

_TICK_SECONDS = 5.0
_SOUND_TICKS = 12  # between looks, while nothing is wrong


class TopicWatch:
    def __init__(self, connection: Connection, setups: Sequence[Setup], metrics: Metrics) -> None:
        self._connection, self._metrics = connection, metrics
        self._markets = {setup.settings.topics.state: setup.name for setup in setups}
        self._faults = dict.fromkeys(self._markets, "")

    async def look(self) -> None:
        found = await read_settings(self._connection, self._markets, [POLICY])
        for topic, market in self._markets.items():
            fault = why_unsafe_for_state(self._connection, topic, found[topic])
            if fault and fault != self._faults[topic]:
                log.warning("%s: %s", market, fault)
            self._faults[topic] = fault
            self._metrics.uncompacted.labels(market).set(bool(fault))

    async def watch(self) -> None:
        for tick in itertools.count(1):
            await asyncio.sleep(_TICK_SECONDS)
            if any(self._faults.values()) or tick % _SOUND_TICKS == 0:
                with suppress(BrokerError):  # the group and the markets report that
                    await self.look()
