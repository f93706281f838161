"""The simulated grid's flows between one dispatch and the next."""

import numpy as np

from lmpcast.engine.arrays import Floats
from lmpcast.engine.grid.losses import loss_coefficients
from lmpcast.streamer.demo.control import Dispatch


def flows_between(
    start: Dispatch, end: Dispatch, share: float, outputs: Floats, swing: Floats
) -> Floats:
    """Return the MW at each branch's from-bus, a `share` of the way through an interval.

    The units are at `outputs`, and each bus's net load is `swing` MW above its straight line.
    Any branch has switched as the interval began.
    """
    case, network = end.market.case, end.market.model.network
    # The dispatches' own flows account for batteries, DC lines and losses.
    first, last = (one.market.model.network.incidence.T @ one.flow for one in (start, end))
    regulation = outputs - (1 - share) * start.base_points - share * end.base_points
    change = (1 - share) * (first - last) - swing
    change += np.bincount(case.generators.bus, regulation, len(swing))
    flows: Floats = end.flow + network.flows(change[:, None])[:, 0]
    if end.market.losses:
        flows += loss_coefficients(case) * flows**2 / 2
    return flows
