"""The generator of grids that differ from their cases, on which the estimate is judged."""

from dataclasses import replace

import numpy as np
import pytest

from lmpcast.core.settings.setup import load_setup
from lmpcast.engine.forecast.simulate import simulate
from lmpcast.engine.market.conditions import Conditions
from tests.support.hidden_grid import AS_TOLD, Event, Kind, write_hidden_grid
from tests.support.hidden_grid_scores import Scores, score, start_feed
from tests.support.oracle import power_flow

EVENTS = (
    Event(Kind.OPEN_BRANCH, 2, 12),
    Event(Kind.UNAVAILABLE_GENERATOR, 3, 13),
    Event(Kind.LOWER_LIMIT, 4, 14),
    Event(Kind.DERATED_GENERATOR, 5, 15),
    Event(Kind.SELF_SCHEDULED_GENERATOR, 6, 16),
)


def conditions_in(grid, interval):
    def given(kind, value=None):
        events = (one for one in grid.events if one.kind == kind and one.holds_in(interval))
        return {one.row: one.mw if value is None else value for one in events}

    return Conditions(
        branch_in_service=given(Kind.OPEN_BRANCH, False),
        generator_in_service=given(Kind.UNAVAILABLE_GENERATOR, False),
        rating=given(Kind.LOWER_LIMIT),
        maximum=given(Kind.DERATED_GENERATOR),
        minimum=given(Kind.SELF_SCHEDULED_GENERATOR),
    )


@pytest.mark.parametrize("case", ["pglib:case118_ieee", "matpower:case118", "pglib:case300_ieee"])
def test_the_engine_agrees_once_it_is_told_all_that_is_hidden(tmp_path, case):
    grid = write_hidden_grid(tmp_path, case=case, intervals=20, events=EVENTS)
    market = load_setup(str(tmp_path)).market
    lines = replace(market.case.branches, reactance=grid.reactance)
    market = replace(market, case=replace(market.case, branches=lines))
    markets = market.over([conditions_in(grid, interval) for interval in range(20)])
    ours = simulate(markets, grid.load[None], grid.dispatch[0])
    assert ours.dispatch[0] == pytest.approx(grid.dispatch, abs=0.02)
    assert ours.flow[0] == pytest.approx(grid.flow, abs=0.02)
    assert np.median(np.abs(ours.lmp[0] - grid.lmp).max(axis=1)) < 0.001
    assert all(one.start <= one.shows_at < one.end for one in grid.events)


def test_a_limit_shows_only_once_it_binds(tmp_path):
    options = AS_TOLD | {"intervals": 40, "seed": 1}
    flow = np.abs(write_hidden_grid(tmp_path, **options).flow)
    row = int((flow[-1] - flow[:20].max(axis=0)).argmax())
    mw = flow[:20, row].max() + 1
    events = [Event(Kind.LOWER_LIMIT, 0, row=row, mw=mw)]
    grid = write_hidden_grid(tmp_path, **options | {"events": events})
    assert 20 <= np.flatnonzero(grid.shadow_price[:, row])[0] <= grid.events[0].shows_at


def test_the_meters_do_not_change_the_truth_and_their_scans_are_accepted(tmp_path):
    plain = write_hidden_grid(tmp_path / "a", intervals=16, metered=0, shadow_prices=False)
    meters = {"load_metered": 0.5, "output_noise": 0.002, "load_noise": 0.001}
    rich = write_hidden_grid(tmp_path / "b", intervals=16, scans_per_interval=4, **meters)
    assert (plain.flow == rich.flow).all()
    assert plain.scans[0].keys() == {"schema", "time", "generation", "series", "lmp"}
    assert rich.scans[0].keys() - plain.scans[0].keys() == {"flow", "bus_load", "shadow_price"}
    halfway = list(rich.scans_of(5)[1]["generation"].values())
    assert halfway == pytest.approx(rich.dispatch[4:6].mean(axis=0), rel=0.01, abs=1)
    assert start_feed(rich).send(*rich.scans[:48]) == []


def test_a_grid_that_is_as_told_is_forecast_far_better_than_by_the_last_scan(tmp_path):
    scores = score(write_hidden_grid(tmp_path, intervals=48, **AS_TOLD), first=12, every=8)
    assert max(scores.ratios["flow"], scores.ratios["dispatch"]) < 0.6
    assert scores.coverage["flow"] > 0.7
    assert len(scores.findings) == 48


def test_findings_are_late_or_false_by_the_events(tmp_path):
    grid = write_hidden_grid(tmp_path, intervals=12, events=[Event(Kind.OPEN_BRANCH, 2, 6)])
    (event,) = grid.events
    findings = [[]] * 4 + [[{"kind": "open_branch", "id": event.id}]] * 6 + [[]] * 2
    scores = Scores(grid, {}, {}, {}, findings)
    assert (event.shows_at, scores.delay(event)) == (2, 2)
    assert scores.false_findings == {("open_branch", event.id): [9]}


@pytest.mark.slow
@pytest.mark.parametrize("case", ["pglib:case118_ieee", "pglib:case162_ieee_dtc"])
@pytest.mark.parametrize("losses", [False, True])
def test_the_ac_grid_has_losses_and_its_operator_holds_its_real_flows(tmp_path, case, losses):
    options = AS_TOLD | {"case": case, "intervals": 12, "is_ac": True, "losses": losses}
    grid = write_hidden_grid(tmp_path, **options)
    market = load_setup(str(tmp_path)).market
    case, flow = market.case, grid.flow[-1]
    lost = grid.dispatch[-1].sum() - grid.scans[-1]["series"]["load"] - case.buses.shunt.sum()
    assert lost == pytest.approx(case.branches.resistance @ flow**2 / case.base_mva, rel=0.3)
    injection = np.bincount(case.generators.bus, grid.dispatch[-1], len(case.buses.load))
    injection -= grid.load[-1] * injection.sum() / grid.load[-1].sum()
    gaps = np.abs(flow - power_flow(case, case.branches.in_service, injection))
    assert 0.5 < gaps.mean() < 0.1 * np.abs(flow).mean()
    binds = grid.shadow_price > 0
    assert np.median(np.abs(np.abs(grid.flow) - market.rating)[binds]) < 0.2
    assert (market.losses is not None) == losses
