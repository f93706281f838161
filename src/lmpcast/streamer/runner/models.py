"""The net-load model of a run, and the dispatch of one path of its series."""

from collections.abc import Sequence

import numpy as np

from lmpcast.engine.arrays import Floats
from lmpcast.engine.dictionary.dictionary import Dictionary
from lmpcast.engine.forecast.simulate import PathDispatch, dispatch_mean_path
from lmpcast.engine.market.conditions import Conditions
from lmpcast.engine.scenarios.conditional import ConditionalModel
from lmpcast.engine.scenarios.independent import IndependentModel
from lmpcast.engine.scenarios.model import NetLoadModel
from lmpcast.engine.scenarios.series import Outlook
from lmpcast.engine.scenarios.traces import TraceModel
from lmpcast.streamer.settings.setup import Setup
from lmpcast.streamer.state.runs import RunInputs


def net_load_model(setup: Setup, inputs: RunInputs) -> NetLoadModel:
    """Over every interval that is dispatched, published or not."""
    outlook, scans = inputs.outlook, None
    if first := inputs.first_dispatch:
        tables = zip(first.forecast.T, (outlook.mean, outlook.std, outlook.curve), strict=True)
        outlook, scans = (
            Outlook((first.start, *outlook.starts), *map(np.vstack, tables)),
            first.series,
        )
    given = (setup.market.case, setup.series, outlook, setup.settings.seed)
    if inputs.learned is not None:
        return ConditionalModel(*given, inputs.learned, scans)
    if setup.settings.uncertainty.model == "traces" and setup.history is not None:
        return TraceModel(*given, setup.history.traces, scans)
    return IndependentModel(*given, scans)


def dispatch_actuals(
    setup: Setup,
    values: Floats,
    conditions: Sequence[Conditions],
    generation: Floats | None,
    dictionary: Dictionary,
    ramp_left: Floats | None = None,
) -> PathDispatch:
    """`values` is (intervals, series) MW."""
    certain = Outlook(tuple(range(len(values))), values, 0 * values)
    model = IndependentModel(setup.market.case, setup.series, certain, 0)
    return dispatch_mean_path(
        setup.market.over(conditions), model, generation, dictionary, ramp_left
    )
