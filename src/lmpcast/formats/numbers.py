"""Numbers as they are published: rounded, so that round-off never shows, and null for NaN."""

import math
from array import array
from typing import Any

import numpy as np

from lmpcast.engine.arrays import Floats

DECIMALS = 6
_LONG = 1000  # numbers: as a list they would take four times the memory


def number(value: float) -> float | None:
    # Adding zero turns -0.0 into 0.0.
    return round(float(value), DECIMALS) + 0.0 if math.isfinite(value) else None


def numbers(values: Floats) -> Any:
    """Nested lists of the array's shape. A long row is an `array`, which encodes as a list."""
    rounded = np.round(values, DECIMALS) + 0.0
    finite = np.isfinite(rounded)
    if finite.all():
        is_long = rounded.ndim == 1 and len(rounded) >= _LONG
        return array("d", rounded.tobytes()) if is_long else rounded.tolist()
    boxed = rounded.astype(object)
    boxed[~finite] = None
    return boxed.tolist()


def level_key(level: float) -> str:
    """A quantile's level as a key: "0.05", "0.5"."""
    return np.format_float_positional(level, trim="-")
