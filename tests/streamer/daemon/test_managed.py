"""A managed service's topic policy, a homemade authority, and `check --bootstrap`."""

import re
import ssl

import pytest
from confluent_kafka.admin import AdminClient

from tests.support.daemons import PATIENCE, eventually
from tests.support.kafka_node import LOOPBACK, free_ports
from tests.support.markets import AT, netload, scan, write_market


@pytest.mark.parametrize(("suffix", "segment"), [("", 50 * 2**20), ("-fixed", 2**30)])
def test_topics_get_the_first_settings_that_the_policy_takes(
    kafka, connect, lmpcast, tmp_path, name, suffix, segment
):
    market, client = write_market(tmp_path, name=name + suffix), connect(kafka, name + suffix)
    assert lmpcast("feed", market, "--bootstrap", kafka.bootstrap).code == 0
    settings = client.settings("state")
    assert (settings["cleanup.policy"], int(settings["segment.bytes"])) == ("compact", segment)


def test_topics_that_the_policy_refuses_are_named_with_its_reason_until_someone_makes_them(
    kafka, connect, start_daemon, lmpcast, tmp_path, name
):
    market = write_market(tmp_path, name=f"{name}-ticket")
    checked = lmpcast("check", market, "--bootstrap", kafka.bootstrap)
    assert (checked.code, checked.out.count("ask the platform team")) == (1, 5)

    client, daemon = connect(kafka, f"{name}-ticket"), start_daemon(kafka, market)
    line = daemon.await_log("ask the platform team for this topic. Create them with: (.*)\n")[1]
    roles = re.findall(rf"--create --topic {name}-ticket\.(\w+)", line)
    assert roles == ["forecast", "netload", "rejected", "schedule", "telemetry"]
    assert "ask the platform team" in daemon.get("/readyz")[1]
    for role in roles:
        client.create(role, config={"retention.ms": "-1"})
    client.send("netload", netload())
    client.send("telemetry", scan())
    assert client.run()["run"]["as_of"] == AT


@pytest.fixture
def strict_python(monkeypatch):
    """As Python is from 3.13."""

    def strict(*arguments, usual=ssl.create_default_context, **options):
        context = usual(*arguments, **options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    if not ssl.create_default_context().verify_flags & ssl.VERIFY_X509_STRICT:
        monkeypatch.setattr(ssl, "create_default_context", strict)


@pytest.mark.usefixtures("strict_python")
def test_strict_checks_are_named_and_can_be_left_out_alone(kafka, lmpcast, market):
    def check(*options, ca="homemade-ca.pem", address=kafka.homemade):
        tls = ("--security-protocol=SSL", "--ca-file", kafka.folder / ca)
        return lmpcast("check", market, "--bootstrap", address, *tls, *options)

    theirs = {"security.protocol": "SSL", "ssl.ca.location": str(kafka.folder / "homemade-ca.pem")}
    librdkafka = AdminClient({"bootstrap.servers": kafka.homemade, **theirs})
    assert librdkafka.list_topics(timeout=PATIENCE).brokers
    assert re.search("not trusted: .* RFC 5280.* --relaxed-certificates", check().err)
    assert check("--relaxed-certificates").code == 0
    stranger = check("--relaxed-certificates", ca="stranger-ca.pem").err
    misnamed = check(
        "--relaxed-certificates", address=kafka.homemade.replace(LOOPBACK, "localhost")
    )
    assert "not trusted: unable to get local issuer" in stranger
    assert "not trusted: Hostname mismatch" in misnamed.err
    assert "RFC 5280" not in stranger + misnamed.err + check(ca="stranger-ca.pem").err


def lines(outcome, label):
    return re.findall(rf"^{label} +(.*)", outcome.out, re.MULTILINE)


def test_check_passes_the_documented_set_up_and_writes_nothing(
    kafka, secure_client, lmpcast, market, name
):
    def passed():  # an ACL takes a moment to reach the broker
        outcome = lmpcast("check", market, "--group", name, *kafka.scram())
        return outcome.code == 0 and outcome

    outcome = eventually(passed, "the ACLs")
    assert lines(outcome, "Kafka")[0] == "1 broker, by SASL_SSL and SCRAM-SHA-512"
    assert [line.split(" to ")[0] for line in lines(outcome, "Advice")] == [
        "for production, give 3 replicas"
    ]
    assert outcome.out.endswith("No faults found.\n")
    assert not any(map(secure_client.records, ("forecast", "rejected", "state")))


def test_check_names_each_acl_and_setting_to_mend(kafka, connect, lmpcast, market, name):
    client, (nobody,) = connect(kafka, name), free_ports(1)
    client.create("telemetry", config={"retention.ms": "3600000"})
    for role in ("netload", "forecast", "state"):
        client.create(role)
    for role, *operations in (
        ("telemetry", "READ", "DESCRIBE_CONFIGS"),
        ("schedule", "READ"),
        ("forecast", "READ"),
        ("rejected", "CREATE", "WRITE"),
        ("state", "READ", "WRITE", "DESCRIBE_CONFIGS"),
    ):
        kafka.allow("TOPIC", f"{name}.{role}", *operations)
    options = kafka.scram(bootstrap=f"{LOOPBACK}:{nobody},{kafka.sasl}")

    def checked():
        outcome = lmpcast("check", market, "--group", name, *options)
        return "cleanup.policy" in outcome.out and outcome

    outcome = eventually(checked, "the last ACL")
    assert (outcome.code, "No faults" in outcome.out) == (1, False)
    assert "5 faults to mend" in outcome.err
    expected = [
        f"{name}.netload needs an ACL that allows Read$",
        f"{name}.forecast needs an ACL that allows Write, DescribeConfigs$",
        f"{name}.state has cleanup.policy=delete.* --add-config cleanup.policy=compact$",
        f"{name}.schedule is missing.*TOPIC_AUTHORIZATION_FAILED.* --topic {name}.schedule ",
        f"the group {name} needs an ACL that allows Read$",
    ]
    for pattern, line in zip(expected, lines(outcome, "Mend"), strict=True):
        assert re.match(pattern, line)
    assert f"{name}.rejected: missing, and the daemon can create it" in lines(outcome, "Kafka")
    assert re.search(f":{nobody}: cannot connect(?s:.*)telemetry keeps 1 h", outcome.out)
    admin = AdminClient({"bootstrap.servers": kafka.bootstrap})
    assert f"{name}.rejected" not in admin.list_topics(timeout=PATIENCE).topics


def test_check_leaves_kafka_alone_unless_it_is_asked(lmpcast, market, monkeypatch):
    address = f"{LOOPBACK}:{free_ports(1)[0]}"
    monkeypatch.setenv("LMPCAST_BOOTSTRAP", address)
    assert lmpcast("check", market).code == 0
    asked = lmpcast("check", market, "--bootstrap", address)
    assert (asked.code, "no broker answers" in asked.err) == (1, True)
