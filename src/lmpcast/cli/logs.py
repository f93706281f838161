"""Logs go to standard error: bare for a command; stamped, as text or JSON, for the daemon."""

import json
import logging
import sys
import time
from collections.abc import Collection
from datetime import UTC, datetime

_KAFKA = logging.getLogger("aiokafka")


def log_plainly() -> None:
    _log_with(logging.Formatter("lmpcast: %(message)s"), logging.INFO)


def log_with_stamps(level: str) -> None:
    formatter = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    _log_with(formatter, logging.getLevelNamesMapping()[level.upper()])


def log_as_json(level: str, markets: Collection[str]) -> None:
    """Warnings and uncaught errors too, so that every line is JSON."""
    _log_with(_JsonFormatter(markets), logging.getLevelNamesMapping()[level.upper()])
    logging.captureWarnings(True)
    sys.excepthook = lambda *fault: logging.getLogger("lmpcast").error("crashed", exc_info=fault)


class _JsonFormatter(logging.Formatter):
    def __init__(self, markets: Collection[str]) -> None:
        super().__init__()
        self._markets = markets

    def format(self, record: logging.LogRecord) -> str:
        stamp = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        fields = {
            "time": stamp.replace("+00:00", "Z"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        subject, _, rest = fields["message"].partition(": ")
        if subject in self._markets:
            fields |= {"market": subject, "message": rest}
        if record.exc_info:
            fields["exception"] = self.formatException(record.exc_info)
        return json.dumps(fields)


def report_failure(cause: str) -> None:
    """A command's last words."""
    if any(isinstance(handler.formatter, _JsonFormatter) for handler in logging.root.handlers):
        logging.getLogger("lmpcast").error("%s", cause)
    else:
        print(f"lmpcast: error: {cause}", file=sys.stderr, flush=True)


def quieten_daemon() -> None:
    for package in ("streamer.daemon", "streamer.kafka", "formats"):
        logging.getLogger(f"lmpcast.{package}").setLevel(logging.WARNING)


def _log_with(formatter: logging.Formatter, level: int) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(formatter)
    logging.basicConfig(handlers=[handler], force=True)
    logging.getLogger("lmpcast").setLevel(level)
    # aiokafka logs every retry, ten times a second. We report each fault once, with its cause.
    _KAFKA.setLevel(logging.INFO if level == logging.DEBUG else logging.CRITICAL)
