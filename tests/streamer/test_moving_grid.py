"""The simulated grid of the demo, and its scans."""

import numpy as np
import pytest

from lmpcast.core.settings.setup import load_setup
from lmpcast.formats.tables.forecasts import Block
from lmpcast.streamer.demo.grid import MovingGrid
from tests.support.feed import Feed
from tests.support.markets import SERIES, START, netload, write_market

T0 = int(START)
LOAD = '[[series]]\nname = "load"\nkind = "load"\n'


@pytest.fixture
def grid_of(tmp_path):
    """Each series is given as (means, std), with a mean for each interval from `T0`."""

    def make(curves=None, series=SERIES, settings="", **options):
        curves = curves or {"load": ([100] * 12, 8), "wind": ([10] * 12, 1)}
        setup = load_setup(str(write_market(tmp_path, settings, series=series)))
        forecast = {
            name: {"mean": mean, "std": [std] * len(mean)} for name, (mean, std) in curves.items()
        }
        block = Block(T0, T0 + 300 * len(curves["load"][0]), 300, forecast)
        return MovingGrid(setup, [block], T0, **options)

    return make


def watch(grid, seconds, every=4):
    """The true generation and series, a row for each time from `T0`."""
    instants = [grid.truth(T0 + second) for second in range(0, seconds + 1, every)]
    return map(np.array, zip(*instants, strict=True))


def test_the_grid_moves_between_any_two_scans_and_never_jumps(grid_of):
    generation, series = watch(grid_of(), 3600)
    for moves in (np.abs(np.diff(series, axis=0)), np.abs(np.diff(generation, axis=0)).sum(axis=1)):
        assert moves.min() > 0 and moves.max() < 1.5


@pytest.mark.parametrize("std", [0, 8])
def test_a_load_is_not_straight_within_an_interval(grid_of, std):
    _, series = watch(grid_of({"load": ([100] * 12, std)}, LOAD), 3600)
    for path in series[1:, 0].reshape(12, 75):
        assert np.abs(path - np.linspace(path[0], path[-1], 75)).max() > 0.02 + std / 20
        assert np.count_nonzero(np.diff(np.sign(np.diff(path)))) > 15


def test_a_forecast_is_reached_at_the_end_of_its_interval(grid_of):
    _, series = watch(grid_of({"load": ([60, 70, 90], 0)}, LOAD), 900, every=150)
    assert series[::2, 0] == pytest.approx([60, 60, 70, 90])
    assert series[1::2, 0] == pytest.approx([60, 65, 80], abs=0.2)


@pytest.mark.slow
def test_errors_have_the_stated_size_and_persist_for_hours(grid_of):
    names = [f"wind{count}" for count in range(200)]
    series = LOAD + "".join(
        f'[[series]]\nname = "{name}"\nkind = "renewable"\nbus = 3\n' for name in names
    )
    curves = {"load": ([300], 0)} | dict.fromkeys(names, ([1], 0.1))
    _, values = watch(grid_of(curves, series), 12 * 3600, every=3600)
    errors = values[:, 1:] - 1
    assert errors.std() == pytest.approx(0.1, rel=0.1) and abs(errors.mean()) < 0.02
    assert 0.6 < np.corrcoef(errors[:-1].ravel(), errors[1:].ravel())[0, 1] < 0.8
    assert abs(np.corrcoef(errors[0], errors[-1])[0, 1]) < 0.2


@pytest.mark.slow
def test_bus_noise_has_its_size_is_new_in_each_interval_and_shows_on_the_meter(grid_of):
    series = LOAD + "buses = { 2 = 1, 3 = 3 }\nbus_noise = 0.05\n"
    grid = grid_of({"load": ([80], 0)}, series)
    ends = [grid.dispatch(T0 + 300 * count).loads for count in range(200)]
    loads = np.array([end.net_load[1:] for end in ends])
    assert loads.mean(axis=0) == pytest.approx([20, 60], abs=0.7)
    assert loads.std(axis=0) == pytest.approx([1, 3], rel=0.15)
    assert abs(np.corrcoef(loads[:-1, 1], loads[1:, 1])[0, 1]) < 0.2
    assert abs(np.corrcoef(loads.T)[0, 1]) < 0.2
    assert [end.series[0] for end in ends] == pytest.approx(loads.sum(axis=1))


def test_generation_balances_the_net_load_at_every_instant(grid_of):
    generation, series = watch(grid_of(), 3600)
    assert generation.sum(axis=1) == pytest.approx(series[:, 0] - series[:, 1])


