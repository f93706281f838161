"""Screening: after a batch is dispatched, shows that no limit without a row was reached.

A flow is linear in the variables and the series, so their ranges over the batch bound it. That
clears most branches with no work per sample. In the same way the ranges of two flows bound the flow
after an outage. Whatever the bounds leave in doubt is computed for every sample. Nothing is
guessed.
"""

from typing import NamedTuple

import numpy as np

from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.dictionary.batch_values import BatchValues
from lmpcast.engine.grid.loads import LoadMap, Loads
from lmpcast.engine.grid.sweep import Limits
from lmpcast.engine.jit import inlined, kernel
from lmpcast.engine.market.block import AT_LIMIT
from lmpcast.engine.market.blocks.lines import LineLimits
from lmpcast.engine.market.flows import FlowCalculator
from lmpcast.engine.market.model import MarketModel

MOST_FOUND = 1 << 16  # at a time: the screen runs again once the worst of them have rows


class Monitor:
    def __init__(self, model: MarketModel, load_map: LoadMap, watched: Ints, reused: bool) -> None:
        """Flows may be asked for on the limited and the `watched` branches."""
        self._limits, self._topology = model[LineLimits], model.topology
        self._all = np.arange(model.network.branch_count, dtype=np.int64)
        asked = self._all if len(self._topology.outages) else watched
        branches = np.union1d(self._limits.limited, asked)
        self._calculator = FlowCalculator(model, load_map, branches, reused)

    def check(
        self, loads: Loads, dispatch: BatchValues, imbalance: Floats, with_rows: Ints, wanted: Ints
    ) -> tuple[Ints, Floats]:
        """The limits reached, of those not `with_rows`, most telling first; the `wanted` flows."""
        calculator, is_unchecked = self._calculator, np.ones(len(self._all), bool)
        is_unchecked[with_rows[with_rows < len(self._all)]] = False
        unchecked = self._limits.limited[is_unchecked[self._limits.limited]]
        batch, nothing = (loads, dispatch, imbalance), self._near(unchecked[:0])
        if len(self._topology.outages):
            flows = calculator.flows(*batch, nothing, self._all)[1]
            return self._check_secure(flows, unchecked, with_rows), flows[wanted]
        if calculator.has_bounds:
            least, most = calculator.bounds(loads, dispatch, unchecked)
            unchecked = unchecked[self._excess(unchecked, least, most) >= 0]
        reached, flows = calculator.flows(*batch, self._near(unchecked), wanted)
        unchecked = unchecked[reached]
        if len(unchecked):
            theirs = calculator.flows(*batch, nothing, unchecked)[1]
            excess = self._excess(unchecked, theirs.min(axis=1), theirs.max(axis=1))
            unchecked = unchecked[np.argsort(-excess)]
        return unchecked, flows

    def _check_secure(self, flows: Floats, unchecked: Ints, with_rows: Ints) -> Ints:
        """Many outages strain a branch alike, so each branch's worst limit goes first."""
        least, most = flows.min(axis=1), flows.max(axis=1)
        own = self._excess(unchecked, least[unchecked], most[unchecked])
        after, beyond = self._reached_after_outages(flows, least, most, with_rows)
        limits, excess = np.append(unchecked[own >= 0], after), np.append(own[own >= 0], beyond)
        branch = self._limits.branch(limits)
        order = np.lexsort((-excess, branch))
        rank = np.arange(len(order)) - np.searchsorted(branch[order], branch[order])
        return np.asarray(limits[order][np.lexsort((-excess[order], rank))])

    def _reached_after_outages(
        self, flows: Floats, least: Floats, most: Floats, with_rows: Ints
    ) -> tuple[Ints, Floats]:
        """Those not among the sorted `with_rows`, and the most MW by which each is passed."""
        outages, lodf = self._topology.outages, self._topology.outage_factors
        ranges = Ranges((least + most) / 2, (most - least) / 2, self._limits.emergency - AT_LIMIT)
        first_limit = self._limits.after(outages, np.zeros_like(outages))
        found, excess = np.empty(MOST_FOUND, np.int64), np.empty(MOST_FOUND)
        count = _screen(outages, first_limit, lodf, ranges, flows, with_rows, found, excess)
        return found[:count], excess[:count]

    def _near(self, branches: Ints) -> Limits:
        lower, upper = self._limits.lower[branches], self._limits.upper[branches]
        return Limits(branches, lower + AT_LIMIT, upper - AT_LIMIT)

    def _excess(self, branches: Ints, least: Floats, most: Floats) -> Floats:
        """Not negative where flows in this range can reach a limit."""
        near = self._near(branches)
        return np.maximum(near.lower - least, most - near.upper)


class Ranges(NamedTuple):
    """By branch."""

    centre: Floats
    radius: Floats
    limit: Floats  # after an outage


@kernel
def _screen(
    outages: Ints,
    first_limit: Ints,
    lodf: Floats,
    ranges: Ranges,
    flows: Floats,
    with_rows: Ints,
    found: Ints,
    excess: Floats,
) -> int:
    count = known = 0
    for place in range(len(outages)):
        lost, shares = outages[place], lodf[place]
        centre, radius, doubts = ranges.centre[lost], ranges.radius[lost], 0
        for branch in range(len(shares)):
            doubts += _may_reach(ranges, branch, shares[branch], centre, radius)
        for branch in range(len(shares) if doubts else 0):
            if not _may_reach(ranges, branch, shares[branch], centre, radius):
                continue
            limit = first_limit[place] + branch
            while known < len(with_rows) and with_rows[known] < limit:
                known += 1
            if known < len(with_rows) and with_rows[known] == limit:
                continue
            beyond = _most_beyond(flows[branch], shares[branch], flows[lost], ranges.limit[branch])
            if beyond >= 0.0:
                found[count], excess[count] = limit, beyond
                count += 1
                if count == len(found):
                    return count
    return count


@inlined
def _may_reach(ranges: Ranges, branch: int, share: float, centre: float, radius: float) -> bool:
    bound = (
        abs(ranges.centre[branch] + share * centre) + ranges.radius[branch] + abs(share) * radius
    )
    return bool((share != 0.0) & (bound >= ranges.limit[branch]))


@inlined
def _most_beyond(flow: Floats, share: float, lost: Floats, limit: float) -> float:
    """Negative if no sample reaches the limit. Counting vectorises, so it goes first."""
    reaching = 0
    for s in range(len(flow)):
        reaching += abs(flow[s] + share * lost[s]) >= limit
    most = 0.0 if reaching else -1.0
    for s in range(len(flow) if reaching else 0):
        most = max(most, abs(flow[s] + share * lost[s]) - limit)
    return most
