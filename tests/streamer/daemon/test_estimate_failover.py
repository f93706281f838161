"""The estimate of the grid, through the installed daemon on Apache Kafka."""

from lmpcast.engine.market.conditions import Conditions
from tests.support.daemons import eventually
from tests.support.findings import named
from tests.support.markets import after
from tests.support.measured_grid import MeasuredGrid, run_of
from tests.support.releases import assert_alike

HIDDEN = Conditions(branch_in_service={3: False}, rating={0: 70.0})


def test_the_estimate_survives_a_failover(apache_kafka, start_daemon, connect, tmp_path, name):
    loads = (0, 105, 50, 135, 120, 90)
    grid = MeasuredGrid(tmp_path / "market", HIDDEN, intervals=14, loads=loads, name=name)
    daemons = [start_daemon(apache_kafka, grid.folder) for _ in range(2)]
    for daemon in daemons:
        daemon.await_ready()
    client = connect(apache_kafka, name)

    def run_at(minutes):
        at = after(minutes)
        return eventually(lambda: (one := client.run())["run"]["as_of"] == at and one, "a run")

    # The last scan shows nothing of the grid, so all that its run knows was learned before.
    scans = [*grid.scans()[:-1], grid.scans("flow", "lmp", "shadow_price")[-1]]
    client.send("netload", grid.forecast())
    client.send("telemetry", *scans[:-1])
    before = named(run_at(65))
    assert before.keys() == {("open_branch", "4"), ("lower_limit", "1")}
    standby, owner = sorted(daemons, key=lambda one: one.metric("lmpcast_market_owned"))
    owner.kill()
    client.send("telemetry", scans[-1])
    run = run_at(70)
    assert "restored checkpoint" in standby.log
    assert {key: one["since"] for key, one in named(run).items()} == {
        key: one["since"] for key, one in before.items()
    }
    assert grid.errors(run)["flow"] < 3
    assert_alike(run, run_of(grid.feed(*scans)))
