"""The installed daemon as a process, and a client of it that shares no code with it."""

import json
import re
import signal
import subprocess
import sys
import time
import urllib.error
import urllib.request
from contextlib import closing, contextmanager
from pathlib import Path

import msgpack
from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, Producer, TopicPartition
from confluent_kafka.admin import (
    AdminClient,
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    NewTopic,
)
from prometheus_client.parser import text_string_to_metric_families

LMPCAST = str(Path(sys.executable).with_name("lmpcast"))
PATIENCE = 240  # seconds; the first run on a machine compiles the kernels


def eventually(condition, what):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return result


def misses(run):
    return run["run"]["stats"]["derived"] + run["run"]["stats"]["solver_calls"]


class DaemonProcess:
    def __init__(self, markets, bootstrap, state_dir, group, log_path, options=(), command=None):
        """`options` come last, and so win. `command` stands in for the installed one."""
        self._log_path = log_path
        usual = ["--bootstrap", bootstrap, "--state-dir", state_dir, "--group", group]
        arguments = ["run", *markets, *usual, "--listen", "127.0.0.1:0", *options]
        with log_path.open("w") as log:
            command = [*(command or [LMPCAST]), *arguments]
            self.process = subprocess.Popen(command, stderr=log, cwd=Path(__file__).parents[2])

    @property
    def log(self):
        return self._log_path.read_text()

    def await_log(self, pattern):
        def found():
            has_ended = self.process.poll() is not None
            match = re.search(pattern, self.log)
            assert match or not has_ended, self.log
            return match

        return eventually(found, f"{pattern!r} in the log")

    def get(self, path):
        address = self.await_log(r"listening on (http://[\d.:]+)")[1]
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with direct.open(address + path, timeout=PATIENCE) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    def await_ready(self):
        eventually(lambda: self.get("/readyz")[0] == 200, "readiness")

    def metric(self, name, **labels):
        for family in text_string_to_metric_families(self.get("/metrics")[1]):
            for sample in family.samples:
                if sample.name == name and labels.items() <= sample.labels.items():
                    return sample.value
        return None

    @contextmanager
    def paused(self):
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def stop(self):
        self.process.terminate()
        return self.process.wait(PATIENCE)

    def kill(self):
        self.process.kill()
        self.process.wait()


class Client:
    """Of one market."""

    def __init__(self, bootstrap, market, compression="none"):
        self.market = market
        self._settings = {"bootstrap.servers": bootstrap, "log_level": 0}
        self._producer = Producer(
            self._settings
            | {"enable.idempotence": True, "compression.type": compression}
            | {"reconnect.backoff.max.ms": 500, "linger.ms": 0}
        )
        self._consumers = {}

    def create(self, role, partitions=1, config=None):
        admin = AdminClient(self._settings)
        topic = NewTopic(f"{self.market}.{role}", partitions, config=config or {})
        admin.create_topics([topic])[topic.topic].result(PATIENCE)

    def delete(self, role):
        admin, topic = AdminClient(self._settings), f"{self.market}.{role}"
        admin.delete_topics([topic])[topic].result(PATIENCE)
        eventually(lambda: topic not in admin.list_topics(timeout=PATIENCE).topics, "its deletion")

    def settings(self, role):
        admin, topic = AdminClient(self._settings), ConfigResource("topic", f"{self.market}.{role}")
        found = admin.describe_configs([topic])[topic].result(PATIENCE)
        return {key: entry.value for key, entry in found.items()}

    def alter(self, role, key, value):
        change = ConfigEntry(key, value, incremental_operation=AlterConfigOpType.SET)
        topic = ConfigResource("topic", f"{self.market}.{role}", incremental_configs=[change])
        admin = AdminClient(self._settings)
        admin.incremental_alter_configs([topic])[topic].result(PATIENCE)

    def expire(self, role, before):
        """Delete partition 0's records below an offset, as retention would."""
        admin = AdminClient(self._settings)
        for done in admin.delete_records(
            [TopicPartition(f"{self.market}.{role}", 0, before)]
        ).values():
            done.result(PATIENCE)

    def send(self, role, *messages, form="json", partition=-1, key=None, wait=True, **more):
        pack = msgpack.packb if form == "msgpack" else json.dumps
        for message in messages:
            value = pack(message) if isinstance(message, dict) else message
            self._producer.produce(f"{self.market}.{role}", value, key, partition=partition, **more)
        assert not wait or self._producer.flush(PATIENCE) == 0

    def record(self, role):
        """The next one, from the topic's beginning."""
        topic = f"{self.market}.{role}"
        if topic not in self._consumers:
            settings = self._settings | {"group.id": self.market, "fetch.wait.max.ms": 50}
            consumer = self._consumers[topic] = Consumer(settings | {"enable.auto.commit": False})
            eventually(lambda: topic in consumer.list_topics(timeout=PATIENCE).topics, topic)
            consumer.assign([TopicPartition(topic, 0, OFFSET_BEGINNING)])

        def arrived():
            record = self._consumers[topic].poll(0.2)
            return [record] if record is not None and not record.error() else None

        return eventually(arrived, f"a record on {topic}")[0]

    def records(self, role):
        """All that partition 0 holds now."""
        settings = {"group.id": self.market, "enable.partition.eof": True, "fetch.wait.max.ms": 10}
        with closing(Consumer(self._settings | settings | {"enable.auto.commit": False})) as reader:
            reader.assign([TopicPartition(f"{self.market}.{role}", 0, OFFSET_BEGINNING)])
            records = []
            while not (record := reader.poll(PATIENCE)).error():
                records.append(record)
            assert record.error().code() == KafkaError._PARTITION_EOF
            return records

    def message(self, role):
        record = self.record(role)
        readers = {b"application/json": json.loads, b"application/msgpack": msgpack.unpackb}
        return readers[dict(record.headers())["content-type"]](record.value())

    def run(self):
        """The next run, as `lmpcast forecast --json` prints one."""
        intervals = []
        while (message := self.message("forecast"))["type"] != "run":
            intervals.append(message)
        return {"run": message, "intervals": intervals}

    def close(self):
        for consumer in self._consumers.values():
            consumer.close()
