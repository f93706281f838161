"""A dictionary's snapshot on disk. It is a cache: a bad one is set aside, never trusted or lost.

    "LMPCDICT" | version (4 bytes, little-endian) | SHA-256 of the rest | zlib(msgpack(programs))

Each program is a map of the fields of `SavedRegions`; arrays are their little-endian bytes.
"""

import hashlib
import itertools
import logging
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import msgpack
import numpy as np

from lmpcast.engine.dictionary.dictionary import Dictionary
from lmpcast.engine.dictionary.program import Label, SavedRegions
from lmpcast.engine.dictionary.workspace import ABOVE, AT_LOWER, FREE, LOW
from lmpcast.engine.errors import InputError, SnapshotError
from lmpcast.engine.market.conditions import Conditions
from lmpcast.engine.market.market import Market
from lmpcast.engine.market.regions import market_is_known
from lmpcast.formats.atomic import replacing
from lmpcast.formats.wording import counted

MAGIC = b"LMPCDICT"
VERSION = 1
_ARRAYS = {
    "row_ids": "<i8",
    "column_states": "i1",
    "priced_start": "<i8",
    "priced_slot": "<i8",
    "priced_state": "i1",
    "priced_y": "<f8",
    "uses": "<i8",
    "link_keys": "<u8",
    "link_region": "<i8",
}
_LABELS = ("column_labels", "row_labels")
_NAMES_IN_FILE = {"link_keys": "trails", "link_region": "trail_region"}  # fixed by version 1


def write_snapshot(dictionary: Dictionary) -> bytes:
    programs = [
        {"fingerprint": contents.fingerprint}
        | {name: [(label.kind, label.id) for label in getattr(contents, name)] for name in _LABELS}
        | {
            _NAMES_IN_FILE.get(name, name): getattr(contents, name).astype(kind).tobytes()
            for name, kind in _ARRAYS.items()
        }
        for contents in dictionary.contents()
    ]
    body = zlib.compress(msgpack.packb(programs), level=1)
    return MAGIC + VERSION.to_bytes(4, "little") + hashlib.sha256(body).digest() + body


def read_snapshot(data: bytes, memory_mb: float = 32) -> Dictionary:
    if not data.startswith(MAGIC):
        raise SnapshotError("it is not a dictionary snapshot")
    version, checksum, body = int.from_bytes(data[8:12], "little"), data[12:44], data[44:]
    if len(data) >= 12 and version != VERSION:
        raise SnapshotError(f"it has format version {version}, and this release reads {VERSION}")
    if hashlib.sha256(body).digest() != checksum:
        raise SnapshotError("it is damaged or cut short: the checksum does not match")
    try:
        contents = tuple(map(_read_program, msgpack.unpackb(zlib.decompress(body))))
    except (zlib.error, ValueError, TypeError, KeyError, IndexError) as error:
        raise SnapshotError(f"its contents are malformed: {error}") from error
    return Dictionary(memory_mb, contents)


def _read_program(fields: dict[str, Any]) -> SavedRegions:
    parts: dict[str, Any] = {
        name: np.frombuffer(fields[_NAMES_IN_FILE.get(name, name)], kind).astype(kind.lstrip("<"))
        for name, kind in _ARRAYS.items()
    }
    for name in _LABELS:
        parts[name] = tuple(Label(str(kind), str(item)) for kind, item in fields[name])
    shape = (len(parts["uses"]), len(parts["column_labels"]))
    parts["column_states"] = parts["column_states"].reshape(shape)
    contents = SavedRegions(fingerprint=str(fields["fingerprint"]), **parts)
    if not _fits_together(contents):
        raise ValueError("its arrays do not fit together")
    return contents


def _fits_together(c: SavedRegions) -> bool:
    """Compiled code does not check its indices, so every one is checked here."""

    def within(values: Any, least: int, most: float) -> bool:
        return bool(((least <= values) & (values <= most)).all())

    return bool(
        len(c.row_ids) == len(c.row_labels) == len(np.unique(c.row_ids))
        and len(c.priced_start) == len(c.uses) + 1
        and c.priced_start[-1] == len(c.priced_slot) == len(c.priced_state) == len(c.priced_y)
        and within(np.diff(c.priced_start, prepend=0), 0, len(c.row_ids))
        and len(c.link_keys) == len(c.link_region)
        and c.link_keys.all()
        and np.isfinite(c.priced_y).all()
        and within(c.row_ids, 0, np.inf)
        and within(c.uses, 0, np.inf)
        and within(c.column_states, LOW, FREE)
        and within(c.priced_slot, 0, len(c.row_ids) - 1)
        and within(c.priced_state, AT_LOWER, ABOVE)
        and within(c.link_region, 0, len(c.uses) - 1)
    )


log = logging.getLogger(__name__)


def read_dictionary(path: Path, memory_mb: float) -> Dictionary:
    try:
        return read_snapshot(path.read_bytes(), memory_mb)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except SnapshotError as error:
        raise SnapshotError(f"{path}: {error}") from None


def open_dictionary(
    path: Path, memory_mb: float, market: Market, conditions: Sequence[Conditions]
) -> Dictionary:
    """The snapshot, unless there is none, or it is damaged or foreign; then an empty dictionary.

    Other offers or switches may be new to the market's own snapshot, so under any `conditions` but
    the standing ones it is never taken for foreign.
    """
    if not path.exists():
        return Dictionary(memory_mb)
    try:
        dictionary = read_dictionary(path, memory_mb)
    except InputError as error:
        fault = str(error)
    else:
        is_altered = market.losses or any(one != Conditions() for one in conditions)
        if is_altered or market_is_known(dictionary, market):
            log.info("loaded the snapshot %s: %s", path, counted(dictionary.regions, "region"))
            return dictionary
        fault = f"{path}: the snapshot was made for another grid or other costs"
    log.warning("%s; %s, and starting with an empty dictionary", fault, _set_aside(path))
    return Dictionary(memory_mb)


def save_dictionary(path: Path, dictionary: Dictionary) -> None:
    """An empty dictionary would only be taken for a foreign one, so it is not saved."""
    if dictionary.regions:
        with replacing(path) as file:
            file.write(write_snapshot(dictionary))


def _set_aside(path: Path) -> str:
    names = (path.with_name(f"{path.name}.set-aside-{count}") for count in itertools.count(1))
    target = next(name for name in names if not name.exists())
    try:
        path.rename(target)
    except OSError as error:
        return f"leaving it, as it cannot be moved ({error.strerror})"
    return f"setting it aside as {target.name}"
