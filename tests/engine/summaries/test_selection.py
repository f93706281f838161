"""Selected quantiles, moments and odds against those of the sorted samples."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lmpcast.engine.summaries.request import Report
from lmpcast.engine.summaries.selection import Product, read_exactly
from lmpcast.engine.summaries.sketch_kernels import SAME, Odds

SHAPES = {
    "normal": lambda rng, size: rng.normal(30, 5, size),
    "narrow and far from zero": lambda rng, size: rng.normal(1e6, 1e-3, size),
    "wider than the bins": lambda rng, size: rng.normal(0, 1e7, size),
    "heavy tails": lambda rng, size: rng.standard_cauchy(size),
    "spikes": lambda rng, size: rng.normal(30, 0.1, size) + 5000 * (rng.random(size) < 0.4),
    "an atom at a limit": lambda rng, size: rng.normal(55, 10, size).clip(None, 60),
    "atoms with round-off": lambda rng, size: (
        rng.choice([-5, 0, 20, 20.00001, 100], size) + rng.normal(0, 1e-11, size)
    ),
    "sorted": lambda rng, size: np.sort(rng.normal(size=size)),
    "constant": lambda _, size: np.full(size, 7.0),
}


@pytest.mark.parametrize("levels", [Report().quantiles, (), (1.0, 0.0, 0.5, 0.5)])
@pytest.mark.parametrize("count", [1, 2, 17, 64, 3001])
@pytest.mark.parametrize("name", SHAPES)
def test_weighted_values_give_the_statistics_of_their_samples(name, count, levels):
    rng, items = np.random.default_rng(count), np.arange(30)
    values, weights = SHAPES[name](rng, (30, count)), rng.geometric(0.5, count)
    samples = values.repeat(weights, axis=1)
    odds = Odds(np.array([0.0, 100.0]), np.zeros((2, 30)), *np.full((2, count), -np.inf))
    found = read_exactly(30, values.__getitem__, weights.astype(float), levels, odds)
    statistics = found.statistics(items, items, np.nan)

    exact = np.quantile(samples, levels, axis=1, method="inverted_cdf")
    assert_allclose(statistics.quantiles, exact, rtol=0, atol=SAME)
    assert statistics.rank_error == 0
    assert_allclose(statistics.mean, samples.mean(axis=1), rtol=1e-10, atol=1e-9)
    spread = samples.std(axis=1, ddof=int(weights.sum() > 1))
    assert_allclose(statistics.std, spread, rtol=1e-9, atol=1e-9)
    assert_array_equal(odds.counts, np.sum([samples < -SAME, samples > 100 + SAME], axis=2))
    assert_array_equal(odds.most_negative > SAME, (values < -SAME).any(axis=0))
    assert_array_equal(odds.highest > 100 + SAME, (values > 100 + SAME).any(axis=0))


@pytest.mark.parametrize("count", [1, 15, 16, 3001])
@pytest.mark.parametrize("terms", [1, 2, 7, 40])
@pytest.mark.parametrize("limits", [(-np.inf, np.inf), (-25.0, 60.0)])
def test_product_gives_the_statistics_of_its_values(limits, terms, count):
    rng, items, levels = np.random.default_rng(count), np.arange(9), Report().quantiles
    factors, table = rng.normal(size=(9, terms)), rng.normal(30, 20, (terms, count))
    odds = Odds(np.zeros(1), np.zeros((1, 9)), *np.full((2, count), -np.inf))
    found = read_exactly(9, Product(factors, table, limits), np.ones(count), levels, odds)
    statistics, values = found.statistics(items, items, np.nan), (factors @ table).clip(*limits)

    exact = np.quantile(values, levels, axis=1, method="inverted_cdf")
    assert_allclose(statistics.quantiles, exact, rtol=0, atol=SAME)
    assert_allclose(statistics.mean, values.mean(axis=1), rtol=0, atol=1e-9)
    assert_array_equal(odds.counts[0], (values < -SAME).sum(axis=1))
