import json
import logging
import uuid
from contextlib import ExitStack, closing
from dataclasses import dataclass

import pytest

from lmpcast.streamer.cli.app import run_command
from lmpcast.streamer.settings.setup import load_setup
from tests.support.daemons import Client, DaemonProcess
from tests.support.markets import AT, write_market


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
        return Outcome(code, *capsys.readouterr())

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
