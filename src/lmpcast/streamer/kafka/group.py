"""What a member can do in its consumer group, besides belonging to it.

A committed offset can carry a note. Only a member in good standing can commit, and anyone can read.
"""

from collections.abc import Iterable, Mapping

from aiokafka.errors import (
    GroupAuthorizationFailedError,
    TopicAuthorizationFailedError,
    for_code,
)
from aiokafka.protocol.commit import OffsetCommitRequest, OffsetFetchRequest
from aiokafka.protocol.group import HeartbeatRequest, LeaveGroupRequest

from lmpcast.streamer.kafka.connection import Connection
from lmpcast.streamer.kafka.internals import Membership

_DENIALS = (GroupAuthorizationFailedError, TopicAuthorizationFailedError)
_UNUSED_OFFSET = 0


async def may_join(connection: Connection, group: str) -> bool:
    """By a heartbeat from nobody, which disturbs no member. Any broker checks its ACL first."""
    async with connection.contact() as contact, connection.deadline(f"reach the group {group}"):
        response = await contact.link.send(HeartbeatRequest(group, 0, "lmpcast-check"))
    return for_code(response.error_code) is not GroupAuthorizationFailedError


async def read_notes(member: Membership, topics: Iterable[str]) -> dict[str, str] | None:
    """Those on each topic's partition 0. None if the coordinator did not tell."""
    response = await member.ask(OffsetFetchRequest(member.group, [(name, [0]) for name in topics]))
    if response is None or response.to_object().get("error_code"):
        return None
    return {
        topic: note or ""
        for topic, partitions in response.topics
        for _, _, note, error in partitions
        if not error
    }


async def write_notes(member: Membership, notes: Mapping[str, str]) -> bool:
    """Whether the group took them all."""
    if member.generation < 1:  # an empty group would take them from anyone
        return False
    offsets = [(topic, [(0, _UNUSED_OFFSET, note)]) for topic, note in notes.items()]
    sender = (member.group, member.generation, member.member_id)
    kept_for = OffsetCommitRequest.DEFAULT_RETENTION_TIME
    if (response := await member.ask(OffsetCommitRequest(*sender, kept_for, offsets))) is None:
        return False
    codes = [code for _, partitions in response.topics for _, code in partitions]
    if denial := next((kind for kind in map(for_code, codes) if kind in _DENIALS), None):
        raise denial(f"{member.group}, on {', '.join(notes)}")
    return not any(codes)


async def evict(member: Membership, other: str) -> bool:
    """Leave the group in another member's name, as an admin client can. False if it is gone."""
    generation = member.generation
    response = await member.ask(LeaveGroupRequest(member.group, other))
    if response is None or response.error_code:
        return False
    if generation == member.generation > 0:
        member.rejoin()  # sooner than the next heartbeat would
    return True
