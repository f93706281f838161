"""A few branches' flows from many buses' MW, by only those steps of a sweep that they need.

A step is a weighted sum of earlier steps, and of one bus's MW at most. The steps go depth first,
and each gives up its slot once its last reader has run. So the slots in use are few enough to stay
in cache, which those of a whole sweep are not.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from lmpcast.engine.arrays import Floats, Ints, Singles
from lmpcast.engine.jit import inlined, kernel
from lmpcast.engine.simd import LANES, load, padded, prefetch, splat, store

PAIR = 2 * LANES  # samples in registers: two sums do not wait for each other
WIDTH = 2 * PAIR  # samples at a time
AHEAD = 12  # steps: their buses' rows are too far apart for the processor to foresee
NO_BUS = -1


class Steps(NamedTuple):
    """In the order in which they run."""

    bus: NDArray[np.int32]  # a row of the table, or NO_BUS; followed by AHEAD spare entries
    slot: NDArray[np.uint32]  # that it writes
    end: NDArray[np.uint32]  # of its terms
    source: NDArray[np.uint32]  # (terms,) slots
    weight: Floats


class PrunedSweep:
    def __init__(self, graph: sp.csr_array, bus: Ints, wanted: Ints) -> None:
        """`graph` has the (steps, steps) weights, `bus` each step's row of the table, and `wanted`
        the steps that are the flows."""
        start, column = graph.indptr.astype(np.int64), graph.indices.astype(np.int64)
        order, readers, slot, stack = np.zeros((4, len(bus)), np.int64)
        order = order[: _order_steps(start, column, wanted, order, readers, slot, stack)]
        rows = graph[order]
        terms = rows.indptr.astype(np.int64), rows.indices.astype(np.int64)
        self._slots = _give_slots(order, *terms, readers, slot, stack)
        self._wanted = slot[wanted]
        self._steps = Steps(
            np.append(bus[order], np.full(AHEAD, NO_BUS)).astype(np.int32),
            slot[order].astype(np.uint32),
            terms[0][1:].astype(np.uint32),
            slot[terms[1]].astype(np.uint32),
            rows.data,
        )

    def flows(self, scale: Floats, table: Floats | Singles) -> Floats:
        """(wanted, samples), from `scale * table` MW."""
        if (samples := table.shape[1]) < WIDTH:
            table = table.take(np.arange(WIDTH).clip(max=samples - 1), 1)
        flows = np.empty((len(self._wanted), table.shape[1]))
        _run(self._steps, scale, table, padded(WIDTH * self._slots), self._wanted, flows)
        return np.ascontiguousarray(flows[:, :samples])


@kernel
def _order_steps(
    start: Ints, column: Ints, wanted: Ints, order: Ints, readers: Ints, seen: Ints, stack: Ints
) -> int:
    """Lists the steps needed, each after those it reads, and counts their readers."""
    count = 0
    for flow in wanted:
        stack[0], depth = flow, int(readers[flow] == 0)
        readers[flow] += 1
        while depth:
            step = stack[depth - 1]
            # A step's last term is the nearest to it, and leads to most of the others.
            entry = start[step + 1] - 1 - seen[step]
            if entry < start[step]:
                order[count], count, depth = step, count + 1, depth - 1
                continue
            seen[step] += 1
            if readers[column[entry]] == 0:
                stack[depth], depth = column[entry], depth + 1
            readers[column[entry]] += 1
    return count


@kernel
def _give_slots(
    order: Ints, start: Ints, column: Ints, readers: Ints, slot: Ints, free: Ints
) -> int:
    """Returns how many there are. A step may write a slot that it reads."""
    slots = spare = 0
    for place in range(len(order)):
        for source in column[start[place] : start[place + 1]]:
            readers[source] -= 1
            if readers[source] == 0:
                free[spare], spare = slot[source], spare + 1
        if spare:
            slot[order[place]], spare = free[spare - 1], spare - 1
        else:
            slot[order[place]], slots = slots, slots + 1
    return slots


@kernel
def _run(
    steps: Steps, scale: Floats, table: Floats | Singles, slots: Floats, wanted: Ints, flows: Floats
) -> None:
    samples = table.shape[1]
    for block in range(0, samples, WIDTH):
        first = min(block, samples - WIDTH)  # the last block overlaps the one before
        _run_block(steps, scale, table, first, slots)
        for place in range(len(wanted)):
            for lane in range(0, WIDTH, LANES):
                flow = load(slots, wanted[place] * WIDTH + lane)
                store(flows, place * samples + first + lane, flow)


@inlined
def _run_block(
    steps: Steps, scale: Floats, table: Floats | Singles, first: int, slots: Floats
) -> None:
    samples, begin = table.shape[1], np.uint64(0)
    for step in range(len(steps.slot)):
        bus, end, slot = steps.bus[step], np.uint64(steps.end[step]), steps.slot[step] * WIDTH
        coming = steps.bus[step + AHEAD] * samples + first
        for lane in range(0, WIDTH, PAIR):
            prefetch(table, coming + lane + LANES - 1)
            prefetch(table, coming + lane + PAIR - 1)
            low, high = splat(0.0), splat(0.0)
            if bus != NO_BUS:
                at, size = bus * samples + first + lane, scale[np.uint32(bus)]
                low, high = size * load(table, at), size * load(table, at + LANES)
            for term in range(begin, end):
                at, weight = steps.source[term] * WIDTH + lane, steps.weight[term]
                low, high = low + weight * load(slots, at), high + weight * load(slots, at + LANES)
            store(slots, slot + lane, low)
            store(slots, slot + lane + LANES, high)
        begin = end
