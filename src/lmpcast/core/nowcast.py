"""The model's prices for an interval that has ended. This changes no state."""

import numpy as np

from lmpcast.core.digest import digest
from lmpcast.core.settings.setup import Setup
from lmpcast.core.state.first_dispatch import ramp_shares
from lmpcast.core.state.observed import EndedInterval
from lmpcast.engine.estimation.scenarios import likeliest_conditions
from lmpcast.engine.forecast.nowcast import Nowcast, nowcast
from lmpcast.engine.scenarios.independent import IndependentModel
from lmpcast.engine.scenarios.series import Outlook


def nowcast_of(interval: EndedInterval, setup: Setup) -> Nowcast:
    """Dispatch the interval as it was measured, or raise InputError or SolverError."""
    start, series, devices = interval.start, interval.series, interval.devices
    generation = interval.generation.value
    left = np.nan_to_num(ramp_shares(interval.generation, setup, start), nan=1.0)
    dictionary, known = setup.nowcasts
    grid, conditions = interval.grid, interval.conditions
    if grid:
        conditions = likeliest_conditions(setup.market, conditions, grid.inferred)
    market = setup.market.under(conditions)
    certain = Outlook((start,), series[None], 0 * series[None])
    model = IndependentModel(market.case, setup.series, certain, setup.settings.seed).adjusted(
        grid.adjustment if grid else None
    )
    return known.get(
        (market, digest(start, series, generation, left, devices, grid and grid.key)),
        lambda: nowcast(market, model, generation, left, setup.report, dictionary, devices),
    )
