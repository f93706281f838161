"""Seeded kills, pauses and broker restarts, beside an undisturbed daemon on the same feed.

LMPCAST_FAULT_EVENTS and LMPCAST_FAULT_SEED choose a longer run, or another.
"""

import os
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from lmpcast.core.messages.parts import RunAssembler
from tests.support.daemons import eventually
from tests.support.markets import after, netload, scan, schedule, write_market
from tests.support.topics import complete_runs, last_checkpoint, lasting_state, whole_messages

EVENTS = int(os.environ.get("LMPCAST_FAULT_EVENTS", "6"))
SEED = int(os.environ.get("LMPCAST_FAULT_SEED", "1"))
PARTITIONS = 3
# Small records, so that messages and checkpoints come in parts.
SETTINGS = """
[output]
max_message_bytes = 4096
[watch]
buses = [1, 2, 3]
lines = [1, 2, 3]
"""


def inputs_at(minute, chance):
    """(role, message, partition, whether it is faulty)"""
    if minute % 15 == 0:
        forecast = netload(minute + 30 * bool(minute), 24, chance.uniform(90, 110), minute)
        yield "netload", forecast, 0, False
    if minute % 45 == 0:
        offer = {"generator": 2, "price": chance.uniform(40, 60), "start": minute + 30}
        yield "schedule", schedule(minute, offers=[offer]), 0, False
    if minute % 17 == 3:
        yield chance.choice(["netload", "schedule", "telemetry"]), b"junk", 0, True
    is_faulty = minute % 23 == 5
    points = {
        "generation": {"1": chance.uniform(60, 90), "99" if is_faulty else "2": 10},
        "series": {"load": chance.gauss(100, 3), "wind": chance.gauss(10, 1)},
        "branch_in_service": {"2": minute % 50 < 40},
    }
    yield "telemetry", scan(minute, **points), minute % PARTITIONS, is_faulty


def feed(clients, is_calm):
    """Gives the last scan's time, each partition's length, and the places of the faulty inputs."""
    chance, lengths, faulty = random.Random(SEED), {}, set()
    for minute in range(10**6):
        is_last = is_calm.is_set()
        for role, message, partition, is_faulty in inputs_at(minute, chance):
            for client in clients:
                client.send(role, message, partition=partition)
            place = (f"{clients[0].market}.{role}", partition)
            if is_faulty:
                faulty.add((*place, lengths.get(place, 0)))
            lengths[place] = lengths.get(place, 0) + 1
        if is_last:
            break
        time.sleep(0.15)
    return after(minute), lengths, faulty


class Havoc:
    def __init__(self, kafka, start):
        self._kafka, self._start, self._chance = kafka, start, random.Random(SEED)
        self.daemons = [start(), start()]

    def wreak(self, events):
        kinds = [self.kill_owner, self.kill_either, self.pause_owner, self.restart_broker]
        kinds += [self.kill_owner, self.pause_briefly]
        for event in range(events):
            if event % len(kinds) == 0:
                self._chance.shuffle(kinds)
            time.sleep(self._chance.uniform(0, 2))
            kinds[event % len(kinds)]()

    def kill_owner(self):
        self._replace(self._busy_owner())

    def kill_either(self):
        """Perhaps as it starts, joins or restores."""
        self._replace(self._chance.choice(self.daemons))

    def pause_owner(self):
        self._pause(self._chance.uniform(11, 15))

    def pause_briefly(self):
        self._pause(self._chance.uniform(1, 9))

    def restart_broker(self):
        self._busy_owner()
        self._chance.choice([self._kafka.kill, self._kafka.stop])()
        self._kafka.start()

    def _pause(self, seconds):
        with self._busy_owner().paused():
            time.sleep(seconds)

    def _replace(self, daemon):
        assert daemon.process.poll() is None, daemon.log
        daemon.kill()
        assert "Traceback" not in daemon.log
        self.daemons[self.daemons.index(daemon)] = self._start()

    def _busy_owner(self):
        """The next to publish a run, a random moment later."""
        runs = {one: one.log.count(" as of ") for one in self.daemons}
        busy = eventually(lambda: [d for d in runs if d.log.count(" as of ") > runs[d]], "a run")
        time.sleep(self._chance.uniform(0, 0.5))
        return busy[0]


@pytest.mark.slow
def test_a_fault_run_ends_in_the_state_of_an_undisturbed_one(
    apache_kafka, own_kafka, start_daemon, connect, tmp_path, name
):
    market = write_market(tmp_path, SETTINGS, name=name)
    calm, shaken = clients = [connect(broker, name) for broker in (apache_kafka, own_kafka)]
    for client in clients:
        for role, partitions in (("telemetry", PARTITIONS), ("netload", 1), ("schedule", 1)):
            client.create(role, partitions)
    start_daemon(apache_kafka, market, options=["--state-dir", tmp_path / "calm"]).await_ready()
    havoc, is_calm = Havoc(own_kafka, lambda: start_daemon(own_kafka, market)), threading.Event()
    with ThreadPoolExecutor(1) as pool:
        feeding = pool.submit(feed, clients, is_calm)
        try:
            havoc.wreak(EVENTS)
        finally:
            is_calm.set()
    as_of, lengths, faulty = feeding.result()

    def final_checkpoint(client):
        checkpoint = last_checkpoint(client.records("state"))
        with suppress(KeyError, TypeError):
            offsets, state = checkpoint["offsets"], checkpoint["state"]
            is_read = all(offsets[topic][str(part)] == n for (topic, part), n in lengths.items())
            return (
                is_read and state["last_run"]["as_of"] == state["readings"]["as_of"] and checkpoint
            )
        return None

    expected, found = (eventually(lambda c=c: final_checkpoint(c), "all input") for c in clients)
    assert expected["state"]["learned"]
    assert lasting_state(found) == lasting_state(expected)
    for client in clients:
        rejections = [one for _, one in whole_messages(client.records("rejected"))]
        assert {(one["topic"], one["partition"], one["offset"]) for one in rejections} == faulty

    undisturbed = {run["run"]["run_id"]: run for run in complete_runs(calm.records("forecast"))}
    records, assembler = shaken.records("forecast"), RunAssembler(name)
    runs = {run["run"]["run_id"]: run for run in complete_runs(records)}
    shown = [assembler.add(one.value(), dict(one.headers())["writer"]) for one in records]
    assert [(run.run["run_id"], run.intervals) for run in shown if run] == [
        (run_id, run["intervals"]) for run_id, run in runs.items()
    ]
    shared = runs.keys() & undisturbed.keys()
    assert as_of in {runs[run_id]["run"]["as_of"] for run_id in shared}
    assert all(runs[run_id]["intervals"] == undisturbed[run_id]["intervals"] for run_id in shared)
    assert not any("Traceback" in daemon.log for daemon in havoc.daemons)
