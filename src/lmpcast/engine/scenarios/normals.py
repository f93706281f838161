"""Standard normal draws by the ziggurat method, several times as fast as numpy's.

Bus noise needs thousands of draws for each dispatch, and numpy's would be a third of a run. The
density is covered by layers of equal area. A draw picks a layer and a place across it, and nearly
always lies under the curve at once. The rest take an exact rejection step. The bits come from
SFC64, 32 for each draw.
"""

import functools
import hashlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from lmpcast.engine.arrays import Floats, Keys, Singles
from lmpcast.engine.jit import inlined, kernel, routine

LAYER_BITS = 10
LAYERS = 1 << LAYER_BITS
ACROSS = 2.0**31  # a draw's 32 bits, as a signed number, run from -ACROSS to ACROSS

State = tuple[np.uint64, np.uint64, np.uint64, np.uint64]


class Ziggurat(NamedTuple):
    """Layer 0 is the base, with the tail folded into its width; the last is the cap."""

    step: Floats  # (layers,) half the width, over ACROSS
    inner: Floats  # (layers,) half the next one's width: nearer to zero, a draw is accepted
    height: Floats  # (layers + 1,) of each one's floor


class Normals:
    """One random stream."""

    def __init__(self, key: Sequence[int]) -> None:
        seed = hashlib.sha256(",".join(map(str, key)).encode()).digest()
        self._state = np.frombuffer(seed, "<u8").astype(np.uint64)

    def fill(self, out: Singles) -> Singles:
        """Single precision halves the memory traffic, and still resolves a ten-millionth."""
        _fill(self._state, _ziggurat(), out.reshape(-1))
        return out

    def scaled(self, mean: Floats, std: Floats, samples: int) -> Floats:
        """(len(mean), samples)."""
        out = np.empty((len(mean), samples))
        _scale(self.fill(np.empty(out.shape, np.float32)), mean, std, out)
        return out


@functools.cache
def _ziggurat() -> Ziggurat:
    def stack(tail: float) -> tuple[list[float], list[float]]:
        floor = math.exp(-tail * tail / 2)
        area = tail * floor + math.sqrt(math.pi / 2) * math.erfc(tail / math.sqrt(2))
        widths, heights = [area / floor], [0.0, floor]
        while len(widths) < LAYERS and heights[-1] < 1:
            widths.append(math.sqrt(-2 * math.log(heights[-1])))
            heights.append(heights[-1] + area / widths[-1])
        return widths, heights

    def overshoot(tail: float) -> float:
        widths, heights = stack(tail)
        return heights[-1] - 1 + LAYERS - len(widths)

    widths, heights = stack(brentq(overshoot, 3.0, 5.0, xtol=1e-15))
    return Ziggurat(np.array(widths) / ACROSS, np.array([*widths[1:], 0.0]), np.array(heights))


@inlined
def _advance(state: State) -> tuple[np.uint64, State]:
    a, b, c, counter = state
    bits = a + b + counter
    rotated = (c << np.uint64(24)) | (c >> np.uint64(40))
    following = (b ^ (b >> np.uint64(11)), c + (c << np.uint64(3)), rotated + bits)
    return bits, (*following, counter + np.uint64(1))


@inlined
def _place(table: Ziggurat, bits: np.uint64) -> tuple[np.uint64, float]:
    layer = bits & np.uint64(LAYERS - 1)
    across = np.int32((bits & ~np.uint64(LAYERS - 1)) | np.uint64(LAYERS // 2))
    return layer, across * table.step[layer]


@inlined
def _uniform(state: State) -> tuple[float, State]:
    bits, state = _advance(state)
    return (float(bits >> np.uint64(11)) + 0.5) / 2.0**53, state


@routine
def _reject(table: Ziggurat, layer: np.uint64, value: float, state: State) -> tuple[float, State]:
    """For a draw outside its layer's core."""
    while abs(value) >= table.inner[layer]:
        first, state = _uniform(state)
        if layer == 0:
            second, state = _uniform(state)
            beyond = -math.log(first) / table.inner[0]
            if -2 * math.log(second) > beyond * beyond:
                return math.copysign(table.inner[0] + beyond, value), state
            continue
        floor, ceiling = table.height[layer], table.height[layer + np.uint64(1)]
        if floor + first * (ceiling - floor) < math.exp(-value * value / 2):
            break
        bits, state = _advance(state)
        layer, value = _place(table, bits)
    return value, state


@inlined
def _draw(table: Ziggurat, bits: np.uint64, state: State) -> tuple[float, State]:
    layer, value = _place(table, bits)
    if abs(value) < table.inner[layer]:
        return value, state
    return _reject(table, layer, value, state)


@kernel
def _scale(draws: Singles, mean: Floats, std: Floats, out: Floats) -> None:
    for row in range(len(out)):
        offset, scale = mean[row], std[row]
        for sample in range(out.shape[1]):
            out[row, sample] = offset + scale * draws[row, sample]


@kernel
def _fill(stored: Keys, table: Ziggurat, out: Singles) -> None:
    state = (stored[0], stored[1], stored[2], stored[3])
    for pair in range(len(out) // 2):
        bits, state = _advance(state)
        out[np.uint64(2 * pair)], state = _draw(table, bits, state)
        out[np.uint64(2 * pair + 1)], state = _draw(table, bits >> np.uint64(32), state)
    if len(out) % 2:
        bits, state = _advance(state)
        out[-1], state = _draw(table, bits, state)
    stored[0], stored[1], stored[2], stored[3] = state
