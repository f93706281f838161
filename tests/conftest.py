"""The fixtures that most tests share: a small market, the command, brokers and daemons."""

import json
import logging
import os
import re
import uuid
from contextlib import ExitStack, closing
from dataclasses import dataclass

import pytest

from lmpcast.cli.app import run_command
from lmpcast.core.settings.setup import load_setup
from tests.support.brokers import best_broker
from tests.support.daemons import Client, DaemonProcess
from tests.support.kafka_jvm import JvmKafka
from tests.support.kafka_node import BrokerUnavailable
from tests.support.markets import AT, write_market

_NEEDS_KAFKA = "needs Apache Kafka"
_QUICK_SEEDS = 3
_FEW_KERNELS = (
    *("formats/tables/", "core/test_decoders", "core/test_doubtful_readings", "core/test_state"),
    *("core/test_glitches", "core/test_stamps", "core/test_shortcut", "core/test_schedule"),
    *("streamer/test_tokens", "engine/scenarios/", "engine/grid/", "formats/cases/"),
)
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

    def make(folder, settings=None, **more):
        try:
            return JvmKafka(folder, settings, **more)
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


@pytest.hookimpl(wrapper=True)
def pytest_collection_modifyitems(config, items):
    """Slow too are the tests that need a broker, and all but the first seeds of a property."""
    for item in items:
        seed = item.callspec.params.get("seed") if hasattr(item, "callspec") else None
        if {"broker", "make_kafka"} & set(item.fixturenames) or (seed or 0) >= _QUICK_SEEDS:
            item.add_marker(pytest.mark.slow)
    yield  # to the selection by marker
    if workers := getattr(config, "workerinput", {}).get("workercount"):
        _stagger(items, workers)


def _stagger(items, workers):
    """Each worker starts on its own stretch of the list. The second gets the tests that need few
    kernels, so that it finds the rest in the cache and need not compile them too."""
    light = [item for name in _FEW_KERNELS for item in items if f"tests/{name}" in item.nodeid]
    moved, share = set(light), len(items) // workers
    rest = [item for item in items if item not in moved]
    items[:] = rest[:share] + light + rest[share:]


def pytest_terminal_summary(terminalreporter, config):
    if _BROKER in config.stash:
        terminalreporter.line(f"Broker: {config.stash[_BROKER]}")
    for report in terminalreporter.stats.get("skipped", []):
        if _NEEDS_KAFKA in str(report.longrepr):
            terminalreporter.line(f"Skipped without Apache Kafka: {report.nodeid}", yellow=True)


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture(scope="session")
def setup(tmp_path_factory):
    return load_setup(str(write_market(tmp_path_factory.mktemp("market"))))


@pytest.fixture
def market(tmp_path):
    return write_market(tmp_path)


@pytest.fixture
def lmpcast(capsys):
    """Runs a command in this process."""

    def run(*arguments):
        handlers = logging.root.handlers[:]
        try:
            code = run_command([str(argument) for argument in arguments])
        finally:
            logging.root.handlers[:] = handlers
        out, err = capsys.readouterr()
        # Whichever command comes first may have to compile, and says so.
        return Outcome(code, out, re.sub(r".*preparing the numerical kernels.*\n", "", err))

    return run


@pytest.fixture
def forecast(lmpcast, market):
    """Runs the command on `market`, with any messages given in files."""

    def run(*options, at=AT, **inputs):
        for role, messages in inputs.items():
            (path := market.with_name(f"{role[0]}.json")).write_text(json.dumps(messages))
            options += (f"--{role}", path)
        return lmpcast("forecast", market, "--at", at, *options)

    return run


@pytest.fixture
def name():
    """Of a market that no other test has."""
    return f"m{uuid.uuid4().hex[:10]}"


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def connect(cleanup):
    return lambda broker, *more: cleanup.enter_context(closing(Client(broker.bootstrap, *more)))


@pytest.fixture
def start_daemon(cleanup, tmp_path, name):
    def start(broker, *markets, **more):
        log_path = tmp_path / f"daemon-{uuid.uuid4().hex}.log"
        daemon = DaemonProcess(
            markets, broker.bootstrap, tmp_path / "state", name, log_path, **more
        )
        cleanup.callback(lambda: print(daemon.log))
        cleanup.callback(daemon.kill)
        return daemon

    return start
