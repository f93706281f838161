"""The paper's model: each series, noisy bus and interval is an independent normal draw."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse as sp

from lmpcast.engine.arrays import Floats
from lmpcast.engine.errors import InputError
from lmpcast.engine.grid.case import Case
from lmpcast.engine.grid.loads import LoadMap, Loads
from lmpcast.engine.scenarios.normals import Normals
from lmpcast.engine.scenarios.series import Outlook, Series


class IndependentModel:
    def __init__(self, case: Case, series: Sequence[Series], outlook: Outlook, seed: int) -> None:
        self.intervals = len(outlook.starts)
        for name, values in (("mean", outlook.mean), ("std", outlook.std)):
            if values.shape != (self.intervals, len(series)) or not np.isfinite(values).all():
                raise InputError(
                    f"the outlook's {name} must be {self.intervals} intervals by "
                    f"{len(series)} series of finite MW"
                )
        self._outlook, self._seed = outlook, seed
        shares, covered = np.zeros((len(series), len(case.buses.load))), ~case.buses.in_service
        for row, one in zip(shares, series, strict=True):
            row[:] = one.place.shares * (1 if one.kind == "load" else -1)
            covered = covered | (one.place.covers & (one.kind == "load"))
        by_bus = sp.csr_array(shares.T)
        variance = (
            by_bus @ sp.diags_array(np.array([one.bus_noise for one in series], float))
        ) ** 2
        noisy = np.flatnonzero(variance.sum(axis=1)).astype(np.int64)
        self.load_map = LoadMap(np.where(covered, 0.0, case.buses.load), by_bus, noisy)
        self._variance = sp.csr_array(variance)[noisy]  # per squared MW of each series' mean

    def mean_path(self) -> Iterator[Loads]:
        noisy = len(self.load_map.noisy)
        for mean in self._outlook.mean:
            series = np.array(mean[:, None], float)
            yield Loads(self.load_map, series, np.zeros(noisy), np.zeros((noisy, 1), np.float32))

    def paths(self, batch: int, samples: int) -> Iterator[Loads]:
        """One batch, interval by interval. Each `Loads` lasts until the next is drawn.

        Streams are keyed by the interval's time, so successive runs differ by news alone.
        """
        outlook, deviation = (
            self._outlook,
            np.empty((len(self.load_map.noisy), samples), np.float32),
        )
        draws = np.empty((outlook.mean.shape[1], samples), np.float32)
        for start, mean, std in zip(outlook.starts, outlook.mean, outlook.std, strict=True):
            normals = Normals([self._seed % 2**64, batch, start % 2**64])
            series = std[:, None].astype(float) * normals.fill(draws)
            series += mean[:, None]
            normals.fill(deviation)
            yield Loads(self.load_map, series, np.sqrt(self._variance @ mean**2), deviation)

    def bus_loads(self, count: int) -> Floats:
        """The first batch of this size as (samples, intervals, buses) MW, without the shunts."""
        return np.stack([loads.at_buses().T for loads in self.paths(0, count)], axis=1)