def test_the_units_reach_their_dispatch_at_each_boundary(grid_of):
    grid = grid_of({"load": ([60, 80, 100], 0)}, LOAD, set_points=True)
    for count, (wanted, price) in enumerate([([60, 0], 20), ([80, 0], 20), ([90, 10], 50)]):
        start = T0 + 300 * count
        assert grid.truth(start + 300).generation == pytest.approx(wanted)
        for time in (start + 4, start + 300):
            scan = grid.scan(time)
            assert scan["lmp"]["3"] == grid.dispatch(start).lmp[2].round(6) == price
            assert list(scan["set_point"].values()) == pytest.approx(wanted)


def test_units_keep_to_their_ramps_when_the_load_outruns_them(grid_of):
    ramps = "[generators]\nramp_rates = { 1 = 2, 2 = 1 }\n"
    generation, series = watch(grid_of({"load": ([40, 80, 80, 80, 80], 0)}, LOAD, ramps), 1500)
    assert generation[::75].sum(axis=1) == pytest.approx([40, 40, 55, 70, 80, 80])
    assert np.abs(np.diff(generation, axis=0)).max() < 0.2
    assert generation[-75:].sum(axis=1) == pytest.approx(series[-75:, 0])


def test_units_follow_the_load_up_to_their_capacity_and_no_further(grid_of):
    settings = "[lines]\nuse_case_limits = false\n"
    generation, series = watch(grid_of({"load": ([380, 420, 420, 380], 0)}, LOAD, settings), 1200)
    assert generation.max() <= 200 + 1e-6
    assert generation.sum(axis=1) == pytest.approx(np.minimum(series[:, 0], 400))


def test_meters_have_noise_of_the_stated_size_and_a_stopped_unit_reads_zero(grid_of):
    grid = grid_of({"load": ([120], 0), "wind": ([50], 0)}, meter_noise=0.002)
    errors = []
    for time in range(T0, T0 + 3600, 4):
        scan, (generation, series) = grid.scan(time), grid.truth(time)
        read = [scan["series"]["load"], scan["series"]["wind"], scan["generation"]["1"]]
        assert scan["generation"]["2"] == 0 and read == [round(mw, 2) for mw in read]
        errors.append(np.array(read) / [*series, generation[0]] - 1)
    errors = np.array(errors)
    assert errors.std(axis=0) == pytest.approx([0.002, 0.004, 0.004], rel=0.1)
    assert np.abs(np.corrcoef([*errors[1:].T, errors[:-1, 0]]) - np.eye(4)).max() < 0.12


def test_a_renewable_stays_within_its_bounds_and_is_zero_in_the_dark(grid_of):
    series = SERIES + "maximum = 12\nsolar = true\nbus_noise = 0.5\n"
    curves = {"load": ([100] * 48, 0), "wind": ([1, 11] * 21 + [0] * 6, 5)}
    _, values = watch(grid_of(curves, series), 48 * 300)
    by_day, by_night = np.split(values[:, 1], [43 * 75])
    assert (by_day.min(), by_day.max()) == (0, 12)
    assert not by_night.any()


@pytest.mark.parametrize(("wind", "is_curtailed"), [(40, False), (150, True)])
def test_a_curtailable_unit_follows_the_wind_unless_it_is_curtailed(grid_of, wind, is_curtailed):
    series = LOAD + '[[series]]\nname = "wind"\nkind = "renewable"\ngenerator = 2\noffer = 0\n'
    generation, values = watch(grid_of({"load": ([100], 2), "wind": ([wind], 5)}, series), 1800)
    assert generation.sum(axis=1) == pytest.approx(values[:, 0])
    assert generation[:, 1] == pytest.approx(values[:, 0 if is_curtailed else 1])


def test_scans_depend_on_the_seed_and_not_on_what_was_asked_before(grid_of):
    busy, time = grid_of(), T0 + 1000.5
    for earlier in range(T0, T0 + 1000, 4):
        busy.scan(earlier)
    busy.dispatch(T0 + 1200)
    assert busy.scan(time) == grid_of().scan(time) != grid_of(seed=1).scan(time)
    with pytest.raises(ValueError, match="moved on"):
        busy.scan(T0)


def test_the_daemon_takes_a_scan_whole_and_it_has_no_set_points_unless_asked(grid_of, tmp_path):
    scan = grid_of().scan(T0 + 4)
    assert set(scan) == {"schema", "time", "generation", "series", "lmp"}
    assert Feed(load_setup(str(tmp_path / "market.toml")), netload(), scan).problems == []
