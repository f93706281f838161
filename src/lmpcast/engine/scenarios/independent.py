"""The paper's model: each series and interval is an independent normal draw."""

from collections.abc import Iterator, Sequence

import numpy as np

from lmpcast.engine.arrays import Floats
from lmpcast.engine.errors import InputError
from lmpcast.engine.grid.case import Case
from lmpcast.engine.scenarios.model import NetLoadModel
from lmpcast.engine.scenarios.normals import Normals
from lmpcast.engine.scenarios.scans import Estimate, InProgress
from lmpcast.engine.scenarios.series import Outlook, Series


class IndependentModel(NetLoadModel):
    def __init__(
        self,
        case: Case,
        series: Sequence[Series],
        outlook: Outlook,
        seed: int,
        in_progress: InProgress | None = None,
    ) -> None:
        super().__init__(case, series, outlook.starts, seed)
        for name, values in (("mean", outlook.mean), ("std", outlook.std)):
            if values.shape != (self.intervals, len(series)) or not np.isfinite(values).all():
                raise InputError(
                    f"the outlook's {name} must be {self.intervals} intervals by "
                    f"{len(series)} series of finite MW"
                )
        self._mean, self._std = outlook.mean.astype(float, "C"), outlook.std.astype(float, "C")
        if in_progress is not None:
            end = in_progress.end_near(Estimate(self._mean[0], self._std[0] ** 2))
            scanned = np.isfinite(end.mean)
            self._mean[0, scanned] = end.mean[scanned]
            self._std[0] = np.fmin(self._std[0], np.sqrt(end.variance))

    def expected(self) -> Floats:
        return self._mean

    def series_paths(self, batch: int, samples: int) -> Iterator[Floats]:
        for start, mean, std in zip(self.starts, self._mean, self._std, strict=True):
            yield Normals(self.stream(batch, start)).scaled(mean, std, samples)
