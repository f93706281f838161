"""Finds the post-contingency limits that a batch reaches."""

from typing import NamedTuple

import numpy as np

from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.grid.topology import Topology
from lmpcast.engine.jit import inlined, kernel
from lmpcast.engine.market.flow_limits import FlowLimits
from lmpcast.engine.market.model import AT_LIMIT

MOST_FOUND = 1 << 16  # at a time: the screen runs again once the worst of them have rows


class Ranges(NamedTuple):
    """By branch."""

    centre: Floats
    radius: Floats
    limit: Floats  # after an outage


def reached_after_outages(
    topology: Topology,
    limits: FlowLimits,
    flows: Floats,
    least: Floats,
    most: Floats,
    with_rows: Ints,
) -> tuple[Ints, Floats]:
    """Those not among the sorted `with_rows`, and the most MW by which each is passed."""
    ranges = Ranges((least + most) / 2, (most - least) / 2, limits.emergency - AT_LIMIT)
    first_limit = limits.after(topology.outages, np.zeros_like(topology.outages))
    found, excess = np.empty(MOST_FOUND, np.int64), np.empty(MOST_FOUND)
    table = (topology.outages, first_limit, topology.outage_factors)
    count = _screen(*table, ranges, flows, with_rows, found, excess)
    return found[:count], excess[:count]


@kernel
def _screen(
    outages: Ints,
    first_limit: Ints,
    factors: Floats,
    ranges: Ranges,
    flows: Floats,
    with_rows: Ints,
    found: Ints,
    excess: Floats,
) -> int:
    count = known = 0
    for place in range(len(outages)):
        lost, shares = outages[place], factors[place]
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
