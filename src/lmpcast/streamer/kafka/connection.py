"""How to reach the brokers, and how to start and stop a client without hanging."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import (
    ClusterAuthorizationFailedError,
    GroupAuthorizationFailedError,
    KafkaConnectionError,
    KafkaError,
    TopicAuthorizationFailedError,
)

from lmpcast.core.errors import AccessError, BrokerError
from lmpcast.engine.errors import InputError
from lmpcast.streamer.kafka.diagnosis import NO_ANSWER, why_unreachable
from lmpcast.streamer.kafka.security import Security

DEADLINE_SECONDS = 20.0
_CLOSE_SECONDS = 2.0
_METADATA_AGE_MS = 5_000  # how soon an added partition is seen
_FETCH_WAIT_MS = 100  # other requests queue behind a waiting fetch
_DENIALS = (
    ClusterAuthorizationFailedError,
    GroupAuthorizationFailedError,
    TopicAuthorizationFailedError,
)


@dataclass(frozen=True)
class Connection:
    bootstrap: str  # HOST:PORT, or several with commas between
    security: Security = field(default_factory=Security)

    def __post_init__(self) -> None:
        self.security.client_options()

    async def check(self) -> None:
        """That a broker answers, and takes our credentials."""
        async with self.admin():
            pass

    @asynccontextmanager
    async def deadline(self, doing: str, seconds: float = DEADLINE_SECONDS) -> AsyncIterator[None]:
        """With the broker down, aiokafka's calls can wait for ever. This makes that an error."""
        try:
            async with asyncio.timeout(seconds):
                yield
        except TimeoutError:
            raise self._fault(doing, BrokerError(f"no answer in {seconds:g} s")) from None
        except _DENIALS as error:
            raise self._fault(doing, AccessError(f"no ACL allows it ({error})")) from None
        except (KafkaError, OSError) as error:
            is_unreachable = isinstance(error, KafkaConnectionError)
            cause = NO_ANSWER if is_unreachable else str(error) or type(error).__name__
            raise self._fault(doing, BrokerError(cause)) from None

    @asynccontextmanager
    async def consumer(self, **options: Any) -> AsyncIterator[AIOKafkaConsumer]:
        """Offsets live in our checkpoints, so Kafka's own commits are never used."""
        client = AIOKafkaConsumer(
            **self._options(),
            enable_auto_commit=False,
            isolation_level="read_committed",
            fetch_max_wait_ms=_FETCH_WAIT_MS,
            **{"auto_offset_reset": "earliest", **options},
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

    def _fault(self, doing: str, cause: BrokerError) -> BrokerError:
        return type(cause)(f"Kafka at {self.bootstrap}: cannot {doing}: {cause}")

    def _security_options(self) -> dict[str, Any]:
        try:
            return self.security.client_options()
        except InputError as error:  # the files were sound at the start, and may be being replaced
            raise self._fault("connect", BrokerError(error)) from None

    def _options(self) -> dict[str, Any]:
        return {
            **self._security_options(),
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
                try:
                    await start()
                except KafkaConnectionError:
                    cause = await why_unreachable(self.bootstrap, self._security_options())
                    raise self._fault("connect", cause) from None
            yield
        finally:
            # As a task of its own, since stop() can end by raising the cancellation of its helpers.
            closing = asyncio.ensure_future(stop())
            closing.add_done_callback(lambda done: done.cancelled() or done.exception())
            await asyncio.wait([closing], timeout=_CLOSE_SECONDS)
            closing.cancel()


_FIRST_SECONDS, _LONGEST_SECONDS = 0.5, 10.0
_RECOVERED_SECONDS = 60.0


class Backoff:
    def __init__(self) -> None:
        self._seconds = _FIRST_SECONDS
        self._retried_at = time.monotonic()

    async def wait(self) -> None:
        if time.monotonic() - self._retried_at > _RECOVERED_SECONDS:
            self._seconds = _FIRST_SECONDS
        await asyncio.sleep(self._seconds)
        self._seconds = min(2 * self._seconds, _LONGEST_SECONDS)
        self._retried_at = time.monotonic()
