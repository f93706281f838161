"""Waits that double while a fault lasts."""

import asyncio
import time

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
