"""When a standby takes over, and when it must not. The benchmarks time it."""

import time

import pytest

from lmpcast.streamer.daemon.pulse import Pulse, Vigil
from tests.support.daemons import eventually
from tests.support.markets import after, netload, scan


def watch(vigil, beat, start, end, patience=3.0):
    for tenth in range(round(10 * start), round(10 * end) + 1):
        vigil.see(str(Pulse(beat, patience, "a member")), tenth / 10, tenth / 10 + 0.01)
    return vigil.has_lapsed, vigil.is_silent


def test_an_owner_is_silent_after_its_own_patience_and_a_beat_starts_the_count_again():
    vigil = Vigil()
    assert watch(vigil, 1, 0, 3) == (False, False)
    assert watch(vigil, 1, 3.1, 3.1) == (True, True)
    assert watch(vigil, 2, 3.2, 9, patience=6) == (False, False)
    assert watch(vigil, 2, 9.1, 9.3, patience=6) == (True, True)


def test_time_in_which_the_standby_could_not_look_does_not_count_against_the_owner():
    vigil = Vigil()
    watch(vigil, 1, 0, 2)
    assert watch(vigil, 1, 60, 62.9) == (True, False)
    assert watch(vigil, 1, 63, 63.2) == (True, True)


@pytest.mark.parametrize("note", ["", "another tool's note", "1 nan m", "1 1e9 m", "1 -3 m"])
def test_a_market_with_no_pulse_is_free_and_has_nobody_to_evict(note):
    vigil = Vigil()
    for second in range(20):
        vigil.see(note, second, second)
        assert (vigil.has_lapsed, vigil.is_silent) == (True, False)


def test_only_an_owner_that_dies_is_evicted(own_kafka, start_daemon, connect, market, name):
    client, daemons = connect(own_kafka, name), [start_daemon(own_kafka, market) for _ in range(2)]
    for daemon in daemons:
        daemon.await_ready()
    client.send("netload", netload())

    def forecast(minutes):
        client.send("telemetry", scan(minutes))
        eventually(lambda: any(f"as of {after(minutes)}" in d.log for d in daemons), "a run")
        return sorted(daemons, key=lambda one: f"as of {after(minutes)}" in one.log)

    standby, owner = forecast(0)
    with own_kafka.paused(), owner.paused(), standby.paused():  # as when their machine stalls
        time.sleep(4)
    assert forecast(1) == [standby, owner]
    with own_kafka.paused():
        time.sleep(4)
    assert forecast(2) == [standby, owner]
    assert "put out of the group" not in standby.log + owner.log

    owner.kill()
    assert forecast(3) == [owner, standby]
    assert "its owner has been silent for 2 s, and is put out of the group" in standby.log
    assert standby.metric("lmpcast_owners_evicted_total") == 1
