"""The broker fixtures, and the closing note on which broker the tests had."""

import os

import pytest

from tests.support.brokers import best_broker
from tests.support.kafka_jvm import JvmKafka
from tests.support.kafka_node import BrokerUnavailable

_NEEDS_KAFKA = "needs Apache Kafka"
_BROKER = pytest.StashKey[str]()


@pytest.fixture(scope="session")
def broker(pytestconfig, tmp_path_factory):
    """Shared by all tests, so each test names its own topics and groups."""
    with best_broker(tmp_path_factory.mktemp("kafka")) as running:
        pytestconfig.stash[_BROKER] = running.description
        if not running.is_apache:
            _fail_if_required(f"this is {running.description}")
        yield running


@pytest.fixture(scope="session")
def apache_kafka(broker):
    """`broker`, for a test that the embedded broker cannot serve."""
    if not broker.is_apache:
        pytest.skip(f"{_NEEDS_KAFKA}, but this is {broker.description}")
    return broker


@pytest.fixture(scope="session")
def make_kafka():
    """`JvmKafka`, for a test that needs settings of its own."""

    def make(folder, settings=None):
        try:
            return JvmKafka(folder, settings)
        except BrokerUnavailable as reason:
            _fail_if_required(reason)
            pytest.skip(f"{_NEEDS_KAFKA} on the JVM, but {reason}")

    return make


@pytest.fixture
def own_kafka(make_kafka, tmp_path_factory):
    """A running `JvmKafka` for this test alone, to stop, kill and start again."""
    with make_kafka(tmp_path_factory.mktemp("kafka")) as kafka:
        yield kafka


def _fail_if_required(reason):
    if os.environ.get("LMPCAST_REQUIRE_KAFKA") == "1":
        pytest.fail(f"LMPCAST_REQUIRE_KAFKA=1 {_NEEDS_KAFKA}, but {reason}", pytrace=False)


def pytest_terminal_summary(terminalreporter, config):
    if _BROKER in config.stash:
        terminalreporter.line(f"Broker: {config.stash[_BROKER]}")
    for report in terminalreporter.stats.get("skipped", []):
        if _NEEDS_KAFKA in str(report.longrepr):
            terminalreporter.line(f"Skipped without Apache Kafka: {report.nodeid}", yellow=True)
