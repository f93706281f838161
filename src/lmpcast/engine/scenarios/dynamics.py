"""One step of the conditional model, shared by the learner and the sampler.

    x[t] - x[t-1] = coefficients · causes + scale * innovation

The causes are, in order: the forecast's change; the last forecast error; a bias; the usual change
of the series, and of its forecast, at this time of day; the last surprise; recent surprises; the
forecast's revision; and its jitter. A surprise is what the other causes did not explain. The scale
is a mean absolute residual: the usual one at this time of day, narrowed near the series' bounds,
times the present volatility.

The revision is the part of the forecast's change that comes from a newer issue taking over. The
jitter is the rest of that change, less the mean of the changes before and after it. In a rolling
forecast both say little. Left in, they would teach the model to distrust the forecast's true ramps.

Arrays are (series,) in the learner and (samples, series) in the sampler. Variables are MW.
"""

import math
from dataclasses import dataclass

import numpy as np

from lmpcast.engine.arrays import Floats

HOUR, DAY = 3600, 86_400
CAUSES = 9
TRUST, REVERSION, LAST_SURPRISE, RECENT_SURPRISES, REVISION = 0, 1, 5, 6, 7  # places among them
NORMAL_MEAN_SIZE = math.sqrt(2 / math.pi)  # the mean absolute value of a standard normal

STATED_ERROR_SECONDS = 3 * HOUR  # how long an error is taken to last, until telemetry says
DRIFT_SECONDS = 1800
FAST_SECONDS, SLOW_SECONDS = 600, 3 * HOUR
FAST_SHARE, SLOW_SHARE = 0.65, 0.25  # of volatility; the rest pulls it back to the usual
MOST_VOLATILITY = 30.0  # heavy tails feed back into the scale, and must not run away
LEAST_LIGHT_MW = 0.5
LEAST_SIZE_MW = 1e-3
ROOM_AT_A_BOUND = 0.075  # of that in mid-range


@dataclass(frozen=True, eq=False)
class Motion:
    """Where each series was at the end of an interval, and how it was moving."""

    value: Floats  # NaN where there is no recent reading
    forecast: Floats
    surprise: Floats
    drift: Floats  # the recent mean surprise
    fast: Floats  # recent residuals, as multiples of the usual
    slow: Floats
    forecast_change: Floats  # without its revision; NaN if it is not known

    @property
    def volatility(self) -> Floats:
        return FAST_SHARE * self.fast + SLOW_SHARE * self.slow + (1 - FAST_SHARE - SLOW_SHARE)


@dataclass(frozen=True, eq=False)
class Step:
    """What is known of an interval before it happens. Arrays are (series,)."""

    seconds: int
    forecast: Floats
    revision: Floats | float
    next_change: Floats | float  # of the forecast, without its revision; NaN if it is not known
    lower: Floats
    upper: Floats
    rating: Floats
    fade: Floats  # the most of the last value that may remain in the dark, as a share
    coefficients: Floats  # (CAUSES, series)
    usual_change: Floats
    usual_forecast_change: Floats
    usual_size: Floats  # of a residual
    bias_unit: Floats  # MW, so that the bias's coefficient has no unit

    def causes(self, motion: Motion, room: Floats) -> tuple[Floats, ...]:
        carried, change = np.sqrt(room), self._change(motion)
        return (
            change,
            motion.forecast - motion.value,
            self.bias_unit,
            self.usual_change,
            self.usual_forecast_change,
            motion.surprise * carried,
            motion.drift * carried,
            self.revision + np.zeros_like(self.forecast),
            np.nan_to_num(change - (motion.forecast_change + self.next_change) / 2),
        )

    def changes(self, causes: tuple[Floats, ...]) -> tuple[Floats, Floats]:
        """The expected change: from the steady causes, and from all."""
        terms = [c * cause for c, cause in zip(self.coefficients, causes, strict=True)]
        steady = sum(terms[1:LAST_SURPRISE] + terms[REVISION:], terms[TRUST])
        return steady, sum(terms[LAST_SURPRISE:REVISION], steady)

    def room(self, value: Floats) -> Floats:
        """A wind farm varies most, and keeps going longest, where its power curve is steepest."""
        is_bounded = np.isfinite(self.rating - self.lower)
        off_centre = 2 * value / np.where(is_bounded, self.rating, np.inf) - is_bounded
        return np.asarray(1 - (1 - ROOM_AT_A_BOUND) * np.minimum(off_centre**2, 1))

    def variance(self, motion: Motion) -> Floats:
        """Of the residual, were it normal."""
        room = np.nan_to_num(self.room(motion.value), nan=1.0)
        return (self.usual_size * room * motion.volatility / NORMAL_MEAN_SIZE) ** 2

    def ceiling(self, value: Floats) -> Floats:
        """A plant that runs past its forecast sunset fades out, or a shortage would be foretold."""
        fading = self.fade * value
        return np.maximum(self.upper, np.where(fading > LEAST_LIGHT_MW, fading, 0.0))

    def moved(self, motion: Motion, value: Floats, surprise: Floats, size: Floats) -> Motion:
        """`size` is the absolute residual, as a multiple of the usual."""
        size = np.minimum(size, MOST_VOLATILITY)
        return Motion(
            value,
            self.forecast,
            surprise,
            motion.drift + rate(self.seconds, DRIFT_SECONDS) * (surprise - motion.drift),
            motion.fast + rate(self.seconds, FAST_SECONDS) * (size - motion.fast),
            motion.slow + rate(self.seconds, SLOW_SECONDS) * (size - motion.slow),
            self._change(motion),
        )

    def _change(self, motion: Motion) -> Floats:
        return self.forecast - motion.forecast - self.revision


def less_steps(residual: Floats, steps: Floats | float) -> Floats:
    """A lost block of load says nothing of how the rest moves. Steps never add to a residual."""
    return np.clip(residual - steps, np.minimum(residual, 0), np.maximum(residual, 0))


def rate(seconds: float, lasting: float) -> float:
    """The share of a memory that fades in one step."""
    return -math.expm1(-seconds / lasting)


def stated_persistence(seconds: int) -> float:
    return 1 - rate(seconds, STATED_ERROR_SECONDS)
