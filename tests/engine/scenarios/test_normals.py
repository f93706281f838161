"""The draws against the normal law. The seeds are fixed, so no test fails by chance."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from lmpcast.engine.scenarios.normals import GENERATORS, ROUND, Normals

UNLIKELY = 1e-3


def draw(key, count):
    return Normals(key).fill(np.full(count, np.nan, np.float32)).astype(float)


@pytest.fixture(scope="module")
def draws():
    return draw([1, 2, 3], 8_000_000)


def test_draws_pass_kolmogorov_smirnov(draws):
    assert stats.kstest(draws[:1_000_000], "norm").pvalue > UNLIKELY


@pytest.mark.slow
def test_fine_bins_of_equal_probability_fill_evenly(draws):
    counts = np.bincount((stats.norm.cdf(draws) * 4096).astype(int))
    assert stats.chisquare(counts).pvalue > UNLIKELY


@pytest.mark.slow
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


@pytest.mark.parametrize(
    "apart", [GENERATORS, 1, ROUND], ids=["of one word", "of two generators", "of one generator"]
)
def test_neighbouring_draws_are_independent(draws, apart):
    assert are_independent(*draws[: 1 << 20].reshape(-1, 2, apart).swapaxes(0, 1).reshape(2, -1))


def test_draws_are_box_muller_of_numpys_sfc64(draws):
    states = Normals([1, 2, 3])._state.reshape(4, GENERATORS)
    for lane in (0, GENERATORS - 1):
        source = np.random.SFC64()
        source.state = source.state | {"state": {"state": states[:, lane].copy()}}
        bits = source.random_raw(10_000)
        radius = np.sqrt(
            -2 * np.log(((bits % 2**40 + 0.5) / 2**40).astype(np.float32), dtype=float)
        )
        angle = ((bits >> 42) + 0.5 - 2**21) * np.pi / 2**23
        pair = np.array([np.cos(angle) * np.where(bits >> 40 & 1, -1, 1), np.sin(angle)])
        expected = radius * np.where(bits >> 41 & 1, pair[::-1], pair)
        found = draws.reshape(-1, 2, GENERATORS)[: len(bits), :, lane].T
        assert np.abs(found - expected).max() < 2e-6


def test_neighbouring_keys_give_independent_streams(draws):
    assert are_independent(draws[:200_000], draw([1, 3, 3], 200_000))


def test_stream_repeats_and_carries_on_from_one_fill_to_the_next(draws):
    stream = Normals([1, 2, 3])
    parts = [stream.fill(np.full(count, np.nan, np.float32)) for count in (10, 5000, 7)]
    assert_array_equal(np.concatenate(parts), draws[:5017])
