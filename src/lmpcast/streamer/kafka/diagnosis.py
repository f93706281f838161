"""Find out why no broker could be reached. aiokafka itself only logs the cause."""

import asyncio
import ssl
from typing import Any

from aiokafka import errors
from aiokafka.conn import create_conn
from aiokafka.protocol.metadata import MetadataRequest

from lmpcast.core.errors import AccessError, BrokerError
from lmpcast.streamer.addresses import parse_address

NO_ANSWER = "no broker answers"
_PROBE_SECONDS = 5


async def why_unreachable(bootstrap: str, security: dict[str, Any]) -> BrokerError:
    """The most telling fault among the brokers. `security` has a client's options."""
    faults = await asyncio.gather(*(_probe(one, security) for one in bootstrap.split(",")))
    return max(faults, key=lambda fault: (isinstance(fault, AccessError), str(fault) != NO_ANSWER))


async def _probe(broker: str, security: dict[str, Any]) -> BrokerError:
    try:
        async with asyncio.timeout(_PROBE_SECONDS):
            link = await create_conn(*parse_address(broker), client_id="lmpcast", **security)
            try:
                await link.send(MetadataRequest([]))
            finally:
                link.close()
    except (OSError, errors.KafkaError) as error:
        return _explained(error, security)
    return BrokerError(NO_ANSWER)


def _explained(error: Exception, security: dict[str, Any]) -> BrokerError:
    cause, protocol = error.__cause__ or error, security["security_protocol"]
    if isinstance(cause, ssl.SSLCertVerificationError):
        return AccessError(f"the broker's certificate is not trusted: {cause.verify_message}")
    if isinstance(cause, ssl.SSLError) and "ALERT" in str(cause.reason):
        alert = cause.reason.rpartition("ALERT_")[2].lower().replace("_", " ")
        return AccessError(f"the broker refused our certificate, or wants one: {alert}")
    if isinstance(error, errors.SaslAuthenticationFailed):
        who = f"{security['sasl_plain_username']!r} by {security['sasl_mechanism']}"
        return AccessError(f"authentication as {who} failed: wrong user name or password")
    if isinstance(error, errors.UnsupportedSaslMechanismError):
        return AccessError(f"the broker does not offer SASL by {security['sasl_mechanism']}")
    if isinstance(error, errors.IllegalSaslStateError):
        return AccessError(f"the broker's listener does not use SASL, so not {protocol}")
    if isinstance(error, ssl.SSLError | ConnectionResetError | errors.KafkaConnectionError):
        # A broker that is stopping does the same, so this is worth trying again.
        return BrokerError(f"the broker hung up; is its listener's security protocol {protocol}?")
    return BrokerError(NO_ANSWER)
