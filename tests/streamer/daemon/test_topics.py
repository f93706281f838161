"""Addresses and topics as a real cluster has them, with the installed daemon on Apache Kafka."""

import asyncio
import json
import socket

import pytest
from aiokafka.protocol.fetch import FetchRequest
from confluent_kafka import Producer

from lmpcast.streamer.kafka.connection import Connection
from lmpcast.streamer.kafka.reader import open_reader
from tests.support.daemons import PATIENCE, eventually
from tests.support.kafka_node import LOOPBACK
from tests.support.markets import AT, after, netload, scan


@pytest.fixture
def client(apache_kafka, connect, name):
    return connect(apache_kafka, name)


def test_silent_bootstrap_addresses_are_passed_over(
    apache_kafka, start_daemon, client, cleanup, market
):
    # The kernel accepts their connections, and nothing reads them.
    silent = [cleanup.enter_context(socket.create_server((LOOPBACK, 0))) for _ in range(2)]
    addresses = [f"{LOOPBACK}:{one.getsockname()[1]}" for one in silent]
    options = ["--bootstrap", ",".join([*addresses, apache_kafka.bootstrap])]
    daemon = start_daemon(apache_kafka, market, options=options)
    daemon.await_ready()
    client.send("netload", netload())
    client.send("telemetry", scan())
    assert client.run()["run"]["as_of"] == AT
    assert daemon.stop() == 0
    assert "trying again" not in daemon.log and " ERROR " not in daemon.log


def has_empty_control_batch(bootstrap, topic):
    """By the batches' headers, as the broker sends them."""

    async def fetch():
        async with Connection(bootstrap).contact() as contact:
            request = FetchRequest(0, 0, 2**20, 0, [(topic, [(0, 0, 2**20)])])
            return (await contact.link.send(request)).topics[0][1][0][-1]

    data = asyncio.run(fetch())
    while data:
        if data[22] & 0x20 and int.from_bytes(data[57:61]) == 0:  # the control flag; the count
            return True
        data = data[12 + int.from_bytes(data[8:12]) :]
    return False


def test_the_reader_gets_past_control_batches_that_compaction_has_emptied(
    apache_kafka, client, name
):
    eager = {"segment.ms": "100", "delete.retention.ms": "0", "min.cleanable.dirty.ratio": "0"}
    client.create("telemetry", config={"cleanup.policy": "compact", **eager})
    topic, settings = f"{name}.telemetry", {"transactional.id": name, "log_level": 0}
    old, new = (Producer({"bootstrap.servers": apache_kafka.bootstrap, **settings}) for _ in "12")
    old.init_transactions(PATIENCE)
    old.begin_transaction()
    old.produce(topic, b"aborted", b"point")
    old.flush(PATIENCE)
    new.init_transactions(PATIENCE)  # the abort's marker is then all that its epoch has written

    def is_emptied():
        client.send("telemetry", b"new", key=b"point")  # which also closes a segment
        return has_empty_control_batch(apache_kafka.bootstrap, topic)

    eventually(is_emptied, "compaction")
    client.send("telemetry", b"last", key=b"another")

    async def read():
        values = []
        async with open_reader(Connection(apache_kafka.bootstrap), [topic], {}) as reader:
            while not reader.is_caught_up:
                values += [record.value for record in await reader.poll()]
        return values

    values = asyncio.run(asyncio.wait_for(read(), PATIENCE))
    assert (set(values), values[-1]) == ({b"new", b"last"}, b"last")


@pytest.mark.parametrize("is_running", [False, True])
def test_a_topic_that_was_made_anew_is_read_from_its_start_and_reported(
    apache_kafka, start_daemon, client, connect, market, name, is_running
):
    def remake():
        client.delete("telemetry")
        client.create("telemetry")
        first = scan(1, generation={"1": 75})
        connect(apache_kafka, name).send("telemetry", first, scan(2), scan(3))

    options = ["--failover-seconds=10"]
    client.create("telemetry")
    client.send("telemetry", scan(generation={"1": 80, "2": 10}))
    daemon = start_daemon(apache_kafka, market, options=options)
    daemon.await_ready()
    client.send("netload", netload())
    daemon.await_log(f"as of {AT}")
    if is_running:
        with daemon.paused():
            remake()
    else:
        assert daemon.stop() == 0
        remake()
        daemon = start_daemon(apache_kafka, market, options=options)
    while (run := client.run()["run"])["as_of"] != after(3):
        assert run["as_of"] == AT
    assert run["inputs"]["generation"] == {"1": 75, "2": 10}
    assert f"{name}.telemetry was deleted and made anew" in daemon.log
    assert daemon.metric("lmpcast_failures_total", kind="offset") == 1

    assert daemon.stop() == 0
    heir = start_daemon(apache_kafka, market)
    heir.await_ready()
    assert "made anew" not in heir.log


def test_a_state_topic_that_is_not_compacted_is_reported_until_it_is_mended(
    apache_kafka, start_daemon, client, market, name
):
    client.create("state", config={"cleanup.policy": "compact,delete"})
    daemon = start_daemon(apache_kafka, market, options=["--log-format=json"])
    daemon.await_ready()
    lines = map(json.loads, daemon.log.splitlines())
    (warning,) = (line for line in lines if "retention can delete" in line["message"])
    assert (warning["level"], warning["market"]) == ("warning", name)
    assert f"--topic {name}.state --add-config cleanup.policy=compact" in warning["message"]
    assert daemon.metric("lmpcast_state_topic_uncompacted") == 1
    client.alter("state", "cleanup.policy", "compact")
    eventually(lambda: daemon.metric("lmpcast_state_topic_uncompacted") == 0, "the metric")
