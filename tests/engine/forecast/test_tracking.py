"""Which flows are summarised from the start changes no result."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lmpcast.engine.forecast import tracking
from lmpcast.engine.forecast.run import forecast
from lmpcast.engine.forecast.sampling import Pass
from lmpcast.engine.market.conditions import Contingencies
from lmpcast.engine.summaries.request import Budget
from tests.support.congested import congested_study
from tests.support.sampling import load_model


@pytest.mark.parametrize("security", [None, Contingencies(np.arange(0, 90, 9))], ids=["N", "N-1"])
def test_scouts_find_the_lines_that_congest_and_change_no_result(security, monkeypatch):
    market = congested_study(1, 1).market
    market = replace(market, rating=4 * market.rating, security=security)
    model = load_model(market.case, [market.case.buses.load.sum()] * 2, 50, bus_noise=0.1)
    expected = forecast(market, model, budget=Budget(300))
    monkeypatch.setattr(tracking, "MANY_LIMITS", 0)
    monkeypatch.delattr(Pass, "again")
    result = forecast(market, model, budget=Budget(300))
    for found, wanted in zip(result.intervals, expected.intervals, strict=True):
        assert len(found.flow.mean)
        assert_allclose(found.flow.quantiles, wanted.flow.quantiles, 0, 1e-6)
        assert_array_equal(*([one.probability for one in at.congestion] for at in (found, wanted)))
