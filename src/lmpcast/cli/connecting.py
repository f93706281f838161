"""The options by which a command reaches Kafka, stated once for all such commands."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from lmpcast.cli import options
from lmpcast.streamer.kafka.security import Mechanism, Protocol, Security

if TYPE_CHECKING:
    from lmpcast.streamer.kafka.connection import Connection


def _option(name: str, text: str, metavar: str | None = "FILE") -> Any:
    return Option(envvar=f"LMPCAST_{name}", metavar=metavar, help=text, case_sensitive=False)


def _connection(
    bootstrap: options.Bootstrap = options.DEFAULT_BOOTSTRAP,
    security_protocol: Annotated[
        Protocol, _option("SECURITY_PROTOCOL", "That of the brokers' listener.", None)
    ] = Security.protocol,
    ca_file: Annotated[
        Path | None, _option("CA_FILE", "PEM authorities to trust, in place of the system's.")
    ] = None,
    cert_file: Annotated[
        Path | None, _option("CERT_FILE", "Our PEM certificate, for mutual TLS.")
    ] = None,
    key_file: Annotated[Path | None, _option("KEY_FILE", "Its PEM key.")] = None,
    key_password_file: Annotated[
        Path | None, _option("KEY_PASSWORD_FILE", "Or set LMPCAST_KEY_PASSWORD.")
    ] = None,
    sasl_mechanism: Annotated[Mechanism, _option("SASL_MECHANISM", "", None)] = Security.mechanism,
    sasl_username: Annotated[str | None, _option("SASL_USERNAME", "", "NAME")] = None,
    sasl_password_file: Annotated[
        Path | None, _option("SASL_PASSWORD_FILE", "Or set LMPCAST_SASL_PASSWORD.")
    ] = None,
) -> "Connection":
    from lmpcast.streamer.kafka.connection import Connection

    tls = (ca_file, cert_file, key_file, key_password_file)
    security = Security(security_protocol, *tls, sasl_mechanism, sasl_username, sasl_password_file)
    return Connection(options.chosen_brokers(bootstrap), security)


def connected(command: Callable[..., None]) -> Callable[..., None]:
    """Puts those options in place of the command's first parameter, a `Connection`."""
    own, shared = (inspect.signature(one).parameters for one in (command, _connection))

    @functools.wraps(command, assigned=("__name__", "__doc__"))
    def with_options(**given: Any) -> None:
        command(_connection(**{name: given.pop(name) for name in shared}), **given)

    parameters = [*list(own.values())[1:], *shared.values()]
    with_options.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_options.__annotations__ = {one.name: one.annotation for one in parameters}
    return with_options
