"""How noisy the meters are and how fast the grid drifts, learned from the meters' misses.

A meter's miss is its reading less what the estimate expected. Its change from one interval to the
next shows mostly the meters' noise. A fading sum of those changes shows mostly the drift. Each
kind of noise has a usual size at every meter, and one factor for the grid scales it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from lmpcast.engine.arrays import Floats

KINDS = FLOW_METERS, UNIT_METERS, LOAD_DRIFT, LEAK_DRIFT, LOOP_DRIFT = range(5)
DRIFTS = slice(LOAD_DRIFT, None)
METER_MW, METER_SHARE = 0.4, 0.004  # a meter's usual standard deviation
_FADE = 1 / 8  # of the sum, in each interval
_MEMORY = 144.0  # intervals
_USUAL_WEIGHT = 0.4  # each usual size counts as so many misses that it alone explains
_LARGEST_RATIO = 16.0  # of a squared miss to its expected size, beyond which it counts no more
# Loops keep more, as they also stand for the errors of the shift factors on the moves to come.
_LEAST_FACTORS = np.array([0.01, 0.01, 0.01, 0.01, 0.25])


def meter_variance(mw: Floats) -> Floats:
    return np.asarray((METER_MW + METER_SHARE * np.abs(mw)) ** 2)


@dataclass(frozen=True, eq=False)
class Noise:
    residuals: Floats  # (meters,) what the last estimate left of each reading, or NaN
    sums: Floats  # (meters,) of the misses' changes
    summed: float  # the intervals of drift that a sum holds
    moments: Floats  # (kinds, kinds + 1) the normal equations of the factors

    @classmethod
    def usual(cls, meters: int) -> "Noise":
        return cls(
            np.full(meters, np.nan), np.zeros(meters), 0.0, np.zeros((len(KINDS), len(KINDS) + 1))
        )

    @property
    def factors(self) -> Floats:
        """By kind, these scale the usual variances."""
        gram = self.moments[:, :-1] + _USUAL_WEIGHT * np.eye(len(KINDS))
        root = np.linalg.cholesky(gram)
        target = np.linalg.solve(root, self.moments[:, -1] + _USUAL_WEIGHT)
        return np.asarray(nnls(root.T, target)[0].clip(_LEAST_FACTORS))

    def after(self, misses: Floats, residuals: Floats, usual: Floats, stated: Floats) -> "Noise":
        """Learn from one more interval. A miss is NaN where it tells nothing of the noise.

        `usual` has the (kinds, meters) variances, and `stated` those that are not learned.
        """
        change = misses - self.residuals
        known = np.flatnonzero(np.isfinite(change))
        if not len(known):
            return Noise(residuals, 0 * self.sums, 0.0, self.moments)
        sums, summed = (1 - _FADE) * self.sums, (1 - _FADE) ** 2 * self.summed + 1
        moments, factors = self.moments * (1 - 1 / _MEMORY), self.factors
        usual, stated = usual[:, known], stated[known]
        largest = np.sqrt(_LARGEST_RATIO * 2 * (factors @ usual + stated))
        sums[known] += change[known].clip(-largest, largest)
        # A sum holds the newest reading's noise, a little of each earlier one's, and the first's.
        first = 1 - self.summed * _FADE * (2 - _FADE)
        passing = 1 + _FADE**2 * self.summed + first
        for values, of_meters, of_drift in ((change, 2.0, 1.0), (sums, passing, summed)):
            parts = usual * np.where(np.array(KINDS) < LOAD_DRIFT, of_meters, of_drift)[:, None]
            expected = factors @ parts + of_meters * stated
            ratio = np.minimum(values[known] ** 2 / expected, _LARGEST_RATIO)
            table = np.vstack([parts / expected, ratio - of_meters * stated / expected])
            moments = moments + table[:-1] @ table.T
        return Noise(residuals, sums, summed, moments)
