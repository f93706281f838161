"""Where each forecast series sits on the grid."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from lmpcast.engine.arrays import Bools, Floats
from lmpcast.engine.errors import InputError
from lmpcast.engine.grid.case import Case


@dataclass(frozen=True, eq=False)
class Place:
    covers: Bools  # (buses,) a load series replaces the case's load here
    shares: Floats  # (buses,) summing to one

    @classmethod
    def by_load(cls, case: Case, covers: Bools) -> "Place":
        """The chosen buses, in proportion to the case's loads."""
        load = np.where(covers & case.buses.in_service, case.buses.load, 0.0)
        if load.sum() <= 0:
            raise InputError("the case has no load there to share the series by")
        return cls(covers, load / load.sum())

    @classmethod
    def by_weight(cls, case: Case, weights: Mapping[int, float]) -> "Place":
        """The given rows of the bus table, in proportion to their weights."""
        shares = np.zeros(len(case.buses.number))
        shares[list(weights)] = list(weights.values())
        if shares.sum() <= 0:
            raise InputError("the weights must add up to more than zero")
        return cls(np.isin(np.arange(len(shares)), list(weights)), shares / shares.sum())


@dataclass(frozen=True, eq=False)
class Series:
    name: str
    kind: Literal["load", "renewable"]
    place: Place | None  # None for a generator's capacity
    bus_noise: float = 0.0  # independent noise at each bus, as a share of its mean
    generator: int | None = None  # curtailable: the series is this unit's available capacity
    maximum: float = math.inf  # MW
    solar: bool = False  # nothing at all where the forecast is zero


@dataclass(frozen=True, eq=False)
class Outlook:
    """What is expected of each series over a run's intervals."""

    starts: tuple[int, ...]  # seconds since the epoch, which key the random streams
    mean: Floats  # (intervals, series) MW
    std: Floats  # (intervals, series) MW
    # The same mean, but with a longer step's values joined up rather than held.
    smooth: Floats | None = None
    # The part of its change since the interval before that comes from a newer issue taking over.
    revision: Floats | None = None

    @property
    def curve(self) -> Floats:
        return self.mean if self.smooth is None else self.smooth

    @property
    def revised(self) -> Floats:
        return 0 * self.mean if self.revision is None else self.revision


class Bounds(NamedTuple):
    """MW, each shaped like the forecast."""

    lower: Floats
    upper: Floats  # the rating, or zero in the dark
    rating: Floats


def bounds(series: Sequence[Series], mean: Floats, std: Floats) -> Bounds:
    """A load may be net of its own generation, so it has no floor. A renewable is dark where its
    forecast is zero, if it is solar or if the forecast admits no doubt."""
    renewable = np.array([one.kind == "renewable" for one in series])
    solar = np.array([one.solar for one in series])
    dark = renewable & (mean == 0) & (solar | (std == 0))
    lower = np.broadcast_to(np.where(renewable, 0.0, -np.inf), mean.shape)
    rating = np.broadcast_to([one.maximum for one in series], mean.shape)
    return Bounds(lower, np.where(dark, 0.0, rating), rating)
