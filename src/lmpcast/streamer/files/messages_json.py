"""Read a file of input messages: one, a list of them, or one after another (JSON Lines)."""

import json
import re
from pathlib import Path
from typing import Any

from lmpcast.engine.errors import InputError
from lmpcast.streamer.files.text import read_text

_VALUE_START = re.compile(r"\S")


def read_messages(path: Path) -> list[dict[str, Any]]:
    text, decoder = read_text(path), json.JSONDecoder()
    messages: list[Any] = []
    position = 0
    while found := _VALUE_START.search(text, position):
        try:
            value, position = decoder.raw_decode(text, found.start())
        except json.JSONDecodeError as error:
            place = f"line {error.lineno}, column {error.colno}"
            raise InputError(f"{path}: {place}: not valid JSON: {error.msg}") from None
        except (ValueError, RecursionError):
            raise InputError(f"{path}: a value is too long or too deeply nested") from None
        messages += value if isinstance(value, list) else [value]
    if not messages:
        raise InputError(f"{path}: it holds no message")
    for count, message in enumerate(messages, start=1):
        if not isinstance(message, dict):
            raise InputError(f"{path}: message {count}: should be an object of keys and values")
    return messages
