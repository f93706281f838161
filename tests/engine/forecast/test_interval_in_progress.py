"""A run that first finishes the interval in progress, against two plain simulations."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lmpcast.engine.errors import InputError
from lmpcast.engine.forecast.run import forecast
from lmpcast.engine.forecast.simulate import simulate
from lmpcast.engine.market.conditions import Failure
from lmpcast.engine.summaries.request import Budget
from tests.support.judge import MW, PRICE
from tests.support.random_grids import energy_study
from tests.support.sampling import load_model

SAMPLES = 6


def study_of(seed):
    study = energy_study(seed)
    buses = replace(study.market.case.buses, load=np.ones(len(study.market.case.buses.load)))
    market = replace(study.market, case=replace(study.market.case, buses=buses))
    return market, study.generation, load_model(market.case, [60, 80, 50], 20, 0.2, seed)


@pytest.mark.parametrize("seed", range(30))
def test_each_path_ramps_on_from_its_own_dispatch_with_the_ramp_that_was_left(seed):
    market, generation, model = study_of(seed)
    left = np.random.default_rng(seed).choice([0, 0.02, 0.5, 1, 1.2], len(generation))
    result = forecast(market, model, generation=generation, ramp_left=left, budget=Budget(SAMPLES))

    loads = model.bus_loads(SAMPLES)
    slowed = replace(market, ramp=np.where(left > 0, market.ramp, 0) * left)
    ends = simulate(slowed, loads[:, :1], generation).dispatch[:, 0]
    rest = [simulate(market, path[None, 1:], end) for path, end in zip(loads, ends, strict=True)]
    dispatch, lmp = (
        np.mean([one.dispatch[0] for one in rest], 0),
        np.mean([o.lmp[0] for o in rest], 0),
    )
    assert_allclose([one.dispatch.mean for one in result.intervals], dispatch, 0, MW)
    assert_allclose([one.prices.lmp.mean for one in result.intervals], lmp, 0, PRICE)
    assert result.stats.dispatches == 2 * SAMPLES


def test_nothing_fails_in_the_interval_in_progress():
    market, generation, model = study_of(0)
    unit = int(np.flatnonzero(market.units.committed)[0])
    market = replace(market, failures=(Failure("generator", unit, 0.2),))
    result = forecast(market, model, generation=generation, ramp_left=np.ones(len(generation)))
    odds = [one.events[0].probability for one in result.intervals]
    assert odds == pytest.approx([0.2, 0.36], abs=0.015)


@pytest.mark.parametrize("share", [-1, np.nan, np.inf])
def test_a_share_of_the_ramp_that_makes_no_sense_is_refused(share):
    market, generation, model = study_of(0)
    with pytest.raises(InputError, match="ramp_left must be"):
        forecast(market, model, ramp_left=np.full(len(generation), share))
