"""Apache Kafka as a managed service runs it: with TLS, SASL, ACLs and a policy for new topics."""

import ipaddress
import re
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

import trustme
from confluent_kafka import admin as kafka

from tests.support import ROOT
from tests.support.kafka_node import LOOPBACK, free_ports, node_settings
from tests.support.token_server import AUDIENCE, ISSUER, TokenServer, token_server

USER, PASSWORD = "lmpcast", "pa55-w0rd-never-shown"
_MODULES = "org.apache.kafka.common.security"
_PATIENCE = 60
_POLICY = Path(__file__).with_name("ServicePolicy.java")


@dataclass(frozen=True)
class SecureKafka:
    """`bootstrap` is in plain text, where anything is allowed."""

    bootstrap: str
    sasl: str
    mutual: str
    homemade: str  # TLS by homemade-ca.pem, an authority that does not keep to RFC 5280
    tokens: TokenServer
    folder: Path  # with ca.pem, client.pem, client.key, password, and a stranger's stranger*.pem

    def allow(self, kind, name, *operations):
        client = kafka.AdminClient({"bootstrap.servers": self.bootstrap})
        pattern = (kind, name, "LITERAL", f"User:{USER}", "*")
        rules = [kafka.AclBinding(*pattern, operation, "ALLOW") for operation in operations]
        for done in client.create_acls(rules).values():
            done.result(_PATIENCE)

    def allow_as_documented(self, market):
        """Just the ACLs that the operations page lists, for a group named as the market is."""
        page = (ROOT / "docs" / "operations.md").read_text(encoding="utf-8")
        rows = re.findall(r"^\| (Topic|Group)s? (.*?) \| (.*?) \|$", page, re.MULTILINE)
        for kind, names, operations in rows:
            wanted = operations.replace("DescribeConfigs", "DESCRIBE_CONFIGS").upper().split(", ")
            for resource in re.findall(r"`(.*?)`", names):
                name = market if kind == "Group" else resource.replace("NAME", market)
                self.allow(kind.upper(), name, *wanted)

    def scram(self, **changes):
        """A command's options."""
        settings = {
            "bootstrap": self.sasl,
            "security-protocol": "SASL_SSL",
            "ca-file": self.folder / "ca.pem",
            "sasl-username": USER,
            "sasl-password-file": self.folder / "password",
        } | {key.replace("_", "-"): value for key, value in changes.items()}
        return [f"--{key}={value}" for key, value in settings.items() if value is not None]


@contextmanager
def secure_kafka(folder, make_kafka):
    with token_server() as tokens, _node(folder, make_kafka, tokens) as running:
        yield running


