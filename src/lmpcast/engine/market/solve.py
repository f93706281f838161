"""One dispatch of a case as it stands: its own loads, hard limits, no ramps."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from lmpcast.engine.arrays import Floats
from lmpcast.engine.dictionary.dictionary import Dictionary
from lmpcast.engine.dictionary.program import UNLIMITED
from lmpcast.engine.dictionary.store import ABSENT
from lmpcast.engine.errors import InputError
from lmpcast.engine.grid.case import Case
from lmpcast.engine.grid.loads import LoadMap, Loads
from lmpcast.engine.market.dispatcher import Dispatched, Dispatcher
from lmpcast.engine.market.levels import by_row
from lmpcast.engine.market.market import Market
from lmpcast.engine.market.model import AT_LIMIT, MarketModel
from lmpcast.engine.market.monitor import Monitor

# A penalty above every shadow price is a hard limit. Small ones keep more digits, so they go first.
LINE_PENALTIES = (1e4, 1e6, 1e8)
BALANCE_OVER_LINE = 100  # so that a grid that cannot carry its load shows it on the lines
NAMED = 5  # items in an error message


@dataclass(frozen=True, eq=False)
class Solution:
    """By row of the case's tables."""

    cost: float  # $/h
    lmp: Floats  # NaN where a bus has no price
    dispatch: Floats
    flow: Floats
    dc_flow: Floats  # leaving the from-bus
    shadow_price: Floats  # of each branch's limit; never negative


def solve(case: Case) -> Solution:
    """Raises InputError, with the cause, if no dispatch meets the limits."""
    load = np.where(case.buses.in_service, case.buses.load, 0.0)
    ramp = np.full(len(case.generators.bus), np.inf)
    for penalty in LINE_PENALTIES:
        model = Market(case, case.branches.rating, ramp, BALANCE_OVER_LINE * penalty, penalty).model
        _check_capacity(model, load)
        done = _dispatch(model, load)
        values = done.answers.values[:, 0]
        excess = np.maximum(done.view.lower - values, values - done.view.upper)
        if (excess <= AT_LIMIT).all():
            return _solution(model, load, done)
    raise InputError(f"{case.name}: {_explain_overloads(model, done, excess)}")


def _dispatch(model: MarketModel, load: Floats) -> Dispatched:
    load_map = LoadMap(load, sp.csr_array((len(load), 0)), np.zeros(0, np.int64))
    loads = Loads(load_map, np.zeros((0, 1)), np.zeros(0), np.zeros((0, 1)))
    branches = np.arange(model.network.branch_count, dtype=np.int64)
    monitor = Monitor(model, load_map, branches, batches=1)
    dispatcher = Dispatcher(model, load_map, Dictionary().open(model.program), monitor, "odl")
    return dispatcher.dispatch(loads, None, ABSENT, branches)


def _solution(model: MarketModel, load: Floats, done: Dispatched) -> Solution:
    case, levels, values = model.case, model.levels, done.answers.levels
    for level in np.flatnonzero(np.abs(values[0]) > UNLIMITED / 2):
        label = levels.labels[level]
        raise InputError(
            f"{case.name}: the cost is unbounded: {label.kind.replace('_', ' ')} {label.id} "
            "has no limit, and trades without end with another that has none"
        )
    prices, ids = done.answers.prices[:, 0], done.view.rows.ids
    if (prices[: model.islands] >= model.penalty[: model.islands]).any():
        # With no MW to spare, one more has no price. The last MW served has.
        short = model.network.membership.T @ (prices[: model.islands] >= model.penalty[0])
        less = _dispatch(model, load - 2 * AT_LIMIT * model.network.weights * short)
        prices, ids = less.answers.prices[:, 0], less.view.rows.ids
    undefined = np.abs(prices[: model.islands]) >= model.penalty[0] * (1 - 1e-9)
    priced = model.network.membership.T @ (model.supplied_islands() & ~undefined) > 0
    shadow_price = np.zeros(model.program.row_count)
    shadow_price[ids] = np.abs(prices)
    return Solution(
        cost=float(levels.cost(values)[0]),
        lmp=np.where(priced, prices @ model.factors(ids), np.nan),
        dispatch=by_row(values[0], levels.generator, len(case.generators.bus)),
        flow=done.flows[:, 0],
        dc_flow=by_row(values[0], levels.dc_line, len(case.dc_lines.from_bus)),
        shadow_price=shadow_price[model.islands :],
    )


def _check_capacity(model: MarketModel, load: Floats) -> None:
    levels, membership = model.levels, model.network.membership
    share = (membership @ levels.injection).toarray()
    ends = np.array([share * levels.minimum, share * levels.maximum])
    needs, supplied = membership @ (load + levels.withdrawal), model.supplied_islands()
    for island, (need, least, most) in enumerate(
        zip(needs, ends.min(axis=0).sum(axis=1), ends.max(axis=0).sum(axis=1), strict=True)
    ):
        if least - AT_LIMIT <= need <= most + AT_LIMIT:
            continue
        if not supplied[island]:
            cause = f"{_mw(need)} of load is stranded, with no unit or DC line to balance it"
        elif need > most:
            cause = f"load exceeds capacity by {_mw(need - most)}: {_mw(need)} against {_mw(most)}"
        else:
            cause = (
                f"over-generation by {_mw(least - need)}: the units cannot go below "
                f"{_mw(least)}, and the load is {_mw(need)}"
            )
        place = f"{_name_island(model, island)}: " if model.islands > 1 else ""
        raise InputError(f"{model.case.name}: {place}{cause}")


def _explain_overloads(model: MarketModel, done: Dispatched, excess: Floats) -> str:
    case, causes = model.case, []
    broken = np.argsort(-excess)[: np.count_nonzero(excess > AT_LIMIT)]
    for slot in broken[:NAMED]:
        branch, value = done.view.rows.ids[slot] - model.islands, done.answers.values[slot, 0]
        if branch < 0:
            kind = "short" if value < 0 else "in surplus"
            causes.append(f"{_name_island(model, slot)} is {kind} by {_mw(excess[slot])}")
            continue
        ends = case.buses.number[[case.branches.from_bus[branch], case.branches.to_bus[branch]]]
        limit = "rating" if abs(value) > case.branches.rating[branch] + AT_LIMIT else "angle limit"
        causes.append(
            f"branch {branch + 1} ({ends[0]}-{ends[1]}) is {_mw(excess[slot])} over its {limit}"
        )
    more = f", and {len(broken) - NAMED} more" if len(broken) > NAMED else ""
    return f"no dispatch meets the network's limits. At best, {', '.join(causes)}{more}"


def _name_island(model: MarketModel, island: int) -> str:
    numbers = model.case.buses.number[model.network.island == island]
    more = f" and {len(numbers) - NAMED} more" if len(numbers) > NAMED else ""
    return (
        f"the island of bus{'es' * (len(numbers) > 1)} {', '.join(map(str, numbers[:NAMED]))}{more}"
    )


def _mw(value: float) -> str:
    return f"{np.format_float_positional(value, 7, fractional=False, trim='-')} MW"
