"""Create a market's topics where they are missing, and learn how large a message may be."""

import asyncio
import itertools
import logging
from collections.abc import Sequence

from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.errors import (
    IncompatibleBrokerVersion,
    TopicAlreadyExistsError,
    TopicAuthorizationFailedError,
    for_code,
)

from lmpcast.core.settings.schema import MarketFile
from lmpcast.streamer.kafka.connection import Connection

log = logging.getLogger(__name__)

# Only closed segments are compacted, so small ones keep the state topic small.
_STATE_CONFIG = {"cleanup.policy": "compact", "segment.bytes": str(16 * 2**20)}
_BROKER_DEFAULT = -1
_SIZE_SETTING = "max.message.bytes"
_FRAMING_BYTES = 512  # a batch's header, and a record's key and headers
_RETRY_SECONDS = 0.1


async def ensure_topics(connection: Connection, markets: Sequence[MarketFile]) -> None:
    configs: dict[str, dict[str, str]] = {
        name: {} for market in markets for name in market.topics.names
    } | {market.topics.state: _STATE_CONFIG for market in markets}
    async with connection.admin() as admin:
        async with connection.deadline("create topics"):
            existing = set(await admin.list_topics())
            missing = {name: config for name, config in configs.items() if name not in existing}
            if missing and await _has_controller(admin):
                await _create(admin, missing)
        # Asking after a topic also creates it, on a broker that makes topics on first use.
        async with connection.deadline(
            f"find or create the topics {', '.join(missing or configs)}"
        ):
            while not await _are_there(admin, [*configs]):
                await asyncio.sleep(_RETRY_SECONDS)


async def await_topic(connection: Connection, topic: str) -> bool:
    """For a reader, which should not create it. True if it was there already."""
    async with connection.admin() as admin:
        for attempt in itertools.count():
            async with connection.deadline("list topics"):
                if topic in await admin.list_topics():
                    break
            if not attempt:
                log.info("waiting for the topic %s, which is missing or hidden by an ACL", topic)
            await asyncio.sleep(10 * _RETRY_SECONDS)
    return not attempt


async def size_limits(connection: Connection, market: MarketFile) -> dict[str, int]:
    """The largest value to send to each topic: the market file's limit, or the topic's if lower."""
    limits = dict.fromkeys(market.topics.names, market.output.max_message_bytes)
    kind = ConfigResourceType.TOPIC
    resources = [ConfigResource(kind, name, {_SIZE_SETTING: None}) for name in limits]
    async with connection.admin() as admin, connection.deadline("read the topics' settings"):
        try:
            responses = await admin.describe_configs(resources)
        except IncompatibleBrokerVersion:  # the embedded broker has no settings
            responses = []
    for response in responses:
        for _, _, _, name, entries in response.resources:
            for _, value, *_ in entries:
                limits[name] = min(limits[name], int(value))
    return {name: limit - _FRAMING_BYTES for name, limit in limits.items()}


async def _are_there(admin: AIOKafkaAdminClient, names: list[str]) -> bool:
    codes = {one["topic"]: one["error_code"] for one in await admin.describe_topics(names)}
    refused = TopicAuthorizationFailedError.errno
    if denied := [name for name, code in codes.items() if code == refused]:
        raise TopicAuthorizationFailedError(", ".join(sorted(denied)))
    return not any(codes.values())


async def _has_controller(admin: AIOKafkaAdminClient) -> bool:
    cluster = await admin.describe_cluster()
    return any(broker["node_id"] == cluster["controller_id"] for broker in cluster["brokers"])


async def _create(admin: AIOKafkaAdminClient, configs: dict[str, dict[str, str]]) -> None:
    # aiokafka takes the broker's default replication only beside an empty assignment.
    topics = [NewTopic(name, 1, _BROKER_DEFAULT, {}, config) for name, config in configs.items()]
    for name, code, *detail in (await admin.create_topics(topics)).topic_errors:
        if not code:
            log.info("created the topic %s", name)
        elif for_code(code) is not TopicAlreadyExistsError:
            log.warning("cannot create the topic %s: %s", name, for_code(code)(*detail))
