"""Logs go to standard error: bare for a command, stamped for the daemon."""

import logging
import time

_KAFKA = logging.getLogger("aiokafka")


def log_plainly() -> None:
    _log_with(logging.Formatter("lmpcast: %(message)s"), logging.INFO)


def log_with_stamps(level: str) -> None:
    formatter = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    _log_with(formatter, logging.getLevelNamesMapping()[level.upper()])


def quieten_daemon() -> None:
    for package in ("daemon", "kafka", "files"):
        logging.getLogger(f"lmpcast.streamer.{package}").setLevel(logging.WARNING)


def _log_with(formatter: logging.Formatter, level: int) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(formatter)
    logging.basicConfig(handlers=[handler], force=True)
    logging.getLogger("lmpcast").setLevel(level)
    # aiokafka logs every retry, ten times a second. We report each fault once, with its cause.
    _KAFKA.setLevel(logging.INFO if level == logging.DEBUG else logging.CRITICAL)
