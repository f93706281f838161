"""The options by which a command reaches Kafka, stated once for all such commands."""

import functools
import inspect
import logging
import pkgutil
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from lmpcast.cli import options
from lmpcast.engine.errors import InputError
from lmpcast.formats.wording import shown
from lmpcast.streamer.kafka.security import Mechanism, Protocol, Security, TokenProvider

if TYPE_CHECKING:
    from lmpcast.streamer.kafka.connection import Connection

log = logging.getLogger(__name__)

DEFAULT_GROUP = "lmpcast"
Group = Annotated[
    str,
    Option(envvar="LMPCAST_GROUP", metavar="NAME", help="Instances in one group share markets."),
]
# It has no variable, so that a check of files does not turn to Kafka unasked.
_AskedBootstrap = Annotated[
    str | None,
    Option(metavar="HOST:PORT", help="Also try these Kafka brokers, their ACLs and the topics."),
]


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
    relaxed_certificates: Annotated[
        bool,
        Option(
            "--relaxed-certificates",
            envvar="LMPCAST_RELAXED_CERTIFICATES",
            help="Leave out only the strict checks of certificates that Python 3.13 added.",
        ),
    ] = False,
    sasl_mechanism: Annotated[Mechanism, _option("SASL_MECHANISM", "", None)] = Security.mechanism,
    sasl_username: Annotated[str | None, _option("SASL_USERNAME", "", "NAME")] = None,
    sasl_password_file: Annotated[
        Path | None, _option("SASL_PASSWORD_FILE", "Or set LMPCAST_SASL_PASSWORD.")
    ] = None,
    oauth_token_url: Annotated[
        str | None, _option("OAUTH_TOKEN_URL", "An OIDC token endpoint, for OAUTHBEARER.", "URL")
    ] = None,
    oauth_client_id: Annotated[str | None, _option("OAUTH_CLIENT_ID", "", "ID")] = None,
    oauth_client_secret_file: Annotated[
        Path | None, _option("OAUTH_CLIENT_SECRET_FILE", "Or set LMPCAST_OAUTH_CLIENT_SECRET.")
    ] = None,
    oauth_scope: Annotated[str | None, _option("OAUTH_SCOPE", "", "SCOPE")] = None,
    oauth_ca_file: Annotated[
        Path | None, _option("OAUTH_CA_FILE", "PEM authorities to trust for the endpoint.")
    ] = None,
    oauth_token_file: Annotated[
        Path | None, _option("OAUTH_TOKEN_FILE", "A token that another program keeps fresh.")
    ] = None,
    oauth_provider: Annotated[
        str | None, _option("OAUTH_PROVIDER", "A function that returns a token.", "MODULE:NAME")
    ] = None,
    oauth_extensions: Annotated[
        str | None, _option("OAUTH_EXTENSIONS", "SASL extensions.", "NAME=VALUE,...")
    ] = None,
) -> "Connection":
    from lmpcast.streamer.kafka.connection import Connection

    security = Security(
        protocol=security_protocol,
        ca_file=ca_file,
        cert_file=cert_file,
        key_file=key_file,
        key_password_file=key_password_file,
        relaxed_certificates=relaxed_certificates,
        mechanism=sasl_mechanism,
        username=sasl_username,
        password_file=sasl_password_file,
        oauth_token_url=oauth_token_url,
        oauth_client_id=oauth_client_id,
        oauth_client_secret_file=oauth_client_secret_file,
        oauth_scope=oauth_scope,
        oauth_ca_file=oauth_ca_file,
        oauth_token_file=oauth_token_file,
        oauth_provider=_provider(oauth_provider) if oauth_provider else None,
        oauth_extensions=_extensions(oauth_extensions) if oauth_extensions else None,
    )
    return Connection(options.chosen_brokers(bootstrap), security)


def _provider(name: str) -> TokenProvider:
    try:
        found: TokenProvider = pkgutil.resolve_name(name)
    except (Exception, SystemExit) as error:  # the user's module can raise anything
        cause = f"cannot load {shown(name)}, as MODULE:NAME on PYTHONPATH: {error}"
        raise InputError(f"--oauth-provider: {cause}") from None
    return found


def _extensions(text: str) -> dict[str, str]:
    pairs = (pair.partition("=") for pair in text.split(","))
    return {name.strip(): value.strip() for name, _, value in pairs}


def connected(command: Callable[..., None], is_optional: bool = False) -> Callable[..., None]:
    """Puts those options in place of the command's first parameter, a `Connection`."""
    own, shared = (dict(inspect.signature(one).parameters) for one in (command, _connection))
    if is_optional:
        shared["bootstrap"] = shared["bootstrap"].replace(annotation=_AskedBootstrap, default=None)

    @functools.wraps(command, assigned=("__name__", "__doc__"))
    def with_options(**given: Any) -> None:
        chosen = {name: given.pop(name) for name in shared}
        is_set = any(value != shared[name].default for name, value in chosen.items())
        if is_set and chosen["bootstrap"] is None:
            log.warning("Kafka's settings are not checked without --bootstrap")
        command(None if chosen["bootstrap"] is None else _connection(**chosen), **given)

    parameters = [*list(own.values())[1:], *shared.values()]
    with_options.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_options.__annotations__ = {one.name: one.annotation for one in parameters}
    return with_options


def connected_if_asked(command: Callable[..., None]) -> Callable[..., None]:
    """As `connected`, but the command gets None unless --bootstrap is given."""
    return connected(command, is_optional=True)
