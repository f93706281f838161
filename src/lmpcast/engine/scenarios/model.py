"""What every net-load model shares: placing its series on the grid, bus noise and failures."""

import copy
import functools
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from lmpcast.engine.arrays import Bools, Floats
from lmpcast.engine.errors import InputError
from lmpcast.engine.grid.case import Case
from lmpcast.engine.grid.loads import LoadMap, Loads
from lmpcast.engine.scenarios.adjustment import Adjustment
from lmpcast.engine.scenarios.normals import Normals
from lmpcast.engine.scenarios.series import Series

BUS_NOISE, FAILURES, OFFSETS = 1001, 1002, 1003  # purposes of random streams


class Risk(Protocol):
    @property
    def probability(self) -> float: ...


class NetLoadModel(ABC):
    def __init__(
        self, case: Case, series: Sequence[Series], starts: Sequence[int], seed: int
    ) -> None:
        self.starts, self.intervals, self._seed = tuple(starts), len(starts), seed
        self._placed = case, tuple(series)
        self.load_map, self._variance = place(*self._placed)

    def adjusted(self, adjustment: Adjustment | None) -> "NetLoadModel":
        """Return the same series on the grid as it is measured."""
        if adjustment is None:
            return self
        model = copy.copy(self)
        model.load_map = _adjusted(*self._placed, adjustment)
        return model

    @abstractmethod
    def expected(self) -> Floats:
        """(intervals, series) MW."""

    @abstractmethod
    def series_paths(self, batch: int, samples: int) -> Iterator[Floats]:
        """(series, samples) MW for each interval: the same whenever it is asked for again."""

    def stream(self, batch: int, start: int, purpose: int = 0) -> list[int]:
        """Keyed by the interval's time, so that successive runs differ by news alone."""
        return [self._seed % 2**64, batch, start % 2**64, purpose]

    def mean_path(self) -> Iterator[Loads]:
        noisy = len(self.load_map.noisy)
        for mean in self.expected():
            series = np.array(mean[:, None], float)
            yield Loads(self.load_map, series, np.zeros(noisy), np.zeros((noisy, 1), np.float32))

    def paths(self, batch: int, samples: int, first: int = 0) -> Iterator[Loads]:
        """One batch, from interval `first` on. Each `Loads` lasts until the next is drawn."""
        deviation = np.empty((len(self.load_map.noisy), samples), np.float32)
        scales = np.sqrt(self._variance @ (self.expected() ** 2).T).T.copy()
        values = self.series_paths(batch, samples), self._amounts(batch, samples)
        drawn = zip(self.starts, scales, *values, strict=True)
        for start, scale, series, amounts in islice(drawn, first, None):
            if len(scale):
                Normals(self.stream(batch, start, BUS_NOISE)).fill(deviation)
            yield Loads(self.load_map, series, scale, deviation, amounts)

    def _amounts(self, batch: int, samples: int) -> Iterator[Floats | None]:
        """Yield each interval's amounts of the offsets' patterns."""
        offsets, amounts = self.load_map.offsets, None
        for start in self.starts:
            if offsets and offsets.count:
                ones = np.ones(offsets.count)
                drawn = Normals(self.stream(batch, start, OFFSETS)).scaled(0 * ones, ones, samples)
                if amounts is not None:
                    drawn[: offsets.errors.shape[1]] = 0.0
                amounts = drawn if amounts is None else amounts + drawn
            yield amounts

    def trips(self, batch: int, samples: int, failures: Sequence[Risk]) -> Iterator[Bools]:
        """(failures, samples) for each interval: what trips then, if it is in service."""
        odds = np.array([failure.probability for failure in failures], float)[:, None]
        for start in self.starts:
            if not len(failures):
                yield np.zeros((0, samples), bool)
                continue
            random = np.random.Generator(np.random.SFC64(self.stream(batch, start, FAILURES)))
            yield random.random((len(failures), samples)) < odds

    # The first batch of a given size, in the form that `simulate` takes.

    def bus_loads(self, count: int) -> Floats:
        """(samples, intervals, buses) MW, without the shunts."""
        return np.stack([loads.at_buses().T for loads in self.paths(0, count)], axis=1)

    def availability(self, count: int) -> dict[int, Floats]:
        """(samples, intervals) MW for each curtailable generator."""
        available = np.stack([loads.available for loads in self.paths(0, count)], axis=2)
        return dict(zip(self.load_map.curtailable.tolist(), available, strict=True))

    def failed(self, count: int, failures: Sequence[Risk]) -> Bools:
        """(samples, intervals, failures), with everything in service throughout."""
        trips = np.stack([tripped.T for tripped in self.trips(0, count, failures)], axis=1)
        return np.asarray(np.logical_or.accumulate(trips, axis=1))


@functools.lru_cache(maxsize=4)
def _adjusted(case: Case, series: tuple[Series, ...], adjustment: Adjustment) -> LoadMap:
    is_load = np.array([one.kind == "load" for one in series])
    return adjustment.applied(place(case, series)[0], is_load)


@functools.lru_cache(maxsize=16)
def place(case: Case, series: tuple[Series, ...]) -> tuple[LoadMap, sp.csr_array]:
    """With the noisy buses' variance per squared MW of each series' mean.

    Successive runs get the very same map, and so find all that was derived from it.
    """
    shares, covered = np.zeros((len(series), len(case.buses.load))), ~case.buses.in_service
    for row, one in zip(shares, series, strict=True):
        if (one.place is None) == (one.generator is None):
            raise InputError(f"series {one.name!r} needs either a place or a generator")
        if one.place is not None:
            row[:] = one.place.shares * (1 if one.kind == "load" else -1)
            covered = covered | (one.place.covers & (one.kind == "load"))
    by_bus = sp.csr_array(shares.T)
    variance = sp.csr_array(by_bus * np.array([one.bus_noise for one in series], float)) ** 2
    noisy = np.flatnonzero(variance.sum(axis=1)).astype(np.int64)
    owned = [(one.generator, at) for at, one in enumerate(series) if one.generator is not None]
    units, capacities = np.array(owned, np.int64).reshape(-1, 2).T.copy()
    if len(np.unique(units)) < len(units):
        raise InputError("a generator can have only one series as its available capacity")
    fixed = np.where(covered, 0.0, case.buses.load)
    return LoadMap(fixed, by_bus, noisy, units, capacities), variance[noisy]
