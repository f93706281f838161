"""What a region's columns at a bound give its rows, carried from one test to the next.

The regions that a search tries for one sample differ in a column or two. So the sum over all
columns is taken once, and each later test corrects it for those whose state has changed.
"""

from lmpcast.engine.arrays import Floats, States
from lmpcast.engine.dictionary import kkt
from lmpcast.engine.dictionary import workspace as ws
from lmpcast.engine.dictionary.program import Rows
from lmpcast.engine.dictionary.vectors import row_dot
from lmpcast.engine.dictionary.workspace import Bounds, Held
from lmpcast.engine.jit import inlined
from lmpcast.engine.simd import LANES, differ, load, lowest_bit, splat, store


@inlined
def hold_afresh(state: States, bounds: Bounds, held: Held) -> None:
    for j in range(0, len(state), LANES):
        store(held.state, j, load(state, j))
        store(held.x, j, kkt.placed(bounds, state, j, splat(0.0)))
    for i in range(0, len(held.is_known), LANES):
        store(held.is_known, i, splat(0.0))


@inlined
def hold_instead(state: States, bounds: Bounds, by_column: Floats, held: Held) -> None:
    """The bounds must be those of the last `hold_afresh`."""
    width = by_column.shape[1]
    for first in range(0, len(state), LANES):
        changed = differ(state, held.state, first)
        while changed:
            j, changed = first + lowest_bit(changed), changed & (changed - 1)
            low, high, new = bounds.low[j], bounds.high[j], state[j]
            mw = low * (new == ws.LOW) + high * (new == ws.HIGH)
            change, held.x[j], held.state[j] = mw - held.x[j], mw, new
            for i in range(0, width, LANES):
                added = change * load(by_column, j * width + i)
                store(held.activity, i, load(held.activity, i) + added)


@inlined
def held_activity(rows: Rows, row: int, held: Held) -> float:
    if not held.is_known[row]:
        held.activity[row], held.is_known[row] = row_dot(rows, row, held.x, len(held.x)), 1
    return float(held.activity[row])
