"""A market's state and input offsets together, as records for the compacted state topic.

A checkpoint is compressed JSON, cut into parts that fit the broker. Checkpoints take turns at two
sets of keys, so compaction never trades the last whole one for one that a crash left half written.
"""

import zlib
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

from pydantic import TypeAdapter

from lmpcast.core.digest import digest
from lmpcast.core.messages.codec import decode, encode
from lmpcast.core.messages.parts import slices
from lmpcast.core.settings.setup import Setup
from lmpcast.core.state.model import MarketState
from lmpcast.formats.wording import shown

VERSION = 1
_ENVELOPE_BYTES = 128

Offsets = dict[str, dict[int, int]]  # the next to read, by topic and then partition
Record = tuple[bytes, bytes]  # (key, value)


class CheckpointError(Exception):
    """The state topic holds a checkpoint that this release cannot read."""


@dataclass(frozen=True)
class Layout:
    """What must stay the same for a state's rows, names and interval starts to keep their sense."""

    interval_minutes: int
    generators: int
    branches: int
    series: tuple[str, ...]
    named: tuple[tuple[str, ...], ...]  # the interfaces, reserve products and requirements
    places: str  # a digest of the buses' numbers, and of where each unit and branch is
    storage: tuple[str, ...] = ()
    constraints: tuple[str, ...] = ()

    @classmethod
    def of(cls, setup: Setup) -> "Layout":
        ids, settings = setup.ids, setup.settings
        names = tuple(settings.series_names)
        named = tuple(tuple(one.ids) for one in (ids.interfaces, ids.products, ids.requirements))
        case = setup.market.case
        ends = (case.branches.from_bus, case.branches.to_bus)
        places = digest(case.buses.number, case.generators.bus, ends)
        sizes = (len(ids.generators), len(ids.branches))
        devices = tuple(ids.storage.ids), tuple(ids.constraints.ids)
        return cls(settings.interval_minutes, *sizes, names, named, places, *devices)

    def extends(self, earlier: "Layout") -> bool:
        """Batteries and constraints may have been added at the ends of their lists."""
        storage, constraints = len(earlier.storage), len(earlier.constraints)
        kept = replace(
            self, storage=self.storage[:storage], constraints=self.constraints[:constraints]
        )
        return kept == earlier


@dataclass(frozen=True)
class Checkpoint:
    sequence: int
    layout: Layout
    offsets: Offsets
    state: MarketState


_CHECKPOINT = TypeAdapter(Checkpoint)


def checkpoint_records(market: str, checkpoint: Checkpoint, limit: int) -> list[Record]:
    data = zlib.compress(_CHECKPOINT.dump_json(checkpoint), level=1)
    pieces = slices(data, limit - _ENVELOPE_BYTES)
    head = {"version": VERSION, "digest": digest(data), "parts": len(pieces)}
    return [
        (
            f"{market}/{checkpoint.sequence % 2}/{part}".encode(),
            encode(head | {"part": part, "data": piece}, "msgpack"),
        )
        for part, piece in enumerate(pieces, start=1)
    ]


def newest_checkpoint(market: str, records: Iterable[Record]) -> Checkpoint | None:
    """The last whole checkpoint among records given newest first."""
    pieces: defaultdict[str, dict[int, bytes]] = defaultdict(dict)
    try:
        for key, value in records:
            if not key.startswith(f"{market}/".encode()):
                continue
            record = decode(value)
            if record["version"] != VERSION:
                found = shown(record["version"])
                raise CheckpointError(f"its version is {found}; this release reads {VERSION}")
            parts = pieces[record["digest"]]
            parts[record["part"]] = record["data"]
            if len(parts) == record["parts"]:
                data = b"".join(parts[part] for part in sorted(parts))
                if digest(data) != record["digest"]:
                    raise CheckpointError("it is damaged: its checksum does not match")
                return _CHECKPOINT.validate_json(zlib.decompress(data))
    except (ValueError, KeyError, TypeError, zlib.error) as error:
        raise CheckpointError(f"it is damaged: {shown(error)}") from None
    return None
