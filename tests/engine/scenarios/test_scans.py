"""The filter on an interval's scans, against plain Gaussian conditioning and known noise."""

import numpy as np
import pytest

from lmpcast.engine.scenarios.scans import Estimate, InProgress, Noise, Scans, Scatter, at_boundary

NONE = Scans(np.empty((0, 1)), np.empty((0, 1)))


def column(phase, mw):
    return Scans(np.array(phase, float)[:, None], np.array(mw, float)[:, None])


def one(*values):
    return [np.array([float(value)]) for value in values]


@pytest.mark.parametrize("seed", range(20))
def test_the_end_is_that_of_a_joint_normal_distribution(seed):
    random = np.random.default_rng(seed)
    variance, meter, wander, change = 100, random.uniform(1, 30), random.uniform(0.05, 1), 7
    phase = np.append(np.sort(random.uniform(0, 1, random.integers(1, 12))), 1)
    # The start was read once, as 500, so it is as unsure as the meter.
    shared = meter + variance * (
        (1 - wander) * np.outer(phase, phase) + wander * np.minimum.outer(phase, phase)
    )
    among = shared[:-1, :-1] + meter * np.eye(len(phase) - 1)
    misses = random.multivariate_normal(np.zeros(len(among)), among / 4)
    weights = np.linalg.solve(among, shared[:-1, -1])
    scans = column(phase[:-1], 500 + change * phase[:-1] + misses)
    progress = InProgress(scans, column([1], [500]), np.zeros((2, 1)))
    end = progress.end_after(Estimate(*one(change, variance)), Noise(*one(meter, wander)))
    assert end.mean == pytest.approx(500 + change + weights @ misses)
    assert end.variance == pytest.approx(shared[-1, -1] - weights @ shared[:-1, -1])


@pytest.mark.parametrize("count", [5, 20])
@pytest.mark.parametrize(("meter", "wander"), [(4, 0.05), (4, 0.5), (1, 1), (25, 0.3)])
def test_the_meters_noise_and_the_wander_are_told_apart(count, meter, wander):
    random, series = np.random.default_rng(0), 200
    phase = np.tile(np.arange(1, count + 1)[:, None] / count, series)
    scatter, variance = Scatter.nothing(series), np.full(series, 100.0)
    for _ in range(100):
        walk = random.normal(0, np.sqrt(100 * wander / count), phase.shape).cumsum(axis=0)
        mw = phase * random.normal(0, 9, series) + walk + random.normal(0, meter**0.5, phase.shape)
        scatter = scatter.extended(Scans(phase, mw), variance, 300)
    found = scatter.noise(variance)
    assert found.meter.mean() == pytest.approx(meter, rel=0.15, abs=1)
    assert found.wander.mean() == pytest.approx(wander, abs=0.15)


def test_a_step_is_not_counted_as_noise():
    phase = np.arange(1, 21) / 20
    scans = column(phase, 100 + 300 * (phase > 0.4) + 0.1 * (-1) ** np.arange(20))
    assert Scatter.nothing(1).extended(scans, *one(1), 300).noise(*one(1)).meter < 0.1


def test_a_boundary_between_scans_is_found_from_both_sides_even_at_a_kink():
    before, after = column([0.1, 0.5, 0.9], [110, 150, 190]), column([0.3, 0.7], [170, 130])
    value, gap = at_boundary(before, after, np.zeros((2, 1)), *one(1e4), Noise(*one(0, 0.05)))
    assert (value, gap) == (pytest.approx(200, abs=0.2), pytest.approx(0.1))


def test_with_no_scan_nothing_is_known():
    value, gap = at_boundary(NONE, column([1], [5]), np.zeros((2, 1)), *one(1), Noise(*one(1, 1)))
    assert np.isnan(value).all() and gap == 1
