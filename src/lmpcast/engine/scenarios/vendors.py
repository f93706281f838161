"""Forecasts as vendors send them, reduced to a mean and a standard deviation for each interval."""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from lmpcast.engine.arrays import Floats
from lmpcast.engine.errors import InputError
from lmpcast.engine.scenarios.series import Series

# For a forecast with no spread: typical day-ahead errors, which telemetry soon overrules.
LOAD_STD_SHARE, RENEWABLE_STD_SHARE = 0.02, 0.15


def assumed_std(series: Series, mean: Floats) -> Floats:
    """A share of the mean; or of the rating for wind, which may blow when none was forecast."""
    if series.kind == "load":
        return LOAD_STD_SHARE * np.abs(mean)
    if series.solar or math.isinf(series.maximum):
        return RENEWABLE_STD_SHARE * np.abs(mean)
    return np.full(len(mean), RENEWABLE_STD_SHARE * series.maximum)


def from_members(members: Floats) -> tuple[Floats, Floats]:
    """`members` is (members, steps)."""
    if len(members) < 2:
        raise InputError("an ensemble needs at least two members")
    return members.mean(axis=0), members.std(axis=0, ddof=1)


def from_quantiles(levels: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The moments of the distribution that has these quantiles and is normal piece by piece.

    `values` is (levels, steps). Between and beyond the levels, the value is linear in the normal
    score. So a normal distribution's quantiles give its moments exactly, and a skew counts.
    """
    if not ((levels > 0) & (levels < 1)).all():
        raise InputError("quantile levels lie between 0 and 1, such as 0.9")
    order = np.argsort(levels)
    score, values = ndtri(levels[order]), values[order]
    if len(levels) < 2 or not np.diff(score).all():
        raise InputError("quantiles need at least two levels, all different")
    if len(crossed := np.argwhere(np.diff(values, axis=0) < 0)):
        low, high = levels[order][crossed[0, 0] :][:2]
        raise InputError(f"in step {crossed[0, 1] + 1}, quantile {high:g} is below {low:g}")
    slope = np.diff(values, axis=0) / np.diff(score)[:, None]
    offset = values[:-1] - slope * score[:-1, None]
    inner = score[1:-1]
    density = np.exp(-(inner**2) / 2) / math.sqrt(2 * math.pi)
    # The integrals of 1, z and z² against the normal density, over each piece.
    mass = np.diff(ndtr(inner), prepend=0, append=1)
    first = -np.diff(density, prepend=0, append=0)
    second = mass - np.diff(inner * density, prepend=0, append=0)
    mean = mass @ offset + first @ slope
    offset = offset - mean
    variance = mass @ offset**2 + first @ (2 * offset * slope) + second @ slope**2
    return mean, np.sqrt(np.maximum(variance, 0))


def by_interval(series: Series, mean: Floats, std: Floats | None, hold: int) -> Floats:
    """(intervals, 3): the mean and the std, held for `hold` intervals a step, and the smooth mean.

    That runs straight between the steps' midpoints, and level before the first and after the last.
    """
    std = assumed_std(series, mean) if std is None else std
    midpoints = (np.arange(len(mean) * hold) + 0.5) / hold
    smooth = np.interp(midpoints, np.arange(len(mean)) + 0.5, mean)
    return np.column_stack([mean.repeat(hold), std.repeat(hold), smooth])