@contextmanager
def _node(folder, make_kafka, tokens):
    _write_certificates(folder)
    _write_homemade_certificates(folder)
    plain, controller, sasl, mutual, homemade = free_ports(5)
    settings = node_settings(plain, controller)
    for key in ("listeners", "advertised.listeners"):
        settings[key] += f",SASL_SSL://{LOOPBACK}:{sasl},SSL://{LOOPBACK}:{mutual}"
        settings[key] += f",HOMEMADE://{LOOPBACK}:{homemade}"
    settings["listener.security.protocol.map"] += ",SASL_SSL:SASL_SSL,SSL:SSL,HOMEMADE:SSL"
    listener, keys = "listener.name.sasl_ssl", f"{tokens.address}/keys"
    settings |= {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "broker.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": folder / "ca.pem",
        "ssl.principal.mapping.rules": "RULE:.*CN=([^,]*).*/$1/",
        "listener.name.ssl.ssl.client.auth": "required",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512,OAUTHBEARER",
        "listener.name.homemade.ssl.keystore.type": "PEM",
        "listener.name.homemade.ssl.keystore.location": folder / "homemade.pem",
        f"{listener}.oauthbearer.sasl.jaas.config": (
            f"{_MODULES}.oauthbearer.OAuthBearerLoginModule required "
            'unsecuredLoginStringClaim_sub="unused";'
        ),
        f"{listener}.oauthbearer.sasl.server.callback.handler.class": (
            f"{_MODULES}.oauthbearer.OAuthBearerValidatorCallbackHandler"
        ),
        "sasl.oauthbearer.jwks.endpoint.url": keys,
        "sasl.oauthbearer.expected.audience": AUDIENCE,
        "sasl.oauthbearer.expected.issuer": ISSUER,
        "sasl.oauthbearer.clock.skew.seconds": 0,
        "create.topic.policy.class.name": _POLICY.stem,
        f"{listener}.scram-sha-512.sasl.jaas.config": (
            f"{_MODULES}.scram.ScramLoginModule required;"
        ),
        f"{listener}.plain.sasl.jaas.config": (
            f'{_MODULES}.plain.PlainLoginModule required user_{USER}="{PASSWORD}";'
        ),
        "connections.max.reauth.ms": 4000,
        "auto.create.topics.enable": "false",
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
    }
    options = [f"-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls={keys}"]
    with make_kafka(folder, settings, options=options, plugins=[_POLICY]) as node:
        client = kafka.AdminClient({"bootstrap.servers": node.bootstrap})
        scram = kafka.ScramCredentialInfo(kafka.ScramMechanism.SCRAM_SHA_512, 4096)
        change = kafka.UserScramCredentialUpsertion(USER, scram, PASSWORD.encode())
        client.alter_user_scram_credentials([change])[USER].result(_PATIENCE)
        addresses = (f"{LOOPBACK}:{port}" for port in (sasl, mutual, homemade))
        yield SecureKafka(node.bootstrap, *addresses, tokens, folder)


def _write_homemade_certificates(folder):
    """As a bare `openssl req -x509` makes them, with no key usage and no key identifiers."""
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes
    from cryptography.hazmat.primitives import serialization as forms
    from cryptography.hazmat.primitives.asymmetric import ec

    own_key, key = (ec.generate_private_key(ec.SECP256R1()) for _ in range(2))

    def signed(name, subject_key, extension):
        issuer, subject = (x509.Name.from_rfc4514_string(f"CN={one}") for one in ("ca", name))
        days = (datetime.now(UTC) + timedelta(days=count) for count in (-1, 1))
        serial = x509.random_serial_number()
        draft = x509.CertificateBuilder(issuer, subject, subject_key.public_key(), serial, *days)
        certificate = draft.add_extension(extension, False).sign(own_key, hashes.SHA256())
        return certificate.public_bytes(forms.Encoding.PEM)

    host = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address(LOOPBACK))])
    pem = key.private_bytes(forms.Encoding.PEM, forms.PrivateFormat.PKCS8, forms.NoEncryption())
    (folder / "homemade.pem").write_bytes(pem + signed("broker", key, host))
    authority = signed("ca", own_key, x509.BasicConstraints(True, None))
    (folder / "homemade-ca.pem").write_bytes(authority)


def _write_certificates(folder):
    from cryptography.hazmat.primitives import serialization as forms

    authority, stranger = trustme.CA(), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    stranger.cert_pem.write_to_path(folder / "stranger-ca.pem")
    stranger.issue_cert(USER).private_key_and_cert_chain_pem.write_to_path(folder / "stranger.pem")
    broker, client = authority.issue_cert(LOOPBACK), authority.issue_cert(USER, common_name=USER)

    def pkcs8(leaf, encryption):  # the only form that Kafka reads
        key = forms.load_pem_private_key(leaf.private_key_pem.bytes(), None)
        return key.private_bytes(forms.Encoding.PEM, forms.PrivateFormat.PKCS8, encryption)

    chain = broker.cert_chain_pems[0].bytes()
    (folder / "broker.pem").write_bytes(pkcs8(broker, forms.NoEncryption()) + chain)
    client.cert_chain_pems[0].write_to_path(folder / "client.pem")
    locked = forms.BestAvailableEncryption(PASSWORD.encode())
    (folder / "client.key").write_bytes(pkcs8(client, locked))
    (folder / "password").write_text(PASSWORD + "\n")
