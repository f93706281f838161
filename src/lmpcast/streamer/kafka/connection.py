"""How to reach the brokers, and how to start and stop a client without hanging."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import KafkaConnectionError, KafkaError

from lmpcast.streamer.errors import BrokerError

DEADLINE_SECONDS = 20.0
_CLOSE_SECONDS = 2.0
_METADATA_AGE_MS = 5_000  # how soon an added partition is seen
_FETCH_WAIT_MS = 100  # other requests queue behind a waiting fetch


@dataclass(frozen=True)
class Connection:
    bootstrap: str  # HOST:PORT, or several with commas between

    @asynccontextmanager
    async def deadline(self, doing: str, seconds: float = DEADLINE_SECONDS) -> AsyncIterator[None]:
        """With the broker down, aiokafka's calls can wait for ever. This makes that an error."""
        try:
            async with asyncio.timeout(seconds):
                yield
        except TimeoutError:
            cause = f"no answer in {seconds:g} s"
            raise BrokerError(f"Kafka at {self.bootstrap}: cannot {doing}: {cause}") from None
        except (KafkaError, OSError) as error:
            is_unreachable = isinstance(error, KafkaConnectionError)
            cause = "no broker answers" if is_unreachable else str(error) or type(error).__name__
            raise BrokerError(f"Kafka at {self.bootstrap}: cannot {doing}: {cause}") from None

    @asynccontextmanager
    async def consumer(self, **options: Any) -> AsyncIterator[AIOKafkaConsumer]:
        """Offsets live in our checkpoints, so Kafka's own commits are never used."""
        client = AIOKafkaConsumer(
            **self._options(),
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            isolation_level="read_committed",
            fetch_max_wait_ms=_FETCH_WAIT_MS,
            **options,
        )
        async with self._running(client.start, client.stop):
            yield client

    @asynccontextmanager
    async def producer(self, **options: Any) -> AsyncIterator[AIOKafkaProducer]:
        client = AIOKafkaProducer(**self._options(), acks="all", enable_idempotence=True, **options)
        async with self._running(client.start, client.stop):
            try:
                yield client
            except BaseException:
                # stop() would wait on what is still unsent, and leave its retries running for good.
                with suppress(KafkaError, TimeoutError):
                    await asyncio.wait_for(client._sender.close(), _CLOSE_SECONDS)
                raise

    @asynccontextmanager
    async def admin(self) -> AsyncIterator[AIOKafkaAdminClient]:
        client = AIOKafkaAdminClient(**self._options())
        async with self._running(client.start, client.close):
            yield client

    def _options(self) -> dict[str, Any]:
        return {
            "bootstrap_servers": self.bootstrap.split(","),
            "client_id": "lmpcast",
            "metadata_max_age_ms": _METADATA_AGE_MS,
        }

    @asynccontextmanager
    async def _running(
        self, start: Callable[[], Awaitable[None]], stop: Callable[[], Awaitable[None]]
    ) -> AsyncIterator[None]:
        try:
            async with self.deadline("connect"):
                await start()
            yield
        finally:
            # As a task of its own, since stop() can end by raising the cancellation of its helpers.
            closing = asyncio.ensure_future(stop())
            closing.add_done_callback(lambda done: done.cancelled() or done.exception())
            await asyncio.wait([closing], timeout=_CLOSE_SECONDS)
            closing.cancel()
