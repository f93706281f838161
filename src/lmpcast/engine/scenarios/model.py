"""What the Monte Carlo loop needs of a net-load model."""

from collections.abc import Iterator
from typing import Protocol

from lmpcast.engine.grid.loads import LoadMap, Loads


class NetLoadModel(Protocol):
    @property
    def intervals(self) -> int: ...

    @property
    def load_map(self) -> LoadMap: ...

    def mean_path(self) -> Iterator[Loads]:
        """One sample for each interval."""

    def paths(self, batch: int, samples: int) -> Iterator[Loads]:
        """A batch's loads for each interval: the same whenever it is asked for again."""
