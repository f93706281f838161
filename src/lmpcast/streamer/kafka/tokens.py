"""Keep an OAuth token fresh, for all the clients of one connection."""

import asyncio
import logging
import time

from aiokafka.abc import AbstractTokenProvider
from aiokafka.errors import KafkaConnectionError

from lmpcast.core.errors import BrokerError
from lmpcast.streamer.kafka.security import Security
from lmpcast.streamer.kafka.token_sources import fetch_token, without

log = logging.getLogger(__name__)

_RENEWAL_SHARE = 0.5  # of a token's life; the rest is for riding out a token server that is down
_UNKNOWN_LIFE_SECONDS = 60.0
_RETRY_SHARE = 0.25  # of what is left of its life
_LEAST_SECONDS = 1.0  # between renewals


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """A broker may end a session when its token expires. The client then connects anew."""

    def __init__(self, security: Security) -> None:
        self._security, self._lock = security, asyncio.Lock()
        self._value = ""
        self._fault: BrokerError | None = None  # of the last renewal
        self._expires_at = self._due_at = 0.0  # by the wall clock, which counts a suspension

    async def token(self) -> str:
        if self._security.oauth_token_file or time.time() >= self._expires_at:
            try:
                await self._renew()
            except BrokerError as error:  # aiokafka's tasks survive only its own kinds of error
                raise KafkaConnectionError(str(error)) from error
        return self._value

    def extensions(self) -> dict[str, str]:
        return dict(self._security.oauth_extensions or {})

    def refused(self, reason: str) -> str:
        """Forgets the token, and gives the broker's reason without it."""
        self._expires_at = self._due_at = 0.0
        return without(self._value, reason)

    async def keep_fresh(self) -> None:
        """So that a new connection need not wait for a token. A file is read when it is needed."""
        while not self._security.oauth_token_file:
            await asyncio.sleep(max(self._due_at - time.time(), _LEAST_SECONDS))
            try:
                if self._due_at <= time.time() < self._expires_at:  # later, the clients ask
                    await self._renew()
            except BrokerError as error:
                log.warning("%s; trying again", error)

    async def _renew(self) -> None:
        due_at = self._due_at
        async with self._lock:
            asked_at = time.time()
            if self._due_at != due_at and asked_at < self._expires_at:
                return  # another client has just seen to it
            if self._fault and asked_at < self._due_at:
                raise self._fault.with_traceback(None)  # aiokafka would ask ten times a second
            try:
                token = await fetch_token(self._security)
            except BrokerError as error:
                self._fault = error
                left = 0.0 if self._security.oauth_token_file else self._expires_at - time.time()
                wait = _RETRY_SHARE * left
                self._due_at = time.time() + max(wait, _LEAST_SECONDS)
                raise
            life = _UNKNOWN_LIFE_SECONDS if token.lifetime is None else token.lifetime
            self._value, self._fault = token.value, None
            self._expires_at, self._due_at = asked_at + life, asked_at + _RENEWAL_SHARE * life
