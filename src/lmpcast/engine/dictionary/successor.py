"""Guesses from a failed test which region holds the sample, and gives that region's key.

Whatever failed takes the state that the test's answer calls for. With quadratic costs that is a
Newton step on the active set: every quadratic column changes at once, and a few steps arrive. With
linear costs alone, a column that leaves needs a partner that only a ratio test can find.
"""

import numpy as np

from lmpcast.engine.dictionary import workspace as ws
from lmpcast.engine.dictionary.program import Columns, Rows
from lmpcast.engine.dictionary.record import Region
from lmpcast.engine.dictionary.region import IMPRECISE, ROW, read_verdict
from lmpcast.engine.dictionary.workspace import Work
from lmpcast.engine.jit import inlined
from lmpcast.engine.simd import LANES, bits, load, lowest_bit


@inlined
def key_change(columns: Columns, rows: Rows, region: Region, work: Work, verdict: int) -> np.uint64:
    """What the guess adds to the tested region's KEY_SUM, or 0 where there is no guess."""
    if verdict == IMPRECISE or not columns.quadratic:
        return np.uint64(0)
    kind, index, is_above = read_verdict(verdict)
    if kind == ROW:
        old = work.active.row_state[index]
        return _change(rows.key[index], old, _next_row_state(old, is_above))
    if index < columns.quadratic:
        return _follow_prices(columns, region, work)
    old, bound = region.state[index], ws.HIGH if is_above else ws.LOW
    return _change(columns.key[index], old, bound if old == ws.FREE else ws.FREE)


@inlined
def _change(key: np.uint64, old: int, new: int) -> np.uint64:
    return key * np.uint64(np.int64(new) - np.int64(old))


@inlined
def _next_row_state(state: int, is_above: bool) -> int:
    """`is_above` is of a binding row's price, and of any other row's activity."""
    if state == ws.SLACK:
        return ws.AT_UPPER if is_above else ws.AT_LOWER
    if state == ws.AT_LOWER:
        return ws.BELOW if is_above else ws.SLACK
    if state == ws.AT_UPPER:
        return ws.SLACK if is_above else ws.ABOVE
    return ws.AT_LOWER if state == ws.BELOW else ws.AT_UPPER


@inlined
def _follow_prices(columns: Columns, region: Region, work: Work) -> np.uint64:
    """A column is freed before it goes to its other bound, or the steps would overshoot."""
    point, bounds, change = work.point, work.bounds, np.uint64(0)
    for first in range(0, columns.quadratic, LANES):
        wrong = bits(load(point.excess, first) > ws.MW_TOLERANCE)
        while wrong:
            j, wrong = np.uint64(first + lowest_bit(wrong)), wrong & (wrong - 1)
            is_high = (point.price[j] - columns.cost[j]) * columns.softness[j] >= bounds.high[j]
            new = ws.FREE if region.state[j] != ws.FREE else ws.HIGH if is_high else ws.LOW
            change += _change(columns.key[j], region.state[j], new)
    return change
