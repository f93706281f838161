import numpy as np
import pytest
from scipy import stats

from lmpcast.engine.errors import InputError
from lmpcast.engine.scenarios.series import Series
from lmpcast.engine.scenarios.vendors import assumed_std, by_interval, from_members, from_quantiles


@pytest.mark.parametrize("levels", [[0.1, 0.9], [0.9, 0.5, 0.1], [0.02, 0.3, 0.5, 0.6]])
def test_normal_quantiles_give_their_moments_exactly(levels):
    values = stats.norm([100, 7], [20, 1]).ppf(np.array(levels)[:, None])
    np.testing.assert_allclose(from_quantiles(np.array(levels), values), [[100, 7], [20, 1]])


def test_a_skew_moves_the_mean_off_the_median():
    levels, truth = np.linspace(0.01, 0.99, 25), stats.gamma(3, scale=10)
    mean, std = from_quantiles(levels, truth.ppf(levels)[:, None])
    assert (mean[0], std[0]) == pytest.approx((truth.mean(), truth.std()), rel=0.02)


@pytest.mark.parametrize(
    ("levels", "values", "cause"),
    [
        ([0.1, 0.9], [[1, 5], [2, 4]], "in step 2, quantile 0.9 is below 0.1"),
        ([10, 90], [[1], [2]], "between 0 and 1"),
        ([0.5], [[1]], "at least two levels"),
    ],
)
def test_bad_quantiles_are_refused(levels, values, cause):
    with pytest.raises(InputError, match=cause):
        from_quantiles(np.array(levels), np.array(values, float))


def test_members_give_their_mean_and_sample_std():
    np.testing.assert_allclose(from_members(np.array([[1.0], [3.0], [5.0]])), [[3], [2]])


def test_only_wind_is_uncertain_where_a_lone_mean_is_zero():
    mean = np.array([0.0, 100.0])
    wind, solar = (Series("s", "renewable", None, maximum=200, solar=is_it) for is_it in (0, 1))
    assert assumed_std(wind, mean).tolist() == [30, 30]
    assert assumed_std(solar, mean).tolist() == [0, 15]
    assert assumed_std(Series("s", "load", None), mean).tolist() == [0, 2]


def test_long_steps_are_held_and_also_joined_at_their_midpoints():
    mean, std, smooth = by_interval(Series("s", "load", None), np.array([0.0, 800]), None, 4).T
    assert (mean.tolist(), std.tolist()) == ([0] * 4 + [800] * 4, [0] * 4 + [16] * 4)
    assert smooth.tolist() == [0, 0, 100, 300, 500, 700, 800, 800]
