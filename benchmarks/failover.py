"""From `kill -9` of the owner to the standby's first published run."""

import time

from benchmarks.live import live
from benchmarks.measure import table
from tests.support.daemons import eventually

KILLS = 3


def run(_):
    with live() as market:
        market.send_forecast(0)
        daemons = [market.start_daemon()]
        seconds = [_fail_over(market, daemons, 10 * kill) for kill in range(KILLS)]
    table("Failover", ["Least, s", "Most, s"], [[f"{min(seconds):.1f}", f"{max(seconds):.1f}"]])


def _fail_over(market, daemons, minutes):
    daemons.append(market.start_daemon())
    eventually(lambda: sum(one.metric("lmpcast_market_owned") for one in daemons) == 1, "an owner")
    daemons.sort(key=lambda one: one.metric("lmpcast_market_owned"))
    market.client.send("telemetry", market.scan(minutes), form="msgpack")
    market.await_run(daemons[-1], minutes)
    started = time.monotonic()
    daemons.pop().kill()
    market.client.send("telemetry", market.scan(minutes + 5), form="msgpack")
    market.await_run(daemons[0], minutes + 5)
    return time.monotonic() - started
