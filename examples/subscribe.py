"""Print each run's dearest price: python examples/subscribe.py MARKET HOST:PORT"""

import asyncio
import sys

from lmpcast.api import subscribe


async def main(market: str, bootstrap: str) -> None:
    async with subscribe(market, bootstrap) as runs:
        async for run in runs:
            lmp = run.intervals[0]["lmp"]
            highs = zip(lmp["quantiles"]["0.95"], lmp["ids"], strict=True)
            high, bus = max((price, bus) for price, bus in highs if price is not None)
            print(f"{run.as_of}: bus {bus} may reach {high:.2f} $/MWh (95 %)")


asyncio.run(main(*sys.argv[1:]))
