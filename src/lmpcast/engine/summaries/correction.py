"""Corrects each sample's prices for the model's own error. Its dispatch stays as it is.

An LMP is a sum of row prices times factors. The correction scales those row prices and adds rows
of its own, so corrected prices are summarised as any others are.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.sparse as sp

from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.grid.case import Case
from lmpcast.engine.grid.interpolation import Interpolation
from lmpcast.engine.market.dispatcher import Dispatched
from lmpcast.engine.market.merit_order import MeritOrder
from lmpcast.engine.price_error.paths import ErrorPaths
from lmpcast.engine.summaries.request import Hub


@dataclass(frozen=True, eq=False)
class Correction:
    """Of a whole run. With no paths, prices are only held within the floor and the cap."""

    floor: float
    cap: float
    points: tuple[int, ...] = ()  # places among the buses, and then the hubs
    paths: ErrorPaths | None = None


class IntervalCorrection:
    def __init__(
        self,
        paths: ErrorPaths,
        interval: int,
        points: tuple[int, ...],
        case: Case,
        hubs: tuple[Hub, ...],
    ) -> None:
        self._to_buses = _interpolation(case, hubs, points)
        numbers = [one[interval] for one in (paths.gain, paths.shortfall, paths.is_replaced)]
        self._by_path = np.concatenate([numbers, paths.amounts[interval]])
        self._has_shortfall, self._replaces = numbers[1].any(), numbers[2].any()
        self._patterns = self._to_buses(paths.patterns[interval])

    def factors(self, by_bus: Floats) -> Floats:
        """The (rows, buses) factors, followed by those of the added rows."""
        parts = [by_bus, self._patterns, np.ones((1, by_bus.shape[1]))]
        if self._replaces:
            at_points = np.ascontiguousarray((self._to_buses.points @ by_bus.T).T)
            parts.append(np.ascontiguousarray(self._to_buses(at_points)))
        return np.concatenate(parts)

    def row_prices(self, prices: Floats, samples: Ints, done: Dispatched) -> Floats:
        """Likewise for the (rows, samples) prices of these places in a batch."""
        own = self._by_path  # samples take the error's paths in turn
        if not len(samples) == samples[-1] + 1 == own.shape[1]:
            own = own.take(samples % own.shape[1], 1)
        (gain, shortfall, is_replaced), rise = own[:3], np.zeros(len(samples))
        if self._has_shortfall:
            order = MeritOrder.of(done.view.model, done.batch.loads.map)
            rise = order.rise(order.output(done.variables), shortfall)
        parts = [prices * gain, own[3:], rise[None]]
        if self._replaces:
            parts.append(prices * -is_replaced)
        return np.concatenate(parts)


@lru_cache(maxsize=8)
def _interpolation(case: Case, hubs: tuple[Hub, ...], points: tuple[int, ...]) -> Interpolation:
    return Interpolation(case, location_weights(case, hubs)[list(points)])


@lru_cache(maxsize=8)
def location_weights(case: Case, hubs: tuple[Hub, ...]) -> sp.csr_array:
    """Return the weight of each bus's price in that of each bus and then each hub."""
    buses = len(case.buses.number)
    by_hub = hub_weights(hubs, buses) * case.buses.in_service
    by_hub /= by_hub.sum(axis=1, keepdims=True).clip(np.finfo(float).tiny)
    return sp.csr_array(sp.vstack([sp.eye_array(buses), sp.csr_array(by_hub)]))


@lru_cache(maxsize=8)
def hub_weights(hubs: tuple[Hub, ...], buses: int) -> Floats:
    """Return the (hubs, buses) weights, which callers share."""
    weights = np.zeros((len(hubs), buses))
    for row, hub in zip(weights, hubs, strict=True):
        np.add.at(row, list(hub.buses), hub.weights)
    weights.flags.writeable = False
    return weights
