"""Forecasts of the random markets, in many small batches, against their own samples."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lmpcast.engine.forecast import sampling
from lmpcast.engine.forecast.run import forecast
from lmpcast.engine.scenarios.independent import IndependentModel
from lmpcast.engine.scenarios.series import Outlook, Place, Series
from lmpcast.engine.summaries.request import Budget, Hub, Report
from tests.support.judge import MW
from tests.support.random_grids import INTERVALS, full_study
from tests.support.sampling import SAME, assert_shape_of, assert_summarises

BATCH, BATCHES = 25, 4
REPORT = Report(
    all_flows=True, price_thresholds=(20.0,), hubs=(Hub((0, 1), (1.0, 3.0)),), generators=(0,)
)


def model_of(study, seed):
    """A load at the first bus, and the capacity of each curtailable unit."""
    case = study.market.case
    series = [Series("load", "load", Place.by_weight(case, {0: 1.0}), 0.1 * (seed % 2))]
    series += [Series(str(unit), "renewable", None, generator=unit) for unit in study.available]
    mean = np.full((INTERVALS, len(series)), 50.0)
    return IndependentModel(case, series, Outlook(tuple(range(INTERVALS)), mean, mean), seed)


def drawn(study, model, markets):
    """The study with the model's samples in place of its own."""
    net_load, available, failed = [], [], []
    for batch in range(BATCHES):
        each = [(loads.at_buses(), loads.available) for loads in model.paths(batch, BATCH)]
        net_load.append([at_buses for at_buses, _ in each])
        available.append([mw for _, mw in each])
        failed.append(list(model.trips(batch, BATCH, study.market.failures)))
    net_load, available, failed = (
        np.concatenate(batches, axis=2).transpose(2, 0, 1)
        for batches in (net_load, available, failed)
    )
    return replace(
        study,
        net_load=net_load,
        available=dict(zip(study.available, np.moveaxis(available, 2, 0), strict=True)),
        failed=np.logical_or.accumulate(failed & [market.at_risk for market in markets], axis=1),
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_summaries_are_those_of_the_samples(seed, monkeypatch):
    monkeypatch.setattr(sampling, "SMALL_MARKET_BATCH", BATCH)
    study, levels = full_study(seed), REPORT.quantiles
    model = model_of(study, seed)
    markets = study.market.over(study.conditions or [study.market.conditions] * INTERVALS)
    options = {"report": REPORT, "budget": Budget(BATCH * BATCHES), "threads": 1 + seed // 2 % 2}
    result = forecast(markets, model, generation=study.generation, **options)
    study = drawn(study, model, markets)
    paths = study.run()
    ever, happens = result.any_time, lambda events: events.any(axis=(1, 2)).mean()
    assert_allclose(ever.price_above, [happens(paths.lmp > 20 + SAME)])
    assert_allclose(ever.negative_price, happens(paths.lmp < -SAME))
    assert_allclose(ever.deficit, happens(paths.deficit > MW))
    for event, odds in (
        (ever.shortage, [one.shortage.probability for one in result.intervals]),
        (ever.surplus, [one.surplus.probability for one in result.intervals]),
    ):
        assert max(odds) <= event <= sum(odds) + 1e-12
    for t, summary in enumerate(result.intervals):
        lmp, prices = paths.lmp[:, t], summary.prices
        hub = np.ma.average(np.ma.masked_invalid(lmp[:, :2]), 1, REPORT.hubs[0].weights)
        assert_summarises(prices.lmp, lmp, levels)
        assert_summarises(prices.hubs, hub.filled(np.nan)[:, None], levels)
        assert_allclose(prices.above[0].anywhere, (lmp > 20 + SAME).any(axis=1).mean())
        assert_allclose(prices.negative.anywhere, (lmp < -SAME).any(axis=1).mean())
        assert_summarises(summary.dispatch, paths.dispatch[:, t], levels)
        assert_summarises(summary.flow, paths.flow[:, t], levels)
        assert_summarises(summary.interface_flow, paths.interface_flow[:, t], levels)
        assert_shape_of(summary.watched.dispatch[0], paths.dispatch[:, t, 0])
        assert sum(pattern.probability for pattern in summary.patterns) <= 1 + 1e-12
        if summary.reserves:
            assert_summarises(summary.reserves.price, paths.reserve_price[:, t], levels)
            odds = [deficit.probability for deficit in summary.reserves.deficit]
            assert_allclose(odds, (paths.deficit[:, t] > MW).mean(axis=0))
            for place, product in enumerate(summary.reserves.products):
                award = paths.reserve[:, t, place]
                assert_summarises(product.award, award[:, product.award.items], levels)
                assert_summarises(product.total, award.sum(axis=1, keepdims=True), levels)
        for event, happened in zip(summary.events, study.failed[:, t].T, strict=True):
            assert event.samples == happened.sum()
            if happened.any():
                assert_summarises(event.lmp, lmp[happened], levels)
