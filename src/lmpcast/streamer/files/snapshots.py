"""A dictionary's snapshot on disk. It is a cache: a bad one is set aside, never trusted or lost."""

import itertools
import logging
from collections.abc import Sequence
from pathlib import Path

from lmpcast.engine.dictionary.dictionary import Dictionary
from lmpcast.engine.dictionary.snapshot import read_snapshot, write_snapshot
from lmpcast.engine.errors import InputError, SnapshotError
from lmpcast.engine.market.conditions import Conditions
from lmpcast.engine.market.market import Market
from lmpcast.engine.market.regions import market_is_known
from lmpcast.streamer.files.atomic import replacing
from lmpcast.streamer.wording import counted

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
        is_altered = any(one != Conditions() for one in conditions)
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
