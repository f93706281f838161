"""The subscriber, fed by another Kafka library."""

import asyncio
import socket
from datetime import UTC, datetime

import pytest

from lmpcast.api import BrokerError, InputError, subscribe
from lmpcast.core.messages.parts import split
from tests.support.daemons import PATIENCE
from tests.support.markets import after, write_market


@pytest.fixture
def runs(lmpcast, tmp_path, name):
    market = write_market(tmp_path, name=name)
    return [lmpcast("forecast", market, "--at", after(at), "--json").json for at in (0, 5, 10)]


def records(run, form="msgpack"):
    return [part for one in (*run["intervals"], run["run"]) for part in split(one, form, 700)]


def within_patience(work):
    return asyncio.run(asyncio.wait_for(work, PATIENCE))


@pytest.mark.parametrize("form", ["msgpack", "json"])
def test_parts_are_joined_and_repeated_or_unfinished_runs_dropped(
    broker, connect, name, runs, form
):
    first, cut, last = (records(run, form) for run in runs)
    assert len(first) > 8
    sent = [*first, b"junk", *first, *cut[:-3], *last]
    connect(broker, name).send("renamed", *sent, partition=0)

    async def read():
        options = {"topic": f"{name}.renamed", "from_beginning": True}
        async with subscribe(name, broker.bootstrap, **options) as found:
            return [await anext(found), await anext(found)]

    got = within_patience(read())
    assert [{"run": one.run, "intervals": one.intervals} for one in got] == [runs[0], runs[2]]
    assert (got[1].as_of, got[1].is_stale) == (datetime(2026, 6, 1, 18, 10, tzinfo=UTC), False)


def test_a_subscription_starts_with_the_next_run(broker, connect, name, runs):
    client = connect(broker, name)
    client.send("forecast", *records(runs[0]), partition=0)

    async def read():
        async with subscribe(name, broker.bootstrap) as found:
            client.send("forecast", *records(runs[1]), partition=0)
            return await anext(found)

    assert within_patience(read()).run_id == runs[1]["run"]["run_id"]


def test_a_bad_address_and_a_silent_broker_are_told_apart():
    async def read(bootstrap):
        async with subscribe("small", bootstrap):
            pass

    with pytest.raises(InputError, match=r"^bootstrap: "):
        within_patience(read("127.0.0.1:port"))
    with socket.socket() as unheard:  # ours, and never listening
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(BrokerError, match="no broker answers"):
            within_patience(read(f"127.0.0.1:{unheard.getsockname()[1]}"))
