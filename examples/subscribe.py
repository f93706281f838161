"""Print each run's dearest prices: python examples/subscribe.py MARKET HOST:PORT"""

import asyncio
import sys

from lmpcast.api import subscribe


async def main(market: str, bootstrap: str) -> None:
    async with subscribe(market, bootstrap) as runs:
        async for run in runs:
            dearest = run.to_frame().nlargest(3, "LMP P95")
            print(run.as_of, dearest[["Interval Start", "Location", "LMP", "LMP P95"]], sep="\n")


asyncio.run(main(*sys.argv[1:]))
