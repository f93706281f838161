"""50,000 telemetry points a second while the daemon forecasts without a pause."""

import time
from concurrent.futures import ThreadPoolExecutor

import msgpack
import numpy as np

from benchmarks.live import POINTS, live
from benchmarks.measure import table
from lmpcast.formats.times import parse_time
from tests.support.daemons import eventually
from tests.support.markets import START, scan

POINTS_A_SECOND, SECONDS = 50_000, 60
_SCANS_A_SECOND = POINTS_A_SECOND // POINTS
_RUN_MESSAGE_BYTES = 50_000  # an interval is far larger, and is not decoded


def run(_):
    with live() as market:
        daemon = market.start_daemon()
        market.send_forecast(0)
        market.client.send("telemetry", market.scan(0), form="msgpack")
        size = sum(len(market.client.record("forecast").value()) for _ in range(13))
        header = ["Seconds", "Points a second", "Runs", "p50, s", "p99, s", "Most scans waiting"]
        table("From telemetry to forecast", header, _steady_rows(market))
        print(f"\nA run is {size / 1e6:.1f} MB.")
        rows = [
            _backlog_row(market, daemon, POINTS, [market.scan(2 + n / 6000) for n in range(4000)]),
            _backlog_row(
                market, daemon, 1, [scan(3 + n / 6e5, generation={"1": 50}) for n in range(60_000)]
            ),
        ]
        table("Catching up", ["Points a message", "Messages a second", "Points a second"], rows)


def _steady_rows(market):
    """Each scan is timed until a reader has a whole run that includes it."""
    count = _SCANS_A_SECOND * SECONDS
    with ThreadPoolExecutor(1) as pool:
        reading = pool.submit(_read_runs, market.client, count)
        sent = np.array([*_send_scans(market, count)])
        newest, arrived = np.array(reading.result()).T
    waits = arrived[np.searchsorted(newest, np.arange(1, count + 1))] - sent
    waiting = np.searchsorted(sent, arrived[1:]) - newest[:-1]
    for half in np.array_split(np.arange(count), 2):
        runs = (half[0] < newest) & (newest <= half[-1] + 1)
        yield [
            f"{half[0] // _SCANS_A_SECOND}-{(half[-1] + 1) // _SCANS_A_SECOND}",
            f"{POINTS * (len(half) - 1) / np.ptp(sent[half]):,.0f}",
            f"{runs.sum()}",
            *(f"{seconds:.2f}" for seconds in np.quantile(waits[half], [0.5, 0.99])),
            f"{waiting[runs[1:]].max():.0f}",
        ]


def _send_scans(market, count):
    started = time.monotonic()
    for number in range(1, count + 1):
        message = market.scan(number / _SCANS_A_SECOND / 60)
        time.sleep(max(started + number / _SCANS_A_SECOND - time.monotonic(), 0))
        yield time.monotonic()
        market.client.send("telemetry", message, form="msgpack", wait=number == count)


def _read_runs(client, count):
    """For each run: the number of its newest scan, and when it came."""
    runs = []
    while not runs or runs[-1][0] < count:
        if len(value := client.record("forecast").value()) < _RUN_MESSAGE_BYTES:
            seconds = parse_time(msgpack.unpackb(value)["as_of"]) - START
            runs.append((round(seconds * _SCANS_A_SECOND), time.monotonic()))
    return runs


def _backlog_row(market, daemon, points, scans):
    def received():
        return daemon.metric("lmpcast_messages_received_total", input="telemetry")

    before = received()
    with daemon.paused():
        market.client.send("telemetry", *scans, form="msgpack")
    started = time.monotonic()
    eventually(lambda: time.sleep(0.1) or received() == before + len(scans), "the backlog")
    rate = len(scans) / (time.monotonic() - started)
    time.sleep(3)  # for its run
    return [f"{points}", f"{rate:,.0f}", f"{rate * points:,.0f}"]
