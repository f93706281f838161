"""A batch of net loads, in the few terms that make them up."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from lmpcast.engine.arrays import Bools, Floats, Ints, Singles
from lmpcast.engine.grid.product import add_product


@dataclass(frozen=True, eq=False)
class LoadMap:
    """net load = fixed + shares · series, plus a scaled deviation at each noisy bus."""

    fixed: Floats  # (buses,) MW, without the shunts
    shares: sp.csr_array  # (buses, series), negative for renewables
    noisy: Ints  # buses
    curtailable: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # generators
    capacity_series: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # one for each

    @property
    def loaded(self) -> Bools:
        return np.asarray((self.fixed != 0) | (abs(self.shares).sum(axis=1) > 0))


@dataclass(frozen=True, eq=False)
class Loads:
    map: LoadMap
    series: Floats  # (series, samples) MW
    scale: Floats  # (noisy buses,)
    deviation: Floats | Singles  # (noisy buses, samples)

    @property
    def samples(self) -> int:
        return int(self.series.shape[1])

    @property
    def available(self) -> Floats:
        """(curtailable generators, samples) MW."""
        return np.maximum(self.series[self.map.capacity_series], 0.0)

    def take(self, samples: Ints) -> "Loads":
        series, deviation = self.series.take(samples, 1), self.deviation.take(samples, 1)
        return Loads(self.map, series, self.scale, deviation)

    def at_buses(self) -> Floats:
        """(buses, samples) MW."""
        loads: Floats = self.map.fixed[:, None] + self.map.shares @ self.series
        loads[self.map.noisy] += self.scale[:, None] * self.deviation
        return loads


class Projection:
    """Weighted sums of the net load, without forming it bus by bus."""

    def __init__(self, load_map: LoadMap, weigh: Callable[[sp.csr_array], Floats]) -> None:
        """`weigh` turns (buses, cases) MW into (sums, cases)."""
        buses, series = load_map.shares.shape
        noisy = sp.eye_array(buses, format="csc")[:, load_map.noisy]
        fixed = sp.csr_array(load_map.fixed[:, None])
        sums = weigh(sp.hstack([fixed, load_map.shares, noisy], format="csr"))
        self.fixed: Floats = sums[:, 0].copy()
        self.series: Floats = sums[:, 1 : 1 + series].copy()
        self.noisy: Floats = sums[:, 1 + series :].copy()

    def of(self, loads: Loads, sums: Ints | slice, less: Floats) -> Floats:
        """(sums, samples) MW."""
        total = np.repeat((self.fixed[sums] - less)[:, None], loads.samples, axis=1)
        add_product(total, self.series[sums], loads.series)
        if len(loads.scale):
            add_product(total, self.noisy[sums] * loads.scale, loads.deviation)
        return total
