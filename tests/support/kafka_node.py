"""What a one-node Apache Kafka needs, whether it runs on the JVM or in a container."""

import itertools
import random
import socket
import time
from contextlib import suppress

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

KAFKA_VERSION = "4.4.0"
LOOPBACK = "127.0.0.1"
_START_SECONDS = 120
# Below those that the system gives to outgoing connections, which could take a stopped server's.
_PORTS = itertools.cycle(random.SystemRandom().sample(range(20_000, 32_000), 12_000))


class BrokerUnavailable(Exception):
    """This kind of broker cannot be had here. The message says why."""


def free_ports(count):
    ports = []
    while len(ports) < count:
        port = next(_PORTS)
        with suppress(OSError), socket.create_server((LOOPBACK, port)):
            ports.append(port)
    return ports


def node_settings(port, controller_port, bind=LOOPBACK):
    return {
        "node.id": 1,
        "process.roles": "broker,controller",
        "listeners": f"PLAINTEXT://{bind}:{port},CONTROLLER://{LOOPBACK}:{controller_port}",
        "advertised.listeners": f"PLAINTEXT://{LOOPBACK}:{port}",
        "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT",
        "controller.listener.names": "CONTROLLER",
        "controller.quorum.voters": f"1@{LOOPBACK}:{controller_port}",
        "offsets.topic.replication.factor": 1,
        "offsets.topic.num.partitions": 1,
        "transaction.state.log.replication.factor": 1,
        "transaction.state.log.min.isr": 1,
        "transaction.state.log.num.partitions": 1,
        "group.initial.rebalance.delay.ms": 0,
        "log.cleaner.dedupe.buffer.size": 8 * 2**20,
        "log.cleaner.backoff.ms": 250,
    }


def wait_until_ready(bootstrap, is_running=lambda: True):
    deadline = time.monotonic() + _START_SECONDS
    settings = {"bootstrap.servers": bootstrap, "log_level": 0, "reconnect.backoff.max.ms": 200}
    admin = AdminClient(settings)
    while is_running():
        try:
            if admin.list_topics(timeout=1).brokers:
                return
            time.sleep(0.1)
        except KafkaException:
            pass
        if time.monotonic() > deadline:
            raise BrokerUnavailable(f"no answer at {bootstrap} in {_START_SECONDS} s")
    raise BrokerUnavailable("the broker exited while starting")
