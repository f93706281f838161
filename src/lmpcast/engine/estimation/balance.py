"""The output beyond the load that the market file does not explain, such as unmodelled losses."""

import numpy as np

from lmpcast.engine.arrays import Floats
from lmpcast.engine.estimation.fit import SURE

KEPT = 72  # intervals
# Standard deviations, as shares of the load.
_DOUBT, _DRIFT, _USUAL_NOISE, _LEAST_NOISE = 0.02, 2e-4, 0.002, 1e-4
_MEDIAN_STEP = 0.954  # of the difference of two standard normals
_LEAST_STEPS, _MOST_ODD = 3, 2


def usual_balance(shares: Floats) -> Floats:
    """Filter each island's (intervals, islands) shares. Noisy meters make the memory longer."""
    steps = np.abs(np.diff(shares, axis=0))
    if len(steps) < _LEAST_STEPS:
        steps = np.vstack([steps, np.full((1, shares.shape[1]), _USUAL_NOISE)])
    noise = (np.median(steps, axis=0) / _MEDIAN_STEP).clip(_LEAST_NOISE) ** 2
    level, variance, odd = 0 * noise, np.full(len(noise), _DOUBT**2), 0 * noise
    for share in shares:
        variance += _DRIFT**2
        miss = share - level
        odd = (odd + 1) * (miss**2 > SURE**2 * (variance + noise))
        # A jump is passed over until it has lasted, and is then taken whole.
        variance = np.where(odd > _MOST_ODD, variance + miss**2, variance)
        gain = variance / (variance + noise) * ((odd == 0) | (odd > _MOST_ODD))
        level, variance = level + gain * miss, (1 - gain) * variance
    return np.asarray(level)
