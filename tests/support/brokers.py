"""The best broker that this machine offers."""

import os
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from confluent_kafka import Producer

from tests.support.kafka_jvm import JvmKafka
from tests.support.kafka_node import (
    KAFKA_VERSION,
    LOOPBACK,
    BrokerUnavailable,
    free_ports,
    node_settings,
    wait_until_ready,
)

_DOCKER_SOCKET = Path("/var/run/docker.sock")


@dataclass(frozen=True)
class Broker:
    bootstrap: str
    is_apache: bool
    description: str


@contextmanager
def best_broker(folder):
    if bootstrap := os.environ.get("LMPCAST_TEST_BOOTSTRAP"):
        wait_until_ready(bootstrap)
        yield Broker(bootstrap, True, f"LMPCAST_TEST_BOOTSTRAP, {bootstrap}")
        return
    with ExitStack() as stack:
        reasons = []
        for candidate in (_in_container(), _on_jvm(folder)):
            try:
                broker = stack.enter_context(candidate)
                break
            except BrokerUnavailable as reason:
                reasons.append(str(reason))
        else:
            broker = stack.enter_context(_embedded("; ".join(reasons)))
        yield broker


@contextmanager
def _in_container():
    if not (os.environ.get("DOCKER_HOST") or _DOCKER_SOCKET.exists()):
        raise BrokerUnavailable("there is no Docker engine")
    # Slow to import, and of no use without an engine.
    import docker
    from testcontainers.core.container import DockerContainer

    port, controller_port = free_ports(2)
    with ExitStack() as stack:
        try:
            with closing(docker.from_env(timeout=5)) as client:
                client.ping()
            container = DockerContainer(f"apache/kafka:{KAFKA_VERSION}")
            container.with_bind_ports(port, (LOOPBACK, port))
            for key, value in node_settings(port, controller_port, bind="0.0.0.0").items():
                container.with_env("KAFKA_" + key.upper().replace(".", "_"), str(value))
            stack.enter_context(container)
        except (docker.errors.DockerException, OSError) as error:
            raise BrokerUnavailable(f"Docker started no container ({error})") from None
        wait_until_ready(f"{LOOPBACK}:{port}")
        yield Broker(f"{LOOPBACK}:{port}", True, f"Apache Kafka {KAFKA_VERSION} in a container")


@contextmanager
def _on_jvm(folder):
    with JvmKafka(folder) as kafka:
        yield Broker(kafka.bootstrap, True, f"Apache Kafka {KAFKA_VERSION} on the JVM")


@contextmanager
def _embedded(reason):
    # The broker lives inside this client, for as long as the client does.
    host = Producer({"test.mock.num.brokers": 1, "log_level": 0})
    (node,) = host.list_topics(timeout=10).brokers.values()
    yield Broker(f"{node.host}:{node.port}", False, f"the embedded broker, as {reason}")
    host.close()
