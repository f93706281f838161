"""The right to publish a market, for as long as no other instance can have been given it."""

import asyncio
import time

SESSION_SECONDS = 10  # the group waits this long for a silent member
FAILOVER_SECONDS = 2.0  # and a standby this long, by default, for a silent owner
_LEASE_SHARE = 0.5  # of that; the rest is for a record already on its way


class Lease:
    """It runs from when the group was asked, so a pause after asking only shortens it."""

    def __init__(self) -> None:
        self._ends = 0.0
        self._renewed = asyncio.Event()

    @property
    def is_held(self) -> bool:
        return now() < self._ends

    def renew(self, asked_at: float, failover_seconds: float) -> None:
        self._ends = asked_at + _LEASE_SHARE * failover_seconds
        self._renewed.set()

    def give_up(self) -> None:
        self._ends = 0.0

    async def held(self) -> None:
        """A deposed owner waits here until it is stopped."""
        while not self.is_held:
            self._renewed.clear()
            await self._renewed.wait()


def now() -> float:
    """On Linux the monotonic clock stands still while a machine is suspended."""
    if hasattr(time, "CLOCK_BOOTTIME"):
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    return time.monotonic()
