"""What the loads and renewables really do: a continuous random process around their forecast.

A series' error, in units of its std, is an Ornstein-Uhlenbeck process. It is drawn at each
boundary, and a Brownian bridge joins one boundary to the next. Every draw is keyed by its time, so
two grids with one seed see the same loads, wherever each of them started.
"""

import math
from dataclasses import dataclass

import numpy as np

from lmpcast.core.settings.setup import Setup
from lmpcast.engine.arrays import Floats
from lmpcast.engine.scenarios.series import bounds

_PERSISTENCE_SECONDS = 3 * 3600  # an error fades to 1/e in this time
_MEMORY_SECONDS = 8 * _PERSISTENCE_SECONDS  # and to nothing that a meter would show in this
_LEAST_WANDER = 0.001  # of the mean: even a load that is forecast with no doubt is never still
# These are the purposes of the random streams.
_ERRORS, _BUS_NOISE, _BRIDGES, METERS, FLOW_METERS, REACTANCES, SHARES = range(7)


def normals(seed: int, purpose: int, time: float, *shape: int) -> Floats:
    return np.random.default_rng([seed, purpose, round(1000 * time) % 2**64]).normal(size=shape)


@dataclass(frozen=True, eq=False)
class Boundary:
    """The loads and renewables at the end of an interval, in MW."""

    time: int
    series: Floats  # the total of each one's buses, or its unit's available capacity
    net_load: Floats  # (buses,) without the shunts
    error: Floats  # (series,) in units of the std
    wander: Floats  # (series,) the std of an interval's random walk


class NetLoad:
    def __init__(self, setup: Setup, seed: int) -> None:
        self._series, self._seed, self._step = setup.series, seed, setup.settings.interval_seconds
        self._carried = math.exp(-self._step / _PERSISTENCE_SECONDS)
        self._renewed = math.sqrt(1 - self._carried**2)
        self.is_load = np.array([one.kind == "load" for one in self._series])
        is_placed = np.array([one.place is not None for one in self._series])
        self.sign = np.where(self.is_load, 1.0, -1.0) * is_placed  # of each series in the net load

        # A site is one series at one bus. A unit's capacity is one site, which adds no load.
        buses = setup.market.case.buses
        self._fixed = np.where(buses.in_service, buses.load, 0.0)
        sites = []
        for row, one in enumerate(self._series):
            shares = one.place.shares if one.place else np.ones(1)
            sites += [(row, bus, shares[bus], one.bus_noise) for bus in np.flatnonzero(shares)]
            if one.place and one.kind == "load":
                self._fixed[one.place.covers] = 0.0
        self._row, self._bus, self._share, self._noise = map(np.array, zip(*sites, strict=True))

    def first(self, time: int, forecast: Floats) -> Boundary:
        """`forecast` is the series' means and stds at that time."""
        long_ago = time - _MEMORY_SECONDS
        error = normals(self._seed, _ERRORS, long_ago, len(self._series))
        for past in range(long_ago + self._step, time + 1, self._step):
            error = self._next_error(error, past)
        return self._boundary(time, forecast, error)

    def after(self, last: Boundary, forecast: Floats) -> Boundary:
        time = last.time + self._step
        return self._boundary(time, forecast, self._next_error(last.error, time))

    def between(self, start: Boundary, end: Boundary) -> Floats:
        """(seconds, series) MW at each whole second, with both boundaries."""
        steps = normals(self._seed, _BRIDGES, end.time, self._step, len(self._series))
        walk = np.vstack([np.zeros(len(self._series)), steps.cumsum(axis=0)]) / self._step**0.5
        bridge = walk - np.linspace(0.0, walk[-1], len(walk))
        line = np.linspace(start.series, end.series, len(walk))
        path = line + bridge * np.linspace(start.wander, end.wander, len(walk))
        limits = bounds(self._series, start.series, start.wander)
        return np.asarray(path.clip(limits.lower, limits.rating))

    def at_buses(self, series: Floats) -> Floats:
        """Return the (buses,) MW of net load that these MW of each series add."""
        sites = self._share * (self.sign * series)[self._row]
        return np.bincount(self._bus, sites, len(self._fixed)).astype(float)

    def _next_error(self, error: Floats, time: int) -> Floats:
        news = normals(self._seed, _ERRORS, time, len(error))
        return self._carried * error + self._renewed * news

    def _boundary(self, time: int, forecast: Floats, error: Floats) -> Boundary:
        (mean, std), row = forecast, self._row
        lower, upper, _ = bounds(self._series, mean, std)
        noise = self._noise * mean[row] * normals(self._seed, _BUS_NOISE, time, len(row))
        sites = self._share * ((mean + std * error)[row] + noise).clip(lower[row], upper[row])
        net_load = self._fixed.copy()
        np.add.at(net_load, self._bus, self.sign[row] * sites)
        wander = np.hypot(self._renewed * std, _LEAST_WANDER * mean) * (upper > 0)
        return Boundary(time, np.bincount(row, sites).astype(float), net_load, error, wander)
