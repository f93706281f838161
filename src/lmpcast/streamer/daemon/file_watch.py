"""Notice when a market's files are no longer those that were loaded. Only a restart loads them."""

import asyncio
import hashlib
import logging
from collections.abc import Sequence
from pathlib import Path

from lmpcast.core.settings.setup import Setup
from lmpcast.streamer.daemon.metrics import Metrics

log = logging.getLogger(__name__)

_LOOK_SECONDS = 5.0


class _File:
    def __init__(self, path: Path) -> None:
        self.path, self.has_changed = path, False
        self._stamp, self._loaded = self._read_stamp(), self._read_digest()

    def look(self) -> bool:
        """True if it has just come to differ. A file that is merely touched does not."""
        had_changed = self.has_changed
        if (stamp := self._read_stamp()) != self._stamp:
            self._stamp, self.has_changed = stamp, self._read_digest() != self._loaded
        return self.has_changed and not had_changed

    def _read_stamp(self) -> tuple[int, int, int] | None:
        try:
            status = self.path.stat()
        except OSError:
            return None
        return status.st_ino, status.st_size, status.st_mtime_ns

    def _read_digest(self) -> bytes | None:
        try:
            return hashlib.sha256(self.path.read_bytes()).digest()
        except OSError:
            return None


class FileWatch:
    def __init__(self, setups: Sequence[Setup], metrics: Metrics) -> None:
        self._metrics = metrics
        self._files = {
            setup.name: [_File(path) for path in setup.files if path.is_file()] for setup in setups
        }

    async def watch(self) -> None:
        while True:
            await asyncio.sleep(_LOOK_SECONDS)
            await asyncio.to_thread(self._look)

    def _look(self) -> None:
        for market, files in self._files.items():
            for file in files:
                if file.look():
                    log.warning("%s: %s has changed; restart to load it", market, file.path)
            self._metrics.files_changed.labels(market).set(any(one.has_changed for one in files))
