"""Where OAuth tokens come from, and when they are renewed, with no broker."""

import asyncio
import ssl
import sys
import time
from dataclasses import replace
from types import SimpleNamespace

import pytest
import trustme
from aiokafka.errors import KafkaError

from lmpcast.api import BrokerError, Security
from lmpcast.streamer.kafka import tokens
from lmpcast.streamer.kafka.token_sources import fetch_token
from tests.support.kafka_node import LOOPBACK, free_ports
from tests.support.token_server import CLIENT, SECRET, token_server

OAUTH = Security("SASL_PLAINTEXT", mechanism="OAUTHBEARER")


@pytest.fixture
def server():
    with token_server() as running:
        yield running


def client_of(server, tmp_path):
    (path := tmp_path / "secret").write_text(SECRET + "\n")
    client = {"oauth_client_id": CLIENT, "oauth_client_secret_file": path}
    return replace(OAUTH, oauth_token_url=server.url, **client)


@pytest.mark.slow
def test_a_token_is_renewed_at_half_life_and_serves_while_the_server_is_down(
    server, tmp_path, monkeypatch
):
    clock, steps = SimpleNamespace(now=0.0), []
    keeper = tokens.Tokens(client_of(server, tmp_path))

    async def sleep(seconds):
        steps.append((clock.now, await keeper.token()))
        clock.now += seconds
        server.is_down = clock.now > 2000

    async def live():
        assert len(set(await asyncio.gather(*(keeper.token() for _ in range(5))))) == 1
        await keeper.keep_fresh()

    monkeypatch.setattr(tokens, "time", SimpleNamespace(time=lambda: clock.now))
    monkeypatch.setattr(tokens, "asyncio", SimpleNamespace(sleep=sleep))
    with pytest.raises(KafkaError, match="HTTP 503"):
        asyncio.run(live())
    first, second = server.issued
    assert steps[:3] == [(0, first), (1800, second), (3600, second)]
    assert 5398 < steps[-1][0] < 5400 <= clock.now


def test_a_tokens_life_comes_from_its_provider_or_else_from_itself(server):
    def life(given):
        return asyncio.run(fetch_token(replace(OAUTH, oauth_provider=lambda: given))).lifetime

    expiry = time.time() + 900
    assert life(("opaque", expiry)) == pytest.approx(900, abs=60)
    assert life(("opaque", 1000 * expiry)) == pytest.approx(900, abs=60)
    assert life(server.token()) == pytest.approx(3600, abs=60)
    assert life("opaque") is life("not.a.jwt") is None


@pytest.mark.parametrize(
    ("provider", "cause"),
    [(lambda: None, "is not a token"), (lambda: "two words", "is not a token"), (int.mro, "token")],
)
def test_what_is_no_token_is_refused_unshown(provider, cause):
    with pytest.raises(BrokerError, match=f"^no token from the provider: .*{cause}") as raised:
        asyncio.run(fetch_token(replace(OAUTH, oauth_provider=provider)))
    assert "two words" not in str(raised.value)


def test_a_provider_that_exits_is_a_failure_and_ends_nothing():
    with pytest.raises(BrokerError, match="it raised SystemExit"):
        asyncio.run(fetch_token(replace(OAUTH, oauth_provider=sys.exit)))


def test_a_provider_whose_module_exits_is_refused(lmpcast, market, tmp_path, monkeypatch):
    (tmp_path / "leaving.py").write_text("raise SystemExit(0)")
    monkeypatch.syspath_prepend(tmp_path)
    (port,) = free_ports(1)
    options = f"--bootstrap={LOOPBACK}:{port}", "--oauth-provider=leaving:token"
    refused = lmpcast("watch", market, *options)
    assert (refused.code, "--oauth-provider: cannot load" in refused.err) == (2, True)


def test_check_says_that_it_passed_over_kafkas_settings(lmpcast, market):
    warning = "not checked without --bootstrap"
    assert warning not in lmpcast("check", market).err
    outcome = lmpcast("check", market, "--sasl-username=me")
    assert (outcome.code, warning in outcome.err) == (0, True)


def test_a_token_server_is_trusted_only_by_the_authority_given(tmp_path):
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert(LOOPBACK).configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    with token_server(context) as server:
        security = client_of(server, tmp_path)
        with pytest.raises(BrokerError, match="its certificate is not trusted"):
            asyncio.run(fetch_token(security))
        token = asyncio.run(fetch_token(replace(security, oauth_ca_file=tmp_path / "ca.pem")))
    assert [token.value] == server.issued and token.value not in repr(token)
    with pytest.raises(BrokerError, match="it cannot be reached"):
        asyncio.run(fetch_token(security))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("", "needs exactly one of"),
        ("--oauth-token-file=t --oauth-provider=time:time", "needs exactly one of"),
        ("--oauth-token-file=absent", "absent: cannot be read"),
        ("--oauth-token-file=t --oauth-scope=s", "needs --oauth-token-url"),
        ("--oauth-token-file=t --sasl-username=me", "takes no user name"),
        ("--oauth-token-file=t --sasl-mechanism=PLAIN", "need --sasl-mechanism OAUTHBEARER"),
        ("--oauth-token-file=t --security-protocol=PLAINTEXT", "needs the security protocol"),
        ("--oauth-token-file=t --relaxed-certificates", "needs the security protocol"),
        ("--oauth-token-file=t --oauth-extensions=pool", "the OAuth extension 'pool'"),
        ("--oauth-token-url=http://127.0.0.1:{port}", "needs --oauth-client-id, and a secret"),
        ("--oauth-token-url=http://me:pw@127.0.0.1:{port}", "with no password"),
        ("--oauth-token-url=127.0.0.1:{port}", "should be like https://"),
        ("--oauth-provider=absent_module:token", "--oauth-provider: cannot load"),
        ("--oauth-provider=math:pi", "should be a function"),
    ],
)
def test_settings_that_cannot_work_are_refused_before_connecting(lmpcast, market, options, cause):
    (port,) = free_ports(1)
    usual = ("--security-protocol=SASL_PLAINTEXT", "--sasl-mechanism=OAUTHBEARER")
    given = options.format(port=port).split()
    refused = lmpcast("watch", market, f"--bootstrap={LOOPBACK}:{port}", *usual, *given)
    assert (refused.code, cause in refused.err) == (2, True), refused.err
