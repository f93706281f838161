"""Keeps one interval's samples of the watched items."""

from collections.abc import Sequence

import numpy as np

from lmpcast.engine.arrays import Floats
from lmpcast.engine.forecast.results import Joint, Shape
from lmpcast.engine.forecast.shapes import Samples, joint_of, shape_of
from lmpcast.engine.forecast.sketch import Sketch

MOST_SAMPLES = 10_000  # behind a shape; spreads' statistics use all


class Watch:
    """Items of one kind, and pairs of them."""

    def __init__(
        self,
        items: Sequence[int],
        pairs: Sequence[tuple[int, int]],
        quantile_levels: tuple[float, ...],
    ) -> None:
        self.items = np.unique([*items, *(item for pair in pairs for item in pair)]).astype(
            np.int64
        )
        self._pairs = pairs
        self._places = np.searchsorted(self.items, np.reshape(pairs, (-1, 2))).T
        self._spreads = Sketch(len(pairs), quantile_levels)
        self._batches: list[Floats] = []
        self._room = MOST_SAMPLES

    def add(self, values: Floats) -> None:
        """(items, samples), in the order of `items`."""
        if self._room > 0:
            self._batches.append(values[:, : self._room].copy())
            self._room -= values.shape[1]
        if self._pairs:
            self._spreads.add(values[self._places[0]] - values[self._places[1]])

    def finish(self) -> tuple[dict[int, Shape], tuple[Joint, ...]]:
        if not len(self.items):
            return {}, ()
        samples = [Samples(values) for values in np.concatenate(self._batches, axis=1)]
        joints = []
        for place, pair in enumerate(self._pairs):
            spread = self._spreads.whole(slice(place, place + 1))
            first, second = (samples[side] for side in self._places[:, place])
            joints.append(joint_of(pair, first, second, spread))
        return dict(zip(self.items.tolist(), map(shape_of, samples), strict=True)), tuple(joints)
