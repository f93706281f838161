"""A start with silent bootstrap addresses, and false failovers on a busy machine."""

import itertools
import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from unittest.mock import patch

from benchmarks.live import live
from benchmarks.measure import table
from tests.support.daemons import eventually
from tests.support.kafka_node import LOOPBACK

STARTS, BUSY_SECONDS, HOGS_A_CORE = 2, 60, 4


def run(_):
    with live() as market:
        market.send_forecast(0)
        header = ["Other busy processes", "Seconds", "Runs", "Failovers"]
        table("A busy machine", header, [_busy_row(market)])
        minutes = itertools.count(2)
        _first_run(market, 0, next(minutes))  # so that every later start finds a snapshot
        seconds = {0: [], 2: []}
        for silent in [*seconds] * STARTS:
            seconds[silent].append(_first_run(market, silent, next(minutes)))
        rows = [
            [f"{silent}", f"{min(all_):.1f}", f"{max(all_):.1f}"]
            for silent, all_ in seconds.items()
        ]
        table("From the start to the first run", ["Silent addresses", "Least, s", "Most, s"], rows)


def _first_run(market, silent, minutes):
    with ExitStack() as stack:
        servers = [stack.enter_context(socket.create_server((LOOPBACK, 0))) for _ in range(silent)]
        addresses = [f"{LOOPBACK}:{server.getsockname()[1]}" for server in servers]
        bootstrap = ",".join([*addresses, *[market.kafka.bootstrap] * (3 - silent)])
        market.client.send("telemetry", market.scan(minutes), form="msgpack")
        started = time.monotonic()
        with patch.object(market.kafka, "bootstrap", bootstrap):
            daemon = market.start_daemon()
        market.await_run(daemon, minutes)
        seconds = time.monotonic() - started
        daemon.stop()
    return seconds


def _busy_row(market):
    """The owner forecasts without a pause, beside processes that never yield."""
    daemons, hogs = [market.start_daemon() for _ in range(2)], HOGS_A_CORE * os.cpu_count()
    eventually(lambda: sum(one.metric("lmpcast_market_owned") for one in daemons) == 1, "an owner")

    def count(words):
        return sum(daemon.log.count(words) for daemon in daemons)

    handovers, runs = count("this instance owns"), count(" as of ")
    with ExitStack() as stack:
        for _ in range(hogs):
            hog = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"]))
            stack.callback(hog.kill)
        started = time.monotonic()
        while (seconds := time.monotonic() - started) < BUSY_SECONDS:
            market.client.send("telemetry", market.scan(seconds / 60), form="msgpack")
            time.sleep(0.2)
    failovers = count("this instance owns") - handovers
    for daemon in daemons:
        daemon.stop()
    return [f"{hogs}", f"{BUSY_SECONDS}", f"{count(' as of ') - runs}", f"{failovers}"]


if __name__ == "__main__":
    run(None)
