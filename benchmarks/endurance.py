"""The daemon's memory over 2,000 runs: a week of scans, with switching and new offers."""

from benchmarks.live import live
from benchmarks.measure import table, times
from tests.support.markets import schedule

RUNS, SAMPLES = 2000, 1000
MARKS = (100, 250, 500, 1000, 1500, 2000)
SWITCHED = range(100, 120)  # branches


def run(_):
    with live(SAMPLES, '[output]\ncompression = "lz4"') as market:
        table("Memory over time", ["Runs", "Resident MB", "Against 500 runs"], _rows(market))


def _rows(market):
    daemon, sizes = market.start_daemon(), {}
    for count in range(1, RUNS + 1):
        minutes = 5 * count
        if count % 12 == 1:
            market.send_forecast(minutes)
            offer = {"generator": 8, "price": 130 + count / 100}
            market.client.send("schedule", schedule(minutes, offers=[offer]))
        opened = SWITCHED[count // 25 % len(SWITCHED)]
        switches = {branch: branch != opened for branch in SWITCHED}
        telemetry = market.scan(minutes, branch_in_service=switches)
        market.client.send("telemetry", telemetry, form="msgpack")
        market.await_run(daemon, minutes)
        if count in MARKS:
            sizes[count] = daemon.metric("process_resident_memory_bytes")
    return [[f"{n:,}", f"{size / 1e6:.0f}", times(size / sizes[500])] for n, size in sizes.items()]
