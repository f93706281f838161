"""Faults that the daemon must ride out, with the installed daemon on Apache Kafka."""

import pytest

from tests.support.daemons import eventually
from tests.support.markets import CASE, after, netload, scan, schedule, write_market


@pytest.fixture
def client(apache_kafka, connect, name):
    return connect(apache_kafka, name)


@pytest.fixture
def after_a_run(apache_kafka, start_daemon, client, market):
    """Starts a daemon, and gives it once it has checkpointed a run as of 18:00."""

    def start():
        daemon = start_daemon(apache_kafka, market)
        daemon.await_ready()
        client.send("netload", netload())
        client.send("telemetry", scan(generation={"1": 80, "2": 10}))
        client.run()
        daemon.await_log(r"run \w+ as of")
        return daemon

    return start


def test_a_failed_run_publishes_nothing_and_the_next_inputs_get_a_run(after_a_run, client, market):
    # Closed, this fourth branch cancels the others, so no flow can be worked out.
    cancelling = "mpc.branch(4, :) = mpc.branch(3, :); mpc.branch(4, [4 11]) = [-0.2/3 0];"
    market.with_name("small.m").write_text(CASE + cancelling)
    daemon = after_a_run()
    client.send("telemetry", scan(5, branch_in_service={"4": True}))
    daemon.await_log(f"no forecast as of {after(5)}")
    client.send("telemetry", scan(10, branch_in_service={"4": False}))
    assert {interval["as_of"] for interval in client.run()["intervals"]} == {after(10)}
    assert daemon.metric("lmpcast_failures_total", kind="run") == 1
    assert "Traceback" not in daemon.log


def test_a_failed_snapshot_save_stops_no_forecast_and_is_tried_again(
    apache_kafka, start_daemon, client, market, tmp_path, name
):
    daemon, folder = start_daemon(apache_kafka, market), tmp_path / "state"
    daemon.await_ready()
    folder.rmdir()
    client.send("netload", netload())
    client.send("telemetry", scan())
    client.run()
    eventually(lambda: daemon.metric("lmpcast_failures_total", kind="snapshot"), "the failure")
    assert "the snapshot was not saved" in daemon.log
    client.send("telemetry", scan(5))
    assert client.run()["run"]["as_of"] == after(5)
    folder.mkdir()
    assert daemon.stop() == 0
    assert (folder / f"{name}.dictionary").exists()


def test_an_expired_offset_is_logged_and_reading_goes_on_from_the_oldest_message(
    after_a_run, apache_kafka, start_daemon, client, market
):
    assert after_a_run().stop() == 0
    client.send("telemetry", scan(1, generation={"1": 70}), scan(2, generation={"2": 20}))
    client.expire("telemetry", before=2)
    daemon = start_daemon(apache_kafka, market)
    run = client.run()["run"]
    assert (run["as_of"], run["inputs"]["generation"]) == (after(2), {"1": 80, "2": 20})
    assert "partition 0 no longer has offset 1; reading from offset 2" in daemon.log


def test_a_changed_layout_rebuilds_the_state_from_the_inputs(
    after_a_run, apache_kafka, start_daemon, client, market, tmp_path, name
):
    daemon = after_a_run()
    client.send("schedule", schedule(interface_limits=[{"interface": "out", "upper": 40}]))
    assert client.message("rejected")["reason"] == "unknown_id"
    assert daemon.stop() == 0
    write_market(tmp_path, '[[interfaces]]\nname = "out"\nlines = [1, 3]', name=name)
    daemon = start_daemon(apache_kafka, market)
    assert client.run()["intervals"][0]["interface_flow"]["mean"] == [40]
    assert "the checkpoint is for other tables, series or intervals" in daemon.log


def test_a_schedule_that_a_changed_case_forbids_holds_up_runs_until_it_is_mended(
    after_a_run, apache_kafka, start_daemon, client, market
):
    daemon = after_a_run()
    client.send("schedule", schedule(-1, capacities=[{"generator": 2, "minimum": 50}]))
    client.run()
    assert daemon.stop() == 0
    market.with_name("small.m").write_text(CASE + "mpc.gen(2, 9) = 40;")
    daemon = start_daemon(apache_kafka, market)
    daemon.await_log("generator 2: its minimum of 50 MW is over its maximum")
    client.send("schedule", schedule(capacities=[{"generator": 2, "minimum": 40}]))
    assert client.run()["intervals"][0]["dispatch"]["mean"][1] == 40
