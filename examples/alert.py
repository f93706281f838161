"""Warn of a likely spike or shortage: python examples/alert.py MARKET HOST:PORT"""

import asyncio
import sys

from lmpcast import api

ODDS = 0.2


async def main(market: str, bootstrap: str) -> None:
    raised: set[str] = set()
    async with api.subscribe(market, bootstrap) as runs:
        async for run in runs:
            likely = {event for event, odds in run.any_time.items() if odds >= ODDS}
            likely.discard("congestion")  # it is routine
            for event in sorted(likely - raised):
                stale = " (on stale input)" * run.is_stale
                print(f"{run.as_of:%H:%M} ALERT {event}: {run.any_time[event]:.0%}{stale}")
            for event in sorted(raised - likely):
                print(f"{run.as_of:%H:%M} cleared: {event}")
            raised = likely


asyncio.run(main(*sys.argv[1:]))
