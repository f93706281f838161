"""Standard normal draws by the Box-Muller method, many times as fast as numpy's.

Bus noise needs thousands of draws for each dispatch. Box-Muller has no branch and no table, so it
runs along the vector lanes: a radius √(-2·ln u) and an angle give two draws. The logarithm, sine
and cosine are series, good to single precision. The bits come from several SFC64 generators side
by side, 64 for each pair of draws. The radius takes 40 of them, so the tails reach 7.5.
"""

import hashlib
import math
from collections.abc import Sequence

import numpy as np

from lmpcast.engine.arrays import Floats, Keys, Singles
from lmpcast.engine.jit import inlined_as_written, kernel, kernel_as_written

GENERATORS = 32
ROUND = 2 * GENERATORS  # draws from one step of them all
STEPS = 4  # that a generator takes while its state is in registers
STRETCH = 4 * STEPS * ROUND  # draws at a time, so that they stay in cache

_single, _word = np.float32, np.int32
# Highest power first: ln((1 + s) / (1 - s)) / s and sin(x) / x, in s² and x², and cos(x).
_LOGARITHM = tuple(_single(2 / power) for power in (9, 7, 5, 3, 1))
_SINE = tuple(_single((-1) ** n / math.factorial(2 * n + 1)) for n in range(4, -1, -1))
_COSINE = tuple(_single((-1) ** n / math.factorial(2 * n)) for n in range(4, -1, -1))
_ROOT_HALF = int(_single(math.sqrt(0.5)).view(_word))
_MANTISSA = 23  # bits of a single


class Normals:
    """One random stream."""

    def __init__(self, key: Sequence[int]) -> None:
        seed = hashlib.shake_256(",".join(map(str, key)).encode()).digest(4 * 8 * GENERATORS)
        self._state = np.frombuffer(seed, "<u8").astype(np.uint64)
        self._spare: Singles = np.zeros(0, np.float32)  # drawn, but not yet given out

    def fill(self, out: Singles) -> Singles:
        """Single precision halves the memory traffic, and still resolves a ten-millionth."""
        flat = out.reshape(-1)
        given = min(len(flat), len(self._spare))
        flat[:given], self._spare = self._spare[:given], self._spare[given:]
        _fill(self._state, flat[given:])
        if rest := (len(flat) - given) % STRETCH:
            _fill(self._state, last := np.empty(STRETCH, np.float32))
            flat[-rest:], self._spare = last[:rest], last[rest:]
        return out

    def scaled(self, mean: Floats, std: Floats, samples: int) -> Floats:
        """(len(mean), samples)."""
        out = np.empty((len(mean), samples))
        _scale(self.fill(np.empty(out.shape, np.float32)), mean, std, out)
        return out


@kernel
def _scale(draws: Singles, mean: Floats, std: Floats, out: Floats) -> None:
    for row in range(len(out)):
        offset, scale = mean[row], std[row]
        for sample in range(out.shape[1]):
            out[row, sample] = offset + scale * draws[row, sample]


@kernel_as_written
def _fill(state: Keys, out: Singles) -> None:
    """As many whole stretches as fit. Each stage is a loop of its own, to keep it in registers."""
    for first in range(0, len(out) - STRETCH + 1, STRETCH):
        for start in range(first, first + STRETCH, STEPS * ROUND):
            _draw_bits(state, out[start:])
        for start in range(first, first + STRETCH, ROUND):
            own = out[start:]
            for lane in range(GENERATORS):
                own[lane] = _squared_radius(own[lane])
        for start in range(first, first + STRETCH, ROUND):
            own = out[start:]
            for lane in range(GENERATORS):
                radius = _single(np.sqrt(own[lane]))  # here it overlaps with other work
                cosine, sine = _direction(_single(own[GENERATORS + lane]).view(_word))
                own[lane], own[GENERATORS + lane] = radius * cosine, radius * sine


@inlined_as_written
def _draw_bits(state: Keys, out: Singles) -> None:
    """Each round gets a uniform draw from each generator, and then 24 more bits from each."""
    for lane in range(GENERATORS):
        a, b = state[lane], state[GENERATORS + lane]
        c, counter = state[2 * GENERATORS + lane], state[3 * GENERATORS + lane]
        for step in range(STEPS):
            bits, counter = a + b + counter, counter + np.uint64(1)
            a, b = b ^ (b >> np.uint64(11)), c + (c << np.uint64(3))
            c = ((c << np.uint64(24)) | (c >> np.uint64(40))) + bits
            out[step * ROUND + lane] = _uniform(bits)
            out[step * ROUND + GENERATORS + lane] = _word(bits >> np.uint64(40)).view(_single)
        state[lane], state[GENERATORS + lane] = a, b
        state[2 * GENERATORS + lane], state[3 * GENERATORS + lane] = c, counter


@inlined_as_written
def _uniform(bits: np.uint64) -> np.float32:
    """In (0, 1], from the low 40 bits, which become the mantissa of a double between 1 and 2."""
    mantissa = (bits << np.uint64(24)) >> np.uint64(12)
    return _single(np.uint64(mantissa | np.uint64(1023 << 52)).view(np.float64) - (1 - 2.0**-41))


@inlined_as_written
def _series(terms: tuple[np.float32, ...], x: np.float32) -> np.float32:
    return (((terms[0] * x + terms[1]) * x + terms[2]) * x + terms[3]) * x + terms[4]


@inlined_as_written
def _squared_radius(uniform: np.float32) -> np.float32:
    """With the uniform draw as 2^exponent times a number near 1."""
    word = _single(uniform).view(_word)
    exponent = _word(_word(word - _ROOT_HALF) >> _MANTISSA)
    near_one = _word(word - (exponent << _MANTISSA)).view(_single)
    s = (near_one - _single(1)) / (near_one + _single(1))
    logarithm = _single(exponent) * _single(math.log(2)) + s * _series(_LOGARITHM, s * s)
    return _single(_single(-2) * logarithm)


@inlined_as_written
def _direction(bits: np.int32) -> tuple[np.float32, np.float32]:
    """From 24 bits: 22 give an angle within 45° of an axis, and two choose the axis."""
    angle = (_single(_word(bits >> 2)) - _single(2**21 - 0.5)) * _single(math.pi / 2**23)
    cosine, sine = _series(_COSINE, angle * angle), angle * _series(_SINE, angle * angle)
    cosine = -cosine if bits & 1 else cosine
    return (sine, cosine) if bits & 2 else (cosine, sine)
