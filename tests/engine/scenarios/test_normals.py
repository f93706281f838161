"""The ziggurat against the normal law. The seeds are fixed, so no test fails by chance."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from lmpcast.engine.scenarios.normals import Normals

UNLIKELY = 1e-3


def draw(key, count):
    return Normals(key).fill(np.full(count, np.nan, np.float32)).astype(float)


@pytest.fixture(scope="module")
def draws():
    return draw([1, 2, 3], 8_000_000)


def test_draws_pass_kolmogorov_smirnov(draws):
    assert stats.kstest(draws[:1_000_000], "norm").pvalue > UNLIKELY


def test_fine_bins_of_equal_probability_fill_evenly(draws):
    counts = np.bincount((stats.norm.cdf(draws) * 4096).astype(int))
    assert stats.chisquare(counts).pvalue > UNLIKELY


@pytest.mark.parametrize("order", range(1, 7))
def test_moments_are_within_four_standard_errors(draws, order):
    powers = draws**order
    assert abs(powers.mean() - stats.norm.moment(order)) < 4 * powers.std() / np.sqrt(len(draws))


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("beyond", [3.0, 3.8, 4.1, 4.5])
def test_tails_have_their_weight(draws, sign, beyond):
    count = np.count_nonzero(sign * draws > beyond)
    assert stats.binomtest(count, len(draws), stats.norm.sf(beyond)).pvalue > UNLIKELY


def test_far_tail_has_the_normal_shape(draws):
    tail = np.abs(draws[np.abs(draws) > 4])
    assert stats.kstest(tail, stats.truncnorm(4, np.inf).cdf).pvalue > UNLIKELY


def are_independent(first, second):
    edges = stats.norm.ppf(np.linspace(0, 1, 17))
    return stats.chi2_contingency(np.histogram2d(first, second, [edges] * 2)[0]).pvalue > UNLIKELY


@pytest.mark.parametrize("offset", [0, 1], ids=["of one word", "of two words"])
def test_neighbouring_draws_are_independent(draws, offset):
    assert are_independent(*draws[offset : offset + 1_000_000].reshape(-1, 2).T)


def test_neighbouring_keys_give_independent_streams(draws):
    assert are_independent(draws[:200_000], draw([1, 3, 3], 200_000))


def test_stream_repeats_and_carries_on_from_one_fill_to_the_next(draws):
    stream = Normals([1, 2, 3])
    parts = [stream.fill(np.full(count, np.nan, np.float32)) for count in (10, 5000, 7)]
    assert_array_equal(np.concatenate(parts), draws[:5017])
