"""TLS and SASL settings. Secrets are never held: each new client reads them afresh."""

import logging
import os
import ssl
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, get_args

from lmpcast.engine.errors import InputError

Protocol = Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"]
Mechanism = Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"]

PASSWORD_VARIABLE = "LMPCAST_SASL_PASSWORD"
KEY_PASSWORD_VARIABLE = "LMPCAST_KEY_PASSWORD"


@dataclass(frozen=True)
class Security:
    """With no file given, a password comes from LMPCAST_SASL_PASSWORD or LMPCAST_KEY_PASSWORD."""

    protocol: Protocol = "PLAINTEXT"
    ca_file: Path | None = None  # in place of the system's authorities
    cert_file: Path | None = None
    key_file: Path | None = None
    key_password_file: Path | None = None
    mechanism: Mechanism = "SCRAM-SHA-512"
    username: str | None = None
    password_file: Path | None = None

    def client_options(self) -> dict[str, Any]:
        """For aiokafka. InputError if a setting is missing, unreadable, or would be ignored."""
        for value, kind in ((self.protocol, Protocol), (self.mechanism, Mechanism)):
            if value not in get_args(kind):
                raise InputError(f"{value!r} is not one of {', '.join(get_args(kind))}")
        options: dict[str, Any] = {"security_protocol": self.protocol}
        if self.protocol.endswith("SSL"):
            options["ssl_context"] = self._tls_context()
        elif self.ca_file or self.cert_file or self.key_file:
            raise self._ignored("a certificate or key", "SSL or SASL_SSL")
        if self.protocol.startswith("SASL"):
            options |= self._sasl_options()
        elif self.username or self.password_file:
            raise self._ignored("a user name or password", "SASL_SSL or SASL_PLAINTEXT")
        return options

    def _ignored(self, what: str, protocols: str) -> InputError:
        return InputError(f"{what} needs the security protocol {protocols}, not {self.protocol}")

    def _sasl_options(self) -> dict[str, Any]:
        password = _secret(self.password_file, PASSWORD_VARIABLE)
        if not (self.username and password):
            raise InputError(
                f"{self.protocol} needs --sasl-username, and a password in --sasl-password-file "
                f"or {PASSWORD_VARIABLE}"
            )
        # Below this level aiokafka logs each request whole, a PLAIN password among them.
        wire = logging.getLogger("aiokafka.conn")
        wire.setLevel(max(wire.getEffectiveLevel(), logging.INFO))
        return {
            "sasl_mechanism": self.mechanism,
            "sasl_plain_username": self.username,
            "sasl_plain_password": password,
        }

    def _tls_context(self) -> ssl.SSLContext:
        for path in filter(None, (self.ca_file, self.cert_file, self.key_file)):
            _read(path)  # OpenSSL would not say which file is at fault
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except ssl.SSLError:
            raise InputError(f"{self.ca_file}: it holds no PEM certificate") from None
        if self.cert_file is None:
            if self.key_file is not None:
                raise InputError(f"{self.key_file}: a key needs its certificate, in --cert-file")
            return context
        # With no password at all, OpenSSL would ask for one at the terminal.
        password = _secret(self.key_password_file, KEY_PASSWORD_VARIABLE)
        try:
            context.load_cert_chain(self.cert_file, self.key_file, password)
        except (ssl.SSLError, ValueError):
            raise InputError(
                f"{self.key_file or self.cert_file}: it is not the PEM key of the certificate in "
                f"{self.cert_file}, or the key's password is wrong or missing"
            ) from None
        return context


def _secret(path: Path | None, variable: str) -> str:
    if path is None:
        return os.environ.get(variable, "")
    try:
        return _read(path).decode("utf-8-sig").rstrip("\r\n")
    except UnicodeError:
        raise InputError(f"{path}: a password file must be UTF-8 text") from None


def _read(path: Path) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
