"""A backlog of scans, whole and with each point in a message of its own."""

import json
import time

import msgpack

from benchmarks.live import POINTS, live
from benchmarks.measure import table, times
from tests.support.daemons import eventually
from tests.support.markets import after

SCANS, SCAN_SECONDS = 400, 2
_FIELDS = ("generation", "series", "lmp")
# Whether the points come alone, the seconds between their stamps, and the encoding.
_FORMS = {
    "Whole scans, msgpack": (False, 0, msgpack.packb),
    "One point, the scan's time, msgpack": (True, 0, msgpack.packb),
    "One point, its own time, msgpack": (True, 0.001, msgpack.packb),
    "One point, the scan's time, JSON": (True, 0, json.dumps),
    "One point, its own time, JSON": (True, 0.001, json.dumps),
}


def run(_):
    with live(samples=100) as market:
        daemon = market.start_daemon()
        market.send_forecast(0)
        market.client.send("telemetry", market.scan(0), form="msgpack")
        market.await_run(daemon, 0)
        header = ["Messages", "A second of CPU", "A second", "Cost of a point"]
        table("Reading a backlog", header, _rows(market, daemon))


def _rows(market, daemon):
    whole = None
    for index, (title, (is_alone, spread, pack)) in enumerate(_FORMS.items()):
        seconds = [SCAN_SECONDS * (index * SCANS + scan + 1) for scan in range(SCANS)]
        messages = [
            pack(message)
            for second in seconds
            for message in _messages(market.scan(second / 60), second, is_alone, spread)
        ]
        cpu, elapsed = _read(market, daemon, messages)
        whole = whole or cpu
        rates = (f"{len(messages) / spent:,.0f}" for spent in (cpu, elapsed))
        yield [title, *rates, times(cpu / whole)]


def _messages(scan, second, is_alone, spread):
    if not is_alone:
        return [scan]
    points = [{name: {item: value}} for name in _FIELDS for item, value in scan[name].items()]
    assert len(points) == POINTS
    stamps = (after((second + place * spread) / 60) for place in range(POINTS))
    return [{"schema": 1, "time": at, **point} for at, point in zip(stamps, points, strict=True)]


def _read(market, daemon, messages):
    """The seconds of CPU that the whole daemon spends on them, and the seconds that pass."""

    def received():
        return daemon.metric("lmpcast_messages_received_total", input="telemetry")

    before, cpu = received(), daemon.metric("process_cpu_seconds_total")
    with daemon.paused():
        for start in range(0, len(messages), 50_000):  # the producer's queue has a limit
            market.client.send("telemetry", *messages[start : start + 50_000])
    started = time.monotonic()
    eventually(lambda: time.sleep(0.1) or received() >= before + len(messages), "the backlog")
    spent = daemon.metric("process_cpu_seconds_total") - cpu, time.monotonic() - started
    assert received() == before + len(messages), "the daemon was paused for too long"
    time.sleep(3)  # for its run
    return spent


if __name__ == "__main__":
    run(None)
