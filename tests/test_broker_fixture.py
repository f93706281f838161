import asyncio
import os
import subprocess
import sys
import uuid

import pytest
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from confluent_kafka import Consumer, Producer
from confluent_kafka.admin import AdminClient

PATIENCE = 60


@pytest.fixture
def topic():
    return f"fixture-{uuid.uuid4().hex}"


def produce(bootstrap, topic, value):
    producer = Producer({"bootstrap.servers": bootstrap})
    producer.produce(topic, value, partition=0)
    assert producer.flush(PATIENCE) == 0


async def consume_and_commit(bootstrap, topic):
    async with AIOKafkaConsumer(
        topic,
        bootstrap_servers=bootstrap,
        group_id=topic,
        auto_offset_reset="earliest",
        enable_auto_commit=False,
    ) as consumer:
        message = await asyncio.wait_for(consumer.getone(), PATIENCE)
        await consumer.commit()
        return message.value, await consumer.committed(TopicPartition(topic, 0))


def test_aiokafka_group_reads_and_commits_what_confluent_kafka_wrote(broker, topic):
    produce(broker.bootstrap, topic, b"scan")
    assert asyncio.run(consume_and_commit(broker.bootstrap, topic)) == (b"scan", 1)


def test_confluent_kafka_group_reads_a_topic_that_aiokafka_created_and_wrote(apache_kafka, topic):
    async def create_and_write():
        admin = AIOKafkaAdminClient(bootstrap_servers=apache_kafka.bootstrap)
        await admin.start()
        try:
            compacted = {"cleanup.policy": "compact"}
            await admin.create_topics([NewTopic(topic, 3, 1, topic_configs=compacted)])
        finally:
            await admin.close()
        async with AIOKafkaProducer(
            bootstrap_servers=apache_kafka.bootstrap, enable_idempotence=True
        ) as producer:
            await producer.send_and_wait(topic, b"state", key=b"market")

    asyncio.run(asyncio.wait_for(create_and_write(), PATIENCE))
    address = {"bootstrap.servers": apache_kafka.bootstrap}
    assert len(AdminClient(address).list_topics(timeout=PATIENCE).topics[topic].partitions) == 3
    with Consumer({**address, "group.id": topic, "auto.offset.reset": "earliest"}) as consumer:
        consumer.subscribe([topic])
        assert consumer.poll(PATIENCE).value() == b"state"


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["stop", "kill"])
def test_restarted_broker_keeps_its_address_and_data(own_kafka, topic, ending):
    produce(own_kafka.bootstrap, topic, b"before")
    getattr(own_kafka, ending)()
    own_kafka.start()
    assert asyncio.run(consume_and_commit(own_kafka.bootstrap, topic)) == (b"before", 1)


def run_without_java_or_docker(pytestconfig, tmp_path, **variables):
    environment = {name: value for name, value in os.environ.items() if "LMPCAST" not in name}
    environment |= {"PATH": str(tmp_path), "DOCKER_HOST": f"unix://{tmp_path}/none", **variables}
    chosen = ("-k", "group_reads", "-m", "slow")
    return subprocess.run(
        [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", __file__, *chosen],
        cwd=pytestconfig.rootpath,
        env=environment,
        capture_output=True,
        text=True,
    )


@pytest.mark.slow
def test_embedded_broker_stands_in_and_the_skipped_tests_are_listed(pytestconfig, tmp_path):
    done = run_without_java_or_docker(pytestconfig, tmp_path)
    assert done.returncode == 0, done.stdout
    assert "1 passed, 1 skipped" in done.stdout
    assert "Broker: the embedded broker" in done.stdout
    assert "java is not on the PATH" in done.stdout
    assert "Skipped without Apache Kafka: tests/test_broker_fixture.py::test_conf" in done.stdout


@pytest.mark.slow
def test_run_that_requires_apache_kafka_fails_without_it(pytestconfig, tmp_path):
    done = run_without_java_or_docker(pytestconfig, tmp_path, LMPCAST_REQUIRE_KAFKA="1")
    assert done.returncode == 1
    assert "LMPCAST_REQUIRE_KAFKA=1 needs Apache Kafka" in done.stdout
