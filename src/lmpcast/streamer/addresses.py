"""HOST:PORT as users write it."""

from typing import NamedTuple

from lmpcast.engine.errors import InputError
from lmpcast.formats.wording import shown

LOOPBACK = "127.0.0.1"
_LAST_PORT = 65_535


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_address(text: str) -> Address:
    """A port alone, as `9464` or `:9464`, is on loopback."""
    host, _, port = text.strip().rpartition(":")
    host = host.removeprefix("[").removesuffix("]")
    is_port = port.isdecimal() and len(port) <= 5 and int(port) <= _LAST_PORT
    if not (is_port and _is_host(host or LOOPBACK)):
        raise InputError(f"{shown(text)} should be HOST:PORT, such as {LOOPBACK}:9092")
    return Address(host or LOOPBACK, int(port))


def _is_host(host: str) -> bool:
    try:
        return all(char.isalnum() or char in ".-_:%" for char in host.encode("idna").decode())
    except UnicodeError:
        return False
