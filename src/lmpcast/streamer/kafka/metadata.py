"""Topics' ids and permitted operations. They need Metadata v10, which aiokafka does not speak."""

from io import BytesIO
from typing import Any, NamedTuple

from aiokafka.protocol.api import RequestStruct, Response
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.types import (
    Array,
    Boolean,
    CompactArray,
    CompactString,
    Int16,
    Int32,
    Schema,
    TaggedFields,
)

_METADATA, _VERSION = 3, 10  # from Kafka 2.8
_NO_ID = bytes(16)
_OPERATIONS = {"Read": 3, "Write": 4, "Describe": 8, "DescribeConfigs": 10}  # their bits


class Topic(NamedTuple):
    error: int  # Kafka's code; 0 if the topic is there
    id: str | None  # None from a broker that does not tell
    operations: frozenset[str] | None  # those that we may do; likewise
    partitions: int
    replicas: int  # of the partition that has fewest


class _Uuid:
    @staticmethod
    def encode(value: bytes) -> bytes:
        return value

    @staticmethod
    def decode(data: BytesIO) -> bytes:
        return data.read(len(_NO_ID))


def _structures(**fields: Any) -> Array:
    return CompactArray(*fields.items(), ("tags", TaggedFields))


_TEXT, _NODES = CompactString("utf-8"), CompactArray(Int32)
_PARTITIONS = _structures(
    error_code=Int16,
    partition=Int32,
    leader=Int32,
    leader_epoch=Int32,
    replicas=_NODES,
    isr=_NODES,
    offline_replicas=_NODES,
)
_TOPICS = _structures(
    error_code=Int16,
    topic=_TEXT,
    topic_id=_Uuid,
    is_internal=Boolean,
    partitions=_PARTITIONS,
    operations=Int32,
)


class _Response(Response):  # type: ignore[misc]
    API_KEY, API_VERSION = _METADATA, _VERSION
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        ("brokers", _structures(node_id=Int32, host=_TEXT, port=Int32, rack=_TEXT)),
        ("cluster_id", _TEXT),
        ("controller_id", Int32),
        ("topics", _TOPICS),
    )


class _Request(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION, FLEXIBLE_VERSION, RESPONSE_TYPE = _METADATA, _VERSION, True, _Response
    SCHEMA = Schema(
        ("topics", _structures(topic_id=_Uuid, name=_TEXT)),
        ("allow_auto_topic_creation", Boolean),
        ("include_cluster_authorized_operations", Boolean),
        ("include_topic_authorized_operations", Boolean),
        ("tags", TaggedFields),
    )


class TopicsRequest(NamedTuple):
    names: list[str]
    may_create: bool = False  # on a broker that makes topics on first use
    with_operations: bool = False

    def prepare(self, versions: dict[int, tuple[int, int]]) -> RequestStruct:
        """aiokafka calls this with the versions that the broker speaks."""
        oldest, newest = versions[_METADATA]
        if not oldest <= _VERSION <= newest:
            return MetadataRequest(self.names, self.may_create).prepare(versions)
        topics: list[Any] = [(_NO_ID, name, {}) for name in self.names]
        return _Request(topics, self.may_create, False, self.with_operations, {})


def topics_in(response: Response) -> dict[str, Topic]:
    return {one["topic"]: _topic(one) for one in response.to_object()["topics"]}


def _topic(fields: dict[str, Any]) -> Topic:
    given, bits = fields.get("topic_id", _NO_ID), fields.get("operations", -1)
    allowed = frozenset(name for name, bit in _OPERATIONS.items() if bits >> bit & 1)
    return Topic(
        fields["error_code"],
        None if given == _NO_ID else given.hex(),
        allowed if bits > 0 else None,
        len(fields["partitions"]),
        min((len(one["replicas"]) for one in fields["partitions"]), default=0),
    )
