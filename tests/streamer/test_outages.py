"""The clients while a broker is paused or dead."""

import asyncio
import gc
import time
from contextlib import AsyncExitStack, ExitStack, suppress

import pytest
from aiokafka import TopicPartition

from lmpcast.api import BrokerError, subscribe
from lmpcast.core.messages.parts import split
from lmpcast.streamer.kafka import reader
from lmpcast.streamer.kafka.connection import Connection
from tests.support.daemons import PATIENCE
from tests.support.markets import after, write_market


@pytest.fixture(scope="module")
def kafka(make_kafka, tmp_path_factory):
    with make_kafka(tmp_path_factory.mktemp("kafka")) as running:
        yield running


def faults_of(work):
    """What asyncio would log, and the tasks that are left."""
    faults = []

    async def watched():
        asyncio.get_running_loop().set_exception_handler(lambda _, fault: faults.append(fault))
        async with asyncio.timeout(PATIENCE):
            await work
        faults.extend(asyncio.all_tasks() - {asyncio.current_task()})
        gc.collect()

    asyncio.run(watched())
    gc.collect()
    return faults


async def use_every_client(kafka, topic, upset):
    connection = Connection(kafka.bootstrap)
    async with AsyncExitStack() as clients:
        member = await clients.enter_async_context(connection.consumer(group_id=topic))
        member.subscribe([topic])
        consumer = await clients.enter_async_context(connection.consumer())
        consumer.assign([TopicPartition(topic, 0)])
        producer = await clients.enter_async_context(connection.producer())
        admin = await clients.enter_async_context(connection.admin())
        await producer.send_and_wait(topic, b"first")
        await asyncio.gather(member.getone(), consumer.getone())
        upset()
        await producer.send(topic, b"second")
        with suppress(BrokerError):
            async with connection.deadline("list topics", 0.5):
                await admin.list_topics()
        await asyncio.sleep(0.25)


def test_clients_that_are_cancelled_at_any_moment_leave_nothing_behind(kafka, connect, name):
    connect(kafka, name).create("any")

    async def interrupted():
        for step in range(40):
            with suppress(TimeoutError):
                async with asyncio.timeout(0.0005 * 1.2**step):
                    await use_every_client(kafka, f"{name}.any", time.time)

    assert faults_of(interrupted()) == []


@pytest.mark.parametrize("state", ["well", "paused", "dead"])
def test_clients_close_cleanly_whatever_state_the_broker_is_in(kafka, connect, name, state):
    connect(kafka, name).create("any")
    with ExitStack() as stack:

        def kill():
            stack.callback(kafka.start)
            kafka.kill()

        upsets = {"paused": lambda: stack.enter_context(kafka.paused()), "dead": kill}
        assert faults_of(use_every_client(kafka, f"{name}.any", upsets.get(state, time.time))) == []


def test_a_subscriber_that_reconnects_misses_no_run_and_one_that_does_not_is_told(
    kafka, connect, lmpcast, tmp_path, monkeypatch, caplog, name
):
    monkeypatch.setattr(reader, "_WATCHDOG_SECONDS", 5.0)
    market, client = write_market(tmp_path, name=name), connect(kafka, name)
    runs = [lmpcast("forecast", market, "--at", after(at), "--json").json for at in (0, 5, 10, 15)]
    old, first, cut, last = (
        [part for one in (*run["intervals"], run["run"]) for part in split(one, "msgpack", 700)]
        for run in runs
    )
    client.create("forecast")
    client.send("forecast", *old)

    async def read():
        async with (
            subscribe(name, kafka.bootstrap, reconnect=True) as lasting,
            subscribe(name, kafka.bootstrap) as plain,
        ):
            client.send("forecast", *first, *cut[:4])
            seen = [await anext(lasting)]
            await anext(plain)
            waiting = asyncio.ensure_future(anext(lasting))
            kafka.kill()
            with pytest.raises(BrokerError):
                await anext(plain)
            while "cannot connect" not in caplog.text:
                await asyncio.sleep(0.1)
            kafka.start()  # this holds up the loop, so the rest is sent before it reconnects
            client.send("forecast", *cut[4:], *first, *last)
            seen += [await waiting, await anext(lasting)]
        assert [{"run": one.run, "intervals": one.intervals} for one in seen] == runs[1:]

    assert faults_of(read()) == []
