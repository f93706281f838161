"""The prices to report, each a weighted sum of LMPs: buses, islands' energy components and hubs."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from lmpcast.engine.arrays import Bools, Floats, Ints, Keys
from lmpcast.engine.dictionary.program import random_keys
from lmpcast.engine.market.dispatcher import Dispatched
from lmpcast.engine.market.model import MarketModel, RowView, lmp
from lmpcast.engine.summaries.correction import IntervalCorrection, hub_weights
from lmpcast.engine.summaries.outcome import Outcome
from lmpcast.engine.summaries.request import Hub

ADDED_ROWS = "c0" * 8  # in place of a fingerprint, for the keys of a correction's rows


@dataclass(frozen=True, eq=False)
class Factors:
    values: Floats  # (the view's price slots and then any correction's rows, prices)
    row_keys: Keys
    balances: Ints  # which of the rows are islands' balances
    losses: Floats  # (balances, prices): their part that is not the energy component's


class PriceMap:
    """For the intervals that have this model, whichever lines then fail in a sample."""

    def __init__(
        self,
        model: MarketModel,
        loaded: Bools,
        hubs: Sequence[Hub] = (),
        buses: Sequence[int] | None = None,
    ) -> None:
        self._model, self._loaded = model, loaded
        network, self._priced_buses = model.network, model.priced_buses(loaded)
        self.has_losses = network.has_losses
        self.buses: Ints = np.array(range(network.bus_count) if buses is None else buses, np.int64)
        self.island: Ints = np.where(self._priced_buses, network.island, -1)[self.buses]
        self.energy = slice(len(self.buses), len(self.buses) + network.island_count)
        self.hubs = slice(self.energy.stop, self.energy.stop + len(hubs))

        key = self._priced_buses.tobytes(), self.buses.tobytes(), tuple(hubs)
        self.priced, self._weights = model.topology.derived.get(key, lambda: self._weigh(key[2]))
        self._known: WeakKeyDictionary[RowView, Factors] = WeakKeyDictionary()
        self._correction: IntervalCorrection | None = None
        self.limits: tuple[float, float] | None = None  # the floor and the cap

    def _weigh(self, hubs: tuple[Hub, ...]) -> tuple[Bools, sp.csr_array]:
        """Which prices exist, and their (prices, buses) weights."""
        network, count = self._model.network, len(self.buses)
        by_island = network.reference.toarray().T
        means = np.vstack([by_island, hub_weights(hubs, network.bus_count)]) * self._priced_buses
        totals, (rows, buses) = means.sum(axis=1), np.nonzero(means)
        is_own = self._priced_buses[self.buses]
        sizes = np.concatenate([[0], is_own, np.bincount(rows, minlength=len(means))])
        weights = np.append(np.ones(np.count_nonzero(is_own)), means[rows, buses] / totals[rows])
        entries = weights, np.append(self.buses[is_own], buses), np.cumsum(sizes)
        shape = count + len(means), network.bus_count
        return np.append(is_own, totals > 0), sp.csr_array(entries, shape)

    def corrected(
        self, correction: IntervalCorrection | None, floor: float, cap: float
    ) -> "PriceMap":
        prices = copy.copy(self)
        prices._correction, prices.limits, prices._known = (
            correction,
            (floor, cap),
            WeakKeyDictionary(),
        )
        return prices

    def at_buses(self, outcome: Outcome) -> Floats:
        return self.values(outcome, slice(len(self.buses)))

    def at_buses_and_hubs(self, outcome: Outcome) -> Floats:
        return self.values(outcome, np.r_[: len(self.buses), self.hubs])

    def row_prices(self, samples: Ints, done: Dispatched) -> Floats:
        """(rows of the factors, samples), of a part that has these places in its batch."""
        prices, slots = done.answers.prices, done.view.price_slots
        prices = prices if len(slots) == len(prices) else prices[slots]
        return self._correction.row_prices(prices, samples, done) if self._correction else prices

    def limited(self, values: Floats) -> Floats:
        return values.clip(*self.limits, out=values) if self.limits else values

    def values(self, outcome: Outcome, prices: Ints | slice) -> Floats:
        """(prices, samples) $/MWh, NaN where there is none."""
        parts = [
            lmp(self.factors(done.view).values[:, prices], self.row_prices(samples, done))
            for samples, done in outcome.parts
        ]
        values = self.limited(outcome.join(parts))
        values[~self.priced[prices]] = np.nan
        return values

    def factors(self, view: RowView) -> Factors:
        return self._known.get(view) or self._known.setdefault(view, self._factors(view))

    def _factors(self, view: RowView) -> Factors:
        by_bus, network = view.price_factors, view.model.network
        balances = np.flatnonzero([view.rows[slot].island >= 0 for slot in view.price_slots])
        losses = (network.delivery - network.membership).toarray()
        if view.model.topology is not self._model.topology:
            stand_ins = self._stand_ins(view.model)
            by_bus, losses = by_bus[:, stand_ins], losses[:, stand_ins]
        by_bus = self._correction.factors(by_bus) if self._correction else by_bus
        values = np.ascontiguousarray((self._weights @ by_bus.T).T)
        rows = view.table.key[view.price_slots]
        if added := len(values) - len(rows):
            rows = np.concatenate([rows, random_keys(ADDED_ROWS, np.arange(added))])
        return Factors(values, rows, balances, (self._weights @ losses.T).T)

    def _stand_ins(self, model: MarketModel) -> Ints:
        """A bus that a failure leaves dead takes the price of the nearest bus that is not."""
        live, buses = model.priced_buses(self._loaded), np.arange(len(self._loaded))
        if (live == self._priced_buses).all() or not live.any():
            return buses
        ends = abs(self._model.network.incidence)
        hops = {"directed": False, "unweighted": True, "min_only": True}
        nearest = dijkstra(ends.T @ ends, indices=buses[live], return_predecessors=True, **hops)[2]
        return np.where(nearest >= 0, nearest, buses)
