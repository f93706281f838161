"""A real Dask scheduler with two worker processes gives the result of one machine."""

import json
import os
import pickle
import signal
from contextlib import contextmanager

import dask
import pytest
from distributed import Client, LocalCluster

from lmpcast.api import Budget, forecast
from lmpcast.cli import offline, studies
from lmpcast.core.runner.forecaster import cluster_for
from lmpcast.core.runner.workers import Workers
from lmpcast.engine.market.conditions import Conditions
from tests.support.feed import Feed
from tests.support.findings import named
from tests.support.histories import write_history
from tests.support.markets import AT, after, netload, scan
from tests.support.measured_grid import MeasuredGrid

pytestmark = [pytest.mark.slow, pytest.mark.timed]

FEATURES = """
[watch]
buses = [3]
bus_pairs = [[1, 3]]

[[reserves.products]]
name = "spin"
offer = 2

[[reserves.requirements]]
name = "all"
mw = 20

[[failures]]
generators = [2]
lines = [1]
rate_per_hour = 0.5

[generators]
ramp_share_per_minute = 0.004
"""


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 100}
    with (
        # By default a worker tries for half a minute to fetch from its dead peer.
        dask.config.set({"distributed.comm.timeouts.connect": "5s"}),
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as own,
    ):
        yield own


@pytest.fixture(params=[False, True], ids=["steady", "one worker killed"])
def scheduler(request, client, monkeypatch):
    """The kill comes with the first sign of progress, so in mid-run."""
    client.wait_for_workers(2, timeout=60)
    victims = [min(client.run(os.getpid).values())] if request.param else []

    @contextmanager
    def progress(_, total):
        def advance(count):
            if victims and count < total:
                os.kill(victims.pop(), signal.SIGKILL)

        yield advance

    def options():
        for module in (studies, offline):
            monkeypatch.setattr(module, "progress", progress)
        return "--scheduler", client.scheduler.address

    yield options
    assert not victims


def leaves(value, path=""):
    if isinstance(value, dict | list):
        for key, part in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(part, f"{path}/{key}")
    else:
        yield path, value


def test_a_backtest_on_dask_is_the_local_one(lmpcast, tmp_path, scheduler):
    write_history(tmp_path, before=20, ahead=150)
    command = ("backtest", tmp_path, "--from", AT, "--to", after(5 * 144), "--json")
    local = lmpcast(*command, "--processes", 1).json
    assert lmpcast(*command, *scheduler()).json == local


@pytest.mark.parametrize("more", ["", "[run]\ntarget_error = 9"], ids=["samples", "target error"])
def test_a_forecast_on_dask_is_the_local_one(lmpcast, tmp_path, scheduler, more):
    write_history(tmp_path, settings=FEATURES + more)
    command = ("forecast", tmp_path, "--at", AT, "--samples", 41_000, "--horizon", 7, "--json")
    local = lmpcast(*command).json
    remote = lmpcast(*command, *scheduler()).json
    assert dict(leaves(remote["intervals"])) == pytest.approx(
        dict(leaves(local["intervals"])), abs=2e-6
    )
    assert remote["run"]["stats"]["dispatches"] == local["run"]["stats"]["dispatches"]
    assert remote["run"]["stopped_by"] == local["run"]["stopped_by"]


def test_a_corrected_forecast_with_losses_on_dask_is_the_local_one(lmpcast, tmp_path, client):
    write_history(tmp_path, settings=FEATURES + '[losses]\nmodel = "quadratic"')
    scans = [scan(-5 * t, series={"load": 100}, lmp={"1": 30 + t % 3}) for t in range(9, -1, -1)]
    (tmp_path / "t.json").write_text(json.dumps(scans))
    command = ("forecast", tmp_path, "--at", AT, "--samples", 11_000, "--json")
    command += ("--telemetry", tmp_path / "t.json")
    local, remote = (
        lmpcast(*command).json,
        lmpcast(*command, "--scheduler", client.scheduler.address).json,
    )
    assert local["run"]["model_error"]["correction"] > 1
    assert dict(leaves(remote["intervals"])) == pytest.approx(
        dict(leaves(local["intervals"])), abs=2e-6
    )


def test_a_forecast_of_an_estimated_grid_on_dask_is_the_local_one(lmpcast, tmp_path, client):
    hidden = Conditions(branch_in_service={3: False}, rating={0: 70.0})
    grid = MeasuredGrid(tmp_path, hidden, loads=(0, 105, 50, 135, 120, 90))
    (tmp_path / "t.json").write_text(json.dumps(grid.scans()))
    command = ("forecast", tmp_path, "--at", after(50), "--samples", 21_000, "--json")
    command += ("--telemetry", tmp_path / "t.json")
    local = lmpcast(*command).json
    remote = lmpcast(*command, "--scheduler", client.scheduler.address).json
    assert named(remote) == named(local)
    assert named(local).keys() == {("open_branch", "4"), ("lower_limit", "1")}
    assert dict(leaves(remote["intervals"])) == pytest.approx(
        dict(leaves(local["intervals"])), abs=2e-6
    )


def test_a_study_that_one_worker_has_used_can_be_sent_on_to_another(setup):
    inputs = Feed(setup, netload(), scan()).inputs
    study = cluster_for(setup, inputs, Workers(None, 2)).study
    used = forecast(*study(), budget=Budget(20))
    sent_on = forecast(*pickle.loads(pickle.dumps(study))(), budget=Budget(20))
    assert sent_on.intervals[0].prices.lmp.mean == pytest.approx(used.intervals[0].prices.lmp.mean)
