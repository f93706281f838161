"""Apache Kafka with a TLS and SASL listener, a mutual TLS listener, and ACLs."""

from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import trustme
from confluent_kafka import admin as kafka

from tests.support.kafka_node import LOOPBACK, free_ports, node_settings

USER, PASSWORD = "lmpcast", "pa55-w0rd-never-shown"
_MODULES = "org.apache.kafka.common.security"
_PATIENCE = 60


@dataclass(frozen=True)
class SecureKafka:
    """`bootstrap` is in plain text, where anything is allowed."""

    bootstrap: str
    sasl: str
    mutual: str
    folder: Path  # with ca.pem, client.pem, client.key, password, and a stranger's stranger*.pem

    def allow(self, kind, name, *operations):
        client = kafka.AdminClient({"bootstrap.servers": self.bootstrap})
        pattern = (kind, name, "LITERAL", f"User:{USER}", "*")
        rules = [kafka.AclBinding(*pattern, operation, "ALLOW") for operation in operations]
        for done in client.create_acls(rules).values():
            done.result(_PATIENCE)


@contextmanager
def secure_kafka(folder, make_kafka):
    _write_certificates(folder)
    plain, controller, sasl, mutual = free_ports(4)
    settings = node_settings(plain, controller)
    for key in ("listeners", "advertised.listeners"):
        settings[key] += f",SASL_SSL://{LOOPBACK}:{sasl},SSL://{LOOPBACK}:{mutual}"
    settings["listener.security.protocol.map"] += ",SASL_SSL:SASL_SSL,SSL:SSL"
    listener = "listener.name.sasl_ssl"
    settings |= {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "broker.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": folder / "ca.pem",
        "ssl.principal.mapping.rules": "RULE:.*CN=([^,]*).*/$1/",
        "listener.name.ssl.ssl.client.auth": "required",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512",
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
    with make_kafka(folder, settings) as node:
        client = kafka.AdminClient({"bootstrap.servers": node.bootstrap})
        scram = kafka.ScramCredentialInfo(kafka.ScramMechanism.SCRAM_SHA_512, 4096)
        change = kafka.UserScramCredentialUpsertion(USER, scram, PASSWORD.encode())
        client.alter_user_scram_credentials([change])[USER].result(_PATIENCE)
        yield SecureKafka(node.bootstrap, f"{LOOPBACK}:{sasl}", f"{LOOPBACK}:{mutual}", folder)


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
