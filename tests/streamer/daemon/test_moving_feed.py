"""The installed daemon on Apache Kafka, fed from a grid that moves and meters that fail."""

import json
import struct

import pytest

from tests.support.daemons import eventually
from tests.support.faults import FAULTS, changed
from tests.support.markets import START, after, netload, scan
from tests.support.ramps import DOWN, UP, straight_grid

EVERY_SCAN = "[run]\ncadence_seconds = 0\n"


def run_as_of(client, second):
    stamp = after(second / 60)
    return eventually(lambda: (run := client.run())["run"]["as_of"] == stamp and run, stamp)


def test_runs_at_every_phase_have_the_true_prices_and_are_all_scored(
    apache_kafka, start_daemon, connect, tmp_path, name
):
    studies = {
        f"{name}-{model}-{way}": (straight_grid(loads), model)
        for model in ("conditional", "independent")
        for way, loads in (("up", UP), ("down", DOWN))
    }
    markets = [
        grid.write_market(tmp_path / one, model, EVERY_SCAN, one)
        for one, (grid, model) in studies.items()
    ]
    daemon = start_daemon(apache_kafka, *markets)
    daemon.await_ready()
    for one, (grid, _) in studies.items():
        client = connect(apache_kafka, one)
        client.send("netload", grid.forecast())
        client.send("telemetry", *grid.scans(-60))
        for second in (0, 4, 60, 120, 180, 240, 296, 300, 600):
            client.send("telemetry", grid.scan(second))
            assert max(grid.price_errors(run_as_of(client, second))) < 0.01, (one, second)
        labels = {"market": one, "lead_minutes": "5"}
        intervals, runs = (
            daemon.metric(f"lmpcast_{kind}_scored_total", **labels)
            for kind in ("intervals", "forecasts")
        )
        # Seven runs began with the interval from 18:05. The backlog may have made more.
        assert intervals >= 2 and runs >= 7 + 1


def test_each_fault_moves_no_price_and_is_reported_everywhere(
    apache_kafka, start_daemon, connect, tmp_path, name
):
    grid, names = straight_grid(UP), [f"{name}-{count}" for count in range(len(FAULTS))]
    markets = [grid.write_market(tmp_path / one, name=one) for one in names]
    daemon = start_daemon(apache_kafka, *markets)
    daemon.await_ready()
    for one, (check, until, spoil) in zip(names, FAULTS.values(), strict=True):
        client = connect(apache_kafka, one)
        client.send("netload", grid.forecast())
        client.send("telemetry", *grid.scans(0))
        run_as_of(client, 0)
        for second in range(60, until + 1, 60):
            client.send("telemetry", *spoil(grid, second))
            run = run_as_of(client, second)
            assert max(grid.price_errors(run)) < 0.05, (check, second)
        (doubt,) = run["run"]["inputs"]["set_aside"]
        assert doubt["check"] == check
        rejection = client.message("rejected")
        assert rejection["reason"] == ("future_time" if check == "stamp" else "doubtful")
        assert daemon.metric("lmpcast_readings_set_aside_total", market=one, check=check) >= 1
        eventually(lambda: doubt["detail"] in daemon.get(f"/api/{one}/view")[1], "the page")  # noqa: B023
        assert daemon.metric("lmpcast_doubtful_inputs", market=one) == (check != "stamp")


@pytest.mark.parametrize("event", ["trip", "step"])
def test_a_real_event_is_published_by_its_second_scan_whatever_the_cadence(
    apache_kafka, start_daemon, connect, tmp_path, name, event
):
    grid, client = straight_grid((4400,) * 24), connect(apache_kafka, name)
    start_daemon(apache_kafka, grid.write_market(tmp_path, name=name)).await_ready()
    client.send("netload", grid.forecast())
    client.send("telemetry", *grid.scans(0, 4, -60))
    run_as_of(client, 0)
    points = {"generation": {"40": 0}} if event == "trip" else {"series": {"load": 4000}}
    client.send("telemetry", *(changed(grid.scan(second), **points) for second in (4, 8)))
    run = run_as_of(client, 8)
    if event == "trip":
        assert run["run"]["inputs"]["generation"]["40"] == 0
    else:
        assert sum(run["intervals"][0]["dispatch"]["mean"]) == pytest.approx(4000, abs=15)


def test_prefixed_json_epoch_times_and_tombstones_come_through_a_real_broker(
    apache_kafka, start_daemon, connect, market, name
):
    client, daemon = connect(apache_kafka, name), start_daemon(apache_kafka, market)
    daemon.await_ready()
    prefix, reading = struct.pack(">bI", 0, 7), scan(generation={"1": 80}) | {"time": START * 1000}
    client.send("netload", None, netload() | {"start": int(START)}, key="k")
    client.send("telemetry", None, prefix + b"\x02\x04", prefix + json.dumps(reading).encode())
    assert run_as_of(client, 0)["run"]["inputs"]["generation"]["1"] == 80
    assert "Avro and Protobuf" in client.message("rejected")["detail"]
    assert len(client.records("rejected")) == 1
