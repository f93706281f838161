import pytest

from tests.support.markets import write_market
from tests.support.secure_kafka import secure_kafka


@pytest.fixture
def market(tmp_path, name):
    """Under its own name, as the tests share a broker."""
    return write_market(tmp_path, name=name)


@pytest.fixture(scope="session")
def kafka(tmp_path_factory, make_kafka):
    with secure_kafka(tmp_path_factory.mktemp("secure"), make_kafka) as running:
        yield running


@pytest.fixture
def secure_client(kafka, connect, name):
    """Of a market whose topics exist on `kafka`, with just the documented ACLs."""
    client = connect(kafka, name)
    for role in ("telemetry", "netload", "schedule", "forecast", "rejected"):
        client.create(role)
    client.create("state", config={"cleanup.policy": "compact"})
    kafka.allow_as_documented(name)
    return client
