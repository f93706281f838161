"""Dispatches given net-load paths, and returns every sample's answer."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from lmpcast.engine.arrays import Floats
from lmpcast.engine.dictionary.dictionary import Dictionary
from lmpcast.engine.dictionary.solver import Method
from lmpcast.engine.errors import InputError
from lmpcast.engine.forecast.results import RunStats
from lmpcast.engine.forecast.walker import Progress, Walker, one_blas_thread
from lmpcast.engine.grid.loads import Loads, given_loads, given_map
from lmpcast.engine.market.dispatcher import Dispatched
from lmpcast.engine.market.levels import by_row
from lmpcast.engine.market.market import Market
from lmpcast.engine.market.model import MarketModel

BATCH = 256  # paths


@dataclass(frozen=True, eq=False)
class Simulation:
    """(paths, intervals, rows of the case's table)."""

    lmp: Floats  # NaN where a bus has no price
    dispatch: Floats
    flow: Floats
    cost: Floats  # (paths, intervals) $/h, with the penalties
    stats: RunStats


def simulate(
    market: Market,
    net_load: Floats,
    generation: Floats | None = None,
    *,
    dictionary: Dictionary | None = None,
    method: Method = "odl",
    threads: int = 1,
    on_progress: Progress | None = None,
) -> Simulation:
    """`net_load` is (paths, intervals, buses) MW without the shunts. `generation` is each unit's
    output before the first interval, NaN where it is unknown."""
    model, case = market.model, market.case
    buses, units = len(case.buses.number), len(case.generators.bus)
    if net_load.ndim != 3 or net_load.shape[2] != buses or not net_load.size:
        raise InputError(f"net_load must be (paths, intervals, {buses}), not {net_load.shape}")
    if not np.isfinite(net_load).all():
        raise InputError("net_load has a value that is not finite")
    load_map, branches = given_map(buses), np.arange(len(case.branches.from_bus), dtype=np.int64)
    priced = model.priced_buses(np.asarray(net_load.any(axis=(0, 1))))
    cost = np.empty(net_load.shape[:2])
    lmp, dispatch, flow = (np.empty((*cost.shape, size)) for size in (buses, units, len(branches)))

    def path(loads: Floats) -> Iterator[Loads]:
        return (given_loads(load_map, loads[:, t]) for t in range(loads.shape[1]))

    def run_batch(first: int) -> None:
        batch = slice(first, first + BATCH)
        for t, done in enumerate(walker.walk(path(net_load[batch]), branches)):
            lmp[batch, t] = np.where(priced, done.answers.prices.T @ done.view.factors, np.nan)
            dispatch[batch, t] = by_row(done.answers.levels, model.levels.generator, units)
            flow[batch, t] = done.flows.T
            cost[batch, t] = _cost(model, done)
            if on_progress:
                on_progress(len(done.answers.tier))

    with one_blas_thread(), ThreadPoolExecutor(threads) as pool:
        walker = Walker(market, load_map, branches, dictionary, method)
        walker.seed(path(net_load.mean(axis=0, keepdims=True)), generation, branches[:0])
        list(pool.map(run_batch, range(0, len(net_load), BATCH)))
    return Simulation(lmp, dispatch, flow, cost, walker.stats())


def _cost(model: MarketModel, done: Dispatched) -> Floats:
    view, values = done.view, done.answers.values
    excess = np.abs(values - values.clip(view.lower[:, None], view.upper[:, None]))
    return np.asarray(
        model.levels.cost(done.answers.levels) + model.penalty[view.rows.ids] @ excess
    )
