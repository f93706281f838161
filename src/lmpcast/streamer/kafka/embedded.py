"""librdkafka's in-process broker, on loopback. It is for the demo: it keeps 5 MiB a partition."""

from collections.abc import Iterator
from contextlib import contextmanager

from lmpcast.engine.errors import InputError
from lmpcast.formats.wording import install

_ERRORS_ONLY = 3
_START_SECONDS = 10


@contextmanager
def embedded_broker() -> Iterator[str]:
    """The broker's address. It picks a free port, and lives as long as the client that owns it."""
    try:
        from confluent_kafka import Producer
    except ImportError:
        raise InputError(f"the demo's broker needs confluent-kafka; {install('demo')}") from None
    owner = Producer({"test.mock.num.brokers": 1, "log_level": _ERRORS_ONLY})
    (broker,) = owner.list_topics(timeout=_START_SECONDS).brokers.values()
    yield f"{broker.host}:{broker.port}"
