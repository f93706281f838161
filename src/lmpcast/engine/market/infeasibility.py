"""Why a case has no dispatch within hard limits, in its user's terms."""

import numpy as np

from lmpcast.engine.arrays import Floats
from lmpcast.engine.dictionary.program import UNLIMITED
from lmpcast.engine.errors import InputError
from lmpcast.engine.market.dispatcher import Dispatched
from lmpcast.engine.market.model import AT_LIMIT, MarketModel

NAMED = 5  # items in a message


def check_capacity(model: MarketModel, load: Floats) -> None:
    levels, membership = model.levels, model.network.membership
    share = (membership @ levels.injection).toarray()
    ends = np.array([share * levels.minimum, share * levels.maximum])
    ranges = ends.min(axis=0).sum(axis=1), ends.max(axis=0).sum(axis=1)
    needs = membership @ (load + model.withdrawal)
    for island, (need, least, most) in enumerate(zip(needs, *ranges, strict=True)):
        if least - AT_LIMIT <= need <= most + AT_LIMIT:
            continue
        if not model.supplied_islands[island]:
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


def check_bounded(done: Dispatched) -> None:
    model = done.view.model
    for level in np.flatnonzero(np.abs(done.spread.at()[:, 0]) > UNLIMITED / 2).tolist():
        label = model.program.level_labels[level]
        raise InputError(
            f"{model.case.name}: the cost is unbounded: {label.kind.replace('_', ' ')} {label.id} "
            "has no limit, and trades without end with another that has none"
        )


def explain_violations(done: Dispatched) -> str:
    excess = done.excess(slice(None))[:, 0]
    broken = np.argsort(-excess)[: np.count_nonzero(excess)]
    causes = [_explain(done, slot, _mw(excess[slot])) for slot in broken[:NAMED].tolist()]
    return f"no dispatch meets the limits. At best, {', '.join(causes)}{_more(len(broken))}"


def _explain(done: Dispatched, slot: int, excess: str) -> str:
    model, value = done.view.model, done.answers.values[slot, 0]
    case = model.case
    if slot < model.islands:
        return (
            f"{_name_island(model, slot)} is {'short' if value < 0 else 'in surplus'} by {excess}"
        )
    if slot < model.requirements.stop:
        name = case.reserves.requirements[slot - model.islands].name
        return f"reserve requirement {name!r} is short by {excess}"
    if slot < model.headroom.stop:
        unit = list(model.headroom_slot)[slot - model.headroom.start]
        return f"generator {unit + 1} is {excess} over its maximum"
    branch, _, interface = done.view.terms.limits[slot - model.headroom.stop]
    if interface >= 0:
        return f"interface {case.interfaces[interface].name!r} is {excess} over its limit"
    ends = case.buses.number[[case.branches.from_bus[branch], case.branches.to_bus[branch]]]
    over = abs(value) - case.branches.rating[branch]
    limit = "rating" if _mw(over) == excess else "angle limit"
    return f"branch {branch + 1} ({ends[0]}-{ends[1]}) is {excess} over its {limit}"


def _name_island(model: MarketModel, island: int) -> str:
    numbers = model.case.buses.number[model.network.island == island]
    listed = ", ".join(map(str, numbers[:NAMED]))
    return f"the island of bus{'es' * (len(numbers) > 1)} {listed}{_more(len(numbers))}"


def _more(count: int) -> str:
    return f" and {count - NAMED} more" if count > NAMED else ""


def _mw(value: float) -> str:
    return f"{np.format_float_positional(value, 7, fractional=False, trim='-')} MW"
