"""One dispatch of a case as it stands: its own loads, hard limits, no ramps."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from lmpcast.engine.arrays import Floats
from lmpcast.engine.dictionary.dictionary import Dictionary
from lmpcast.engine.dictionary.solver import Solver
from lmpcast.engine.dictionary.store import ABSENT
from lmpcast.engine.errors import InputError, SolverError
from lmpcast.engine.grid.case import Case
from lmpcast.engine.grid.loads import LoadMap, Loads
from lmpcast.engine.market.dispatcher import Batch, Dispatched, Stage, dispatch
from lmpcast.engine.market.infeasibility import check_bounded, check_capacity, explain_violations
from lmpcast.engine.market.levels import pick
from lmpcast.engine.market.market import Market
from lmpcast.engine.market.model import AT_LIMIT, MarketModel

# A penalty above every shadow price is a hard limit. Small ones keep more digits, so they go first.
PENALTIES = (1e4, 1e6, 1e8)
BALANCE_OVER_OTHERS = 100  # so that a grid that cannot carry its load shows it on the lines


@dataclass(frozen=True, eq=False)
class Solution:
    """By row of the case's tables. Shadow prices are never negative."""

    cost: float  # $/h
    lmp: Floats  # NaN where a bus has no price
    dispatch: Floats
    flow: Floats
    dc_flow: Floats  # leaving the from-bus
    shadow_price: Floats  # of each branch's limit
    reserve: Floats  # each unit's awards together
    reserve_price: Floats  # of its dearest product; NaN where it offers none
    requirement_price: Floats
    interface_flow: Floats
    interface_price: Floats


def solve(case: Case) -> Solution:
    """Raises InputError, with the cause, if no dispatch meets the limits."""
    load = np.where(case.buses.in_service, case.buses.load, 0.0)
    done = None
    for penalty in PENALTIES:
        model = _model(case, penalty)
        check_capacity(model, load)
        try:
            done = _dispatch(model, load)
        except SolverError:
            if done is None:
                raise
            break  # limits broken at so high a price leave too few digits for the rest
        if not done.excess(slice(None)).any():
            check_bounded(done)
            return _solution(model, load, done)
    assert done is not None
    raise InputError(f"{case.name}: {explain_violations(done)}")


def _model(case: Case, penalty: float) -> MarketModel:
    needs = tuple(replace(need, penalty=penalty) for need in case.reserves.requirements)
    case = replace(case, reserves=replace(case.reserves, requirements=needs))
    ramp = np.full(len(case.generators.bus), np.inf)
    return Market(case, case.branches.rating, ramp, BALANCE_OVER_OTHERS * penalty, penalty).model


def _dispatch(model: MarketModel, load: Floats) -> Dispatched:
    load_map = LoadMap(load, sp.csr_array((len(load), 0)), np.zeros(0, np.int64))
    loads = Loads(load_map, np.zeros((0, 1)), np.zeros(0), np.zeros((0, 1)))
    branches = np.arange(model.network.branch_count, dtype=np.int64)
    stage = Stage(model, Dictionary().open(model.program), load_map, branches, reused=False)
    return dispatch(stage, Solver(stage.book, "odl"), Batch.intact(loads, None), ABSENT, branches)


def _solution(model: MarketModel, load: Floats, done: Dispatched) -> Solution:
    membership, penalty = model.network.membership, done.view.terms.penalty[0] * (1 - 1e-9)
    values, flow, priced = done.spread.at().T, done.flows[:, 0], done
    if (is_full := done.answers.prices[: model.islands, 0] >= penalty).any():
        # With no MW to spare, one more has no price. The last MW served has.
        less = 2 * AT_LIMIT * model.network.weights * (membership.T @ is_full)
        priced = _dispatch(model, load - less)
    prices, view = priced.answers.prices[:, 0], priced.view
    has_price = model.supplied_islands & (np.abs(prices[: model.islands]) < penalty)
    shadow_price = np.zeros(len(flow))
    shadow_price[view.rows.ids[model.standing :] - model.standing] = np.abs(
        prices[model.standing :]
    )
    requirement_price = np.maximum(prices[model.requirements], 0.0)
    award_price = np.where(
        model.award_levels >= 0, model.award_coverage @ requirement_price, np.nan
    )
    return Solution(
        cost=float(model.levels.cost(values, model.levels.running)[0]),
        lmp=np.where(membership.T @ has_price > 0, prices @ view.terms.factors, np.nan),
        dispatch=pick(values[0], model.unit_levels),
        flow=flow,
        dc_flow=pick(values[0], model.link_levels),
        shadow_price=shadow_price,
        reserve=pick(values[0], model.award_levels).sum(axis=0),
        reserve_price=np.fmax.reduce(award_price, axis=0, initial=np.nan),
        requirement_price=requirement_price,
        interface_flow=model.interface_flows @ flow,
        interface_price=np.abs(prices[model.headroom.stop : model.standing]),
    )
