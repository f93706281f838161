"""Keeps one solved sample's prices, active set and factor, so that many samples can start there."""

import numpy as np

from lmpcast.engine.arrays import Floats, Ints, States
from lmpcast.engine.dictionary.workspace import BINDING, CURVED, MARGINAL, ActiveSet, Factor
from lmpcast.engine.jit import inlined, routine
from lmpcast.engine.simd import LANES, load, store


@routine
def copy_anchor(
    y: Floats, active: ActiveSet, factor: Factor, kept: Floats, saves: np.bool_
) -> None:
    """Into `kept` if it `saves`, and otherwise back from there."""
    at = _copy_list(active.size, len(active.size), kept, 0, saves)
    at = _copy_list(factor.size, len(factor.size), kept, at, saves)
    k, f = active.size[BINDING], factor.size[CURVED]
    at = _copy_list(active.binding, k, kept, at, saves)
    at = _copy_list(active.marginal, active.size[MARGINAL], kept, at, saves)
    at = _copy_list(factor.curved, f, kept, at, saves)
    at = _copy_lanes(y, len(y), kept, -(-at // LANES) * LANES, saves)
    at = _copy_lanes(active.state, len(active.state), kept, at, saves)
    at = _copy_lanes(active.row_state, len(y), kept, at, saves)
    at = _copy_lanes(factor.is_curved, factor.reach.shape[1], kept, at, saves)
    at = _copy_lanes(factor.root_softness, f, kept, at, saves)
    for a in range(k):
        at = _copy_lanes(factor.basis[a], k, kept, at, saves)
        at = _copy_lanes(factor.reach[a], f, kept, at, saves)


@inlined
def _copy_list(items: Ints, count: int, kept: Floats, at: int, saves: np.bool_) -> int:
    for i in range(count):
        if saves:
            kept[at + i] = items[i]
        else:
            items[i] = kept[at + i]
    return at + count


@inlined
def _copy_lanes(vector: Floats | States, count: int, kept: Floats, at: int, saves: np.bool_) -> int:
    for j in range(0, count, LANES):
        if saves:
            store(kept, at, load(vector, j))
        else:
            store(vector, j, load(kept, at))
        at += LANES
    return at
