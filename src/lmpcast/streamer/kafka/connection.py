"""How to reach the brokers, and how to start and stop a client without hanging."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import (
    ClusterAuthorizationFailedError,
    GroupAuthorizationFailedError,
    KafkaConnectionError,
    KafkaError,
    KafkaTimeoutError,
    RequestTimedOutError,
    TopicAuthorizationFailedError,
)

from lmpcast.core.errors import AccessError, BrokerError
from lmpcast.engine.errors import InputError
from lmpcast.streamer.addresses import parse_address
from lmpcast.streamer.kafka.bootstrap import ANSWER_SECONDS, NO_ANSWER, Contact, first_contact
from lmpcast.streamer.kafka.internals import dismantle, disregard, start_from
from lmpcast.streamer.kafka.security import Security

if TYPE_CHECKING:
    from lmpcast.streamer.kafka.tokens import Tokens

DEADLINE_SECONDS = 20.0
_LEAVE_SECONDS = 2.0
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

    @asynccontextmanager
    async def contact(self) -> AsyncIterator[Contact]:
        """With one broker that answers and takes our credentials."""
        addresses = [parse_address(one) for one in self.bootstrap.split(",")]
        async with AsyncExitStack() as stack:
            security = self._security_options()
            try:
                contact = await stack.enter_async_context(first_contact(addresses, security))
            except BrokerError as cause:
                raise self.fault("connect", cause) from None
            yield contact

    @asynccontextmanager
    async def deadline(self, doing: str, seconds: float = DEADLINE_SECONDS) -> AsyncIterator[None]:
        """With the broker down, aiokafka's calls can wait for ever. This makes that an error."""
        try:
            async with asyncio.timeout(seconds):
                yield
        except TimeoutError:
            raise self.fault(doing, BrokerError(f"no answer in {seconds:g} s")) from None
        except (KafkaTimeoutError, RequestTimedOutError):
            raise self.fault(doing, BrokerError(f"no answer in {ANSWER_SECONDS} s")) from None
        except _DENIALS as error:
            raise self.fault(doing, AccessError(f"no ACL allows it ({error})")) from None
        except (KafkaError, OSError) as error:
            is_unreachable = isinstance(error, KafkaConnectionError)
            cause = NO_ANSWER if is_unreachable else str(error) or type(error).__name__
            raise self.fault(doing, BrokerError(cause)) from None

    def consumer(self, **options: Any) -> AbstractAsyncContextManager[AIOKafkaConsumer]:
        """Offsets live in our checkpoints, so Kafka's own commits are never used."""
        make = partial(
            AIOKafkaConsumer,
            enable_auto_commit=False,
            isolation_level="read_committed",
            fetch_max_wait_ms=_FETCH_WAIT_MS,
            auto_offset_reset="earliest",
        )
        return self._running(make, options)

    def producer(self, **options: Any) -> AbstractAsyncContextManager[AIOKafkaProducer]:
        """What has not been acknowledged by the end is dropped."""
        make = partial(AIOKafkaProducer, acks="all", enable_idempotence=True)
        return self._running(make, options)

    def admin(self) -> AbstractAsyncContextManager[AIOKafkaAdminClient]:
        return self._running(AIOKafkaAdminClient, {})

    def fault(self, doing: str, cause: BrokerError) -> BrokerError:
        return type(cause)(f"Kafka at {self.bootstrap}: cannot {doing}: {cause}")

    @cached_property
    def _tokens(self) -> "Tokens | None":
        if self.security.mechanism != "OAUTHBEARER":
            return None
        from lmpcast.streamer.kafka.tokens import Tokens  # its HTTP client is slow to import

        return Tokens(self.security)

    def _security_options(self) -> dict[str, Any]:
        try:
            return self.security.client_options() | {"sasl_oauth_token_provider": self._tokens}
        except InputError as error:  # the files were sound at the start, and may be being replaced
            raise self.fault("connect", BrokerError(error)) from None

    @asynccontextmanager
    async def _running(
        self, make: Callable[..., Any], options: dict[str, Any]
    ) -> AsyncIterator[Any]:
        async with self.contact() as contact:
            cluster = contact.cluster
        usual = {
            "client_id": "lmpcast",
            "metadata_max_age_ms": _METADATA_AGE_MS,
            "request_timeout_ms": 1000 * ANSWER_SECONDS,
        }
        client = make(**self._security_options() | usual | options)
        start_from(client, cluster)
        helpers = [asyncio.create_task(self._tokens.keep_fresh())] if self._tokens else []
        try:
            async with self.deadline("connect"):
                await client.start()
            yield client
        finally:
            closing = asyncio.create_task(_close(client, "group_id" in options, helpers))
            try:
                await asyncio.shield(closing)
            finally:
                await asyncio.wait([closing])  # even if we are cancelled meanwhile


async def _close(client: Any, is_in_group: bool, helpers: list[asyncio.Task[None]]) -> None:
    """Only a group needs to be told, so that it does not wait for us."""
    try:
        if is_in_group:
            leaving = asyncio.create_task(client.stop())
            leaving.add_done_callback(disregard)
            await asyncio.wait([leaving], timeout=_LEAVE_SECONDS)
    finally:
        for helper in helpers:
            helper.cancel()
        await dismantle(client)
        await asyncio.gather(*helpers, return_exceptions=True)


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
