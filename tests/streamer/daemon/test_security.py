"""TLS, SASL and ACLs, with the installed daemon on Apache Kafka."""

import asyncio
import json
import re

import pytest

from lmpcast.api import Security, subscribe
from tests.support.daemons import PATIENCE
from tests.support.markets import AT, after, netload, scan, write_market
from tests.support.secure_kafka import PASSWORD, USER, SecureKafka

scram = SecureKafka.scram


@pytest.fixture
def client(secure_client):
    return secure_client


def mutual(kafka, **changes):
    settings = {
        "bootstrap": kafka.mutual,
        "security_protocol": "SSL",
        "cert_file": kafka.folder / "client.pem",
        "key_file": kafka.folder / "client.key",
        "key_password_file": kafka.folder / "password",
    }
    return scram(kafka, sasl_username=None, sasl_password_file=None, **(settings | changes))


def plain_from_the_environment(kafka):
    return scram(kafka, sasl_mechanism="plain", sasl_password_file=None)


@pytest.mark.parametrize("options", [scram, plain_from_the_environment, mutual])
def test_the_daemon_works_with_the_documented_acls_and_logs_no_secret(
    kafka, client, start_daemon, market, monkeypatch, name, options
):
    monkeypatch.setenv("LMPCAST_SASL_PASSWORD", PASSWORD)
    logs = ("--log-level=debug", "--log-format=json")
    daemon = start_daemon(kafka, market, options=[*options(kafka), *logs])
    daemon.await_ready()
    client.send("netload", netload())
    client.send("telemetry", b"junk", scan())
    assert client.message("rejected")["reason"] == "undecodable"
    assert client.run()["run"]["as_of"] == AT
    assert PASSWORD not in daemon.get("/metrics")[1]
    assert daemon.stop() == 0
    assert PASSWORD not in daemon.log
    lines = [json.loads(line) for line in daemon.log.splitlines()]
    assert [one["market"] for one in lines if one["message"].startswith("run ")] == [name]
    assert all(one.keys() >= {"time", "level", "logger"} for one in lines)


@pytest.mark.slow
def test_forecasts_go_on_as_the_broker_ends_each_sasl_session(kafka, client, start_daemon, market):
    start_daemon(kafka, market, options=scram(kafka))
    client.send("netload", netload(steps=400))
    started = client.record("netload").timestamp()[1]
    for minutes in range(1000):
        client.send("telemetry", scan(minutes))
        while (run := client.run()["run"])["as_of"] != after(minutes):
            assert run["as_of"] == after(minutes - 1)
        if client.record("telemetry").timestamp()[1] > started + 15_000:
            break


@pytest.mark.parametrize(
    ("options", "changes", "cause"),
    [
        (scram, {"sasl_password_file": "ca.pem"}, "wrong user name or password"),
        (scram, {"sasl_password_file": "ca.pem", "sasl_mechanism": "PLAIN"}, "wrong user name"),
        (scram, {"ca_file": "stranger-ca.pem"}, "the broker's certificate is not trusted"),
        (scram, {"ca_file": None}, "the broker's certificate is not trusted"),
        (scram, {"sasl_mechanism": "SCRAM-SHA-256"}, "does not offer SASL by SCRAM-SHA-256"),
        (mutual, {"cert_file": "stranger.pem", "key_file": None}, "refused our certificate"),
        (mutual, {"cert_file": None, "key_file": None}, "refused our certificate, or wants one"),
        (scram, {}, "no ACL allows it"),
    ],
)
def test_refused_access_ends_the_daemon_with_its_cause(
    kafka, start_daemon, market, options, changes, cause
):
    changes = {
        key: kafka.folder / value if value and key.endswith("file") else value
        for key, value in changes.items()
    }
    daemon = start_daemon(kafka, market, options=[*options(kafka, **changes), "--log-format=json"])
    assert daemon.process.wait(PATIENCE) == 1
    assert cause in json.loads(daemon.log.splitlines()[-1])["message"]
    assert not re.search(f"trying again|Traceback|{PASSWORD}|BEGIN CERTIFICATE", daemon.log)


def test_a_market_whose_topics_are_refused_leaves_the_other_running(
    kafka, client, start_daemon, market, tmp_path, name
):
    other = write_market(tmp_path / "other", name=f"{name}-other")
    daemon = start_daemon(kafka, other, market, options=scram(kafka))
    client.send("netload", netload())
    client.send("telemetry", scan())
    assert client.run()["run"]["as_of"] == AT
    assert f"{name}-other: stopped" in daemon.get("/readyz")[1]
    assert daemon.metric("lmpcast_market_stopped", market=f"{name}-other") == 1


def test_feed_watch_and_the_client_connect_in_the_same_ways(
    kafka, client, start_daemon, lmpcast, market, name
):
    for role, operation in (("netload", "WRITE"), ("telemetry", "WRITE"), ("forecast", "READ")):
        kafka.allow("TOPIC", f"{name}.{role}", operation)
    start_daemon(kafka, market)
    assert lmpcast("feed", market, "--at", AT, *scram(kafka)).code == 0
    watched = lmpcast("watch", market, "--from-beginning", "--count=1", "--json", *mutual(kafka))
    assert watched.json["run"]["as_of"] == AT

    async def first_run():
        files = {"ca_file": kafka.folder / "ca.pem", "password_file": kafka.folder / "password"}
        security = Security("SASL_SSL", username=USER, **files)
        async with subscribe(name, kafka.sasl, from_beginning=True, security=security) as runs:
            return await anext(runs)

    assert asyncio.run(first_run()).run == watched.json["run"]


def test_plain_text_at_a_tls_listener_points_to_the_protocol(kafka, lmpcast, market):
    refused = lmpcast("watch", market, "--bootstrap", kafka.sasl)
    assert refused.code == 1
    assert "is its listener's security protocol PLAINTEXT?" in refused.err


@pytest.mark.parametrize(
    ("options", "changes", "cause"),
    [
        (scram, {"security_protocol": "SSL"}, "a user name or password needs the security"),
        (scram, {"security_protocol": "SASL_PLAINTEXT"}, "a certificate or key needs the security"),
        (scram, {"sasl_password_file": None}, "or LMPCAST_SASL_PASSWORD"),
        (scram, {"ca_file": "absent.pem"}, "absent.pem: cannot be read"),
        (scram, {"ca_file": __file__}, "it holds no PEM certificate"),
        (mutual, {"key_password_file": None}, "the key's password is wrong or missing"),
        (mutual, {"cert_file": None}, "a key needs its certificate"),
    ],
)
def test_settings_that_cannot_work_are_refused_before_connecting(
    kafka, lmpcast, market, options, changes, cause
):
    refused = lmpcast("watch", market, *options(kafka, **changes))
    assert refused.code == 2
    assert cause in refused.err
