"""The dispatch of a model's mean path, with no bus noise and no failures."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lmpcast.engine.arrays import Floats
from lmpcast.engine.blas import one_blas_thread
from lmpcast.engine.dictionary.dictionary import Dictionary
from lmpcast.engine.forecast.horizon import Horizon
from lmpcast.engine.market.block import AT_LIMIT, DeviceState, Limit
from lmpcast.engine.market.blocks.fast_start import IDLE, FastStart
from lmpcast.engine.market.dispatcher import Dispatched
from lmpcast.engine.market.market import Market
from lmpcast.engine.scenarios.model import NetLoadModel


class PathDispatch(NamedTuple):
    """Each table is (intervals, rows of the case's table)."""

    dispatch: Floats
    lmp: Floats  # NaN where a bus has no price
    stored_energy: Floats  # at the end, as is the next
    minutes_run: Floats
    congested: list[set[Limit]]  # by interval: those that are reached or broken

    @classmethod
    def of(cls, path: Sequence[Dispatched]) -> "PathDispatch":
        dispatch, lmp, stored, minutes = map(np.array, zip(*map(_read, path), strict=True))
        return cls(dispatch, lmp, stored, minutes, [_congested(done) for done in path])


def _congested(done: Dispatched) -> set[Limit]:
    view, rows = done.view, done.view.limit_slots
    values = done.answers.values[rows, 0]
    room = np.minimum(values - view.lower[rows], view.upper[rows] - values)
    return {view.limits[place] for place in np.flatnonzero(room <= AT_LIMIT).tolist()}


def _read(done: Dispatched) -> tuple[Floats, ...]:
    model = done.view.model
    is_priced = model.priced_buses(done.batch.loads.map.loaded)
    lmp = np.where(is_priced, done.lmp(slice(None))[:, 0], np.nan)
    minutes = done.carried.get(FastStart, np.zeros((0, 1)))[:, 0]
    minutes = np.where(minutes == IDLE, np.nan, minutes)
    return done["dispatch"][:, 0], lmp, done["stored_energy"][:, 0], minutes


def dispatch_mean_path(
    markets: Sequence[Market],
    model: NetLoadModel,
    generation: Floats | None,
    dictionary: Dictionary,
    devices: DeviceState | None = None,
) -> PathDispatch:
    limited = np.unique(np.concatenate([one.limited for one in markets]))
    with one_blas_thread():
        horizon = Horizon(markets, model.load_map, limited, dictionary, "odl")
        return PathDispatch.of(horizon.seed(model.mean_path(), generation, limited, devices))
