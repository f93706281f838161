"""SASL OAUTHBEARER on Apache Kafka, which verifies the tokens of a server on loopback."""

import sys
import time

import pytest

from tests.support.daemons import PATIENCE
from tests.support.markets import AT, after, netload, scan
from tests.support.token_server import CLIENT, SECRET

SHORT_LIFE = 8  # seconds


def oauth(kafka, **changes):
    bare = {"sasl_mechanism": "OAUTHBEARER", "sasl_username": None, "sasl_password_file": None}
    return kafka.scram(**bare | changes)


def credentials(kafka, **changes):
    return oauth(kafka, oauth_token_url=kafka.tokens.url, oauth_client_id=CLIENT, **changes)


def test_the_daemon_outlives_its_tokens_and_logs_none(
    kafka, secure_client, start_daemon, market, monkeypatch
):
    monkeypatch.setenv("LMPCAST_OAUTH_CLIENT_SECRET", SECRET)
    monkeypatch.setattr(kafka.tokens, "lifetime", SHORT_LIFE)
    options = credentials(kafka, oauth_scope="a b", oauth_extensions="logicalCluster=lkc-1")
    client, before = secure_client, len(kafka.tokens.issued)
    daemon = start_daemon(kafka, market, options=[*options, "--log-level=debug"])
    client.send("netload", netload(steps=400))
    daemon.await_ready()
    started = time.monotonic()
    for minutes in range(1000):
        is_last = time.monotonic() > started + 2 * SHORT_LIFE
        client.send("telemetry", scan(minutes))
        while (run := client.run()["run"])["as_of"] != after(minutes):
            assert run["as_of"] == after(minutes - 1)
        if is_last:
            break
    shown = daemon.get("/metrics")[1]
    assert daemon.stop() == 0
    issued = kafka.tokens.issued[before:]
    assert len(issued) >= 3
    assert kafka.tokens.forms[-1] == {"grant_type": "client_credentials", "scope": "a b"}
    secrets = [SECRET, *(token.rpartition(".")[2] for token in issued)]
    assert [one for one in [*secrets, "refused our token"] if one in daemon.log + shown] == []


def test_a_token_file_is_read_again_when_it_is_replaced(
    kafka, secure_client, start_daemon, market, tmp_path
):
    (path := tmp_path / "token").write_text(kafka.tokens.token() + "\r\n")
    daemon = start_daemon(kafka, market, options=oauth(kafka, oauth_token_file=path))
    daemon.await_ready()
    path.write_text(kafka.tokens.token(lifetime=-60))
    daemon.await_log("the broker refused our token")  # once it has ended the sessions
    path.write_text(kafka.tokens.token())
    secure_client.send("netload", netload())
    secure_client.send("telemetry", scan())
    assert secure_client.run()["run"]["as_of"] == AT
    assert daemon.stop() == 0
    assert " ERROR " not in daemon.log


@pytest.mark.parametrize("function", ["plain", "as_msk", "awaited"])
def test_a_provider_of_the_users_own_is_loaded_by_name(
    kafka, secure_client, lmpcast, market, tmp_path, monkeypatch, name, function
):
    (tmp_path / "signer.py").write_text(f"""
import time
def plain(): return {kafka.tokens.token()!r}
def as_msk(): return plain(), 1000 * (time.time() + 900)
async def awaited(): return plain()
""")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "signer", raising=False)
    kafka.allow("TOPIC", f"{name}.netload", "WRITE")
    assert lmpcast("feed", market, *oauth(kafka, oauth_provider=f"signer:{function}")).code == 0
    assert set(secure_client.message("netload")["series"]) == {"load", "wind"}


def test_a_wrong_secret_ends_the_daemon_with_the_servers_reason_and_not_the_secret(
    kafka, start_daemon, market, monkeypatch
):
    monkeypatch.setenv("LMPCAST_OAUTH_CLIENT_SECRET", "mistyped")
    daemon = start_daemon(kafka, market, options=credentials(kafka))
    assert daemon.process.wait(PATIENCE) == 1
    assert f"no token from {kafka.tokens.url}: it answered HTTP 401 invalid_client" in daemon.log
    assert "mistyped" not in daemon.log


def test_a_token_for_another_audience_is_refused_in_words(kafka, lmpcast, market, tmp_path):
    (path := tmp_path / "token").write_text(token := kafka.tokens.token(audience="another"))
    refused = lmpcast("watch", market, *oauth(kafka, oauth_token_file=path))
    assert (refused.code, token in refused.err) == (1, False)
    assert "the broker refused our token" in refused.err and "invalid_token" in refused.err
