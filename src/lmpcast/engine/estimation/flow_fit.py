"""Explain one interval's flows and bus loads, on one state of the switches.

Each meter's miss is shared among these sources, in proportion to their variances:

    load      a bus's share of the load has moved
    leak      power is lost at a bus, as the DC model does not know
    passing   an injection is off for now: a unit's meter, an unread unit, or bus noise
    loop      a branch carries more than its reactance says, as a phase shifter would make it
    meter     the meter's own noise

The unknowns are the changes of the angles, and what each island's reference takes up. A source
that is far too large for its variance is an event, and is widened. If it is a meter, that sets the
meter aside.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lmpcast.engine.arrays import Bools, Floats, Ints
from lmpcast.engine.estimation.fit import SHORTLIST, Fit, gain
from lmpcast.engine.grid.network import Network

EVENT = 12.0  # minus the logarithm of an event's chance at one source in one interval
_REVERSED = 9.0  # likewise, of a meter whose sign is wrong
_MOST_EVENTS = 24
_ENOUGH_METERS = 8  # to show that all are noisier than was thought
_MEDIAN_SQUARE = 0.455  # of a standard normal
_NEAR_ZERO = 0.6  # of its flow: what may be left on a branch that is worth trying as open
_MOST_SUSPECTS = 3


class Sources(NamedTuple):
    """Each has a row for every bus, branch or meter, and perhaps a column for each case."""

    load: Floats
    leak: Floats
    passing: Floats
    loop: Floats
    meter: Floats

    def joined(self) -> Floats:
        return np.concatenate(self)

    def split(self, joined: Floats) -> "Sources":
        """Cut values that are in the order of `joined` into parts like these."""
        return Sources(*np.split(joined, np.cumsum([len(part) for part in self[:-1]])))


def effects(network: Network, incidence: sp.csr_array, load: Floats, loop: Floats) -> Floats:
    """Return the (branches, cases) flows that more load and more flow around loops cause.

    `incidence` has the open branches too. What such a branch should have carried goes round it.
    """
    return np.asarray(loop * network.closed[:, None] - network.flows(load + incidence.T @ loop))


class FlowFit:
    def __init__(
        self,
        network: Network,
        incidence: sp.csr_array,
        readings: Floats,
        misses: Floats,
        variance: Sources,
        events: Sources,
        is_set_aside: Bools,
    ) -> None:
        """`events` has the variance of an event at each source. A meter with no miss is NaN."""
        self._network, self._incidence, self._like = network, incidence, variance
        self._read = read = np.flatnonzero(np.isfinite(misses))
        self._readings, self._events = np.nan_to_num(readings), events.joined()
        self._first_meter = len(self._events) - len(misses)
        self._first_loop = self._first_meter - network.branch_count
        self.is_set_aside = is_set_aside.copy()
        variance = variance._replace(meter=variance.meter + is_set_aside * events.meter)
        unknowns, sources = _equations(network, incidence, read)
        self._blank = unknowns.shape[0] - len(read)
        known = np.append(np.zeros(self._blank), misses[read])
        self._fit = Fit(unknowns, sources, variance.joined(), known)
        self._first = self._fit.scores.copy(), self._fit.rough_information()
        self.events: list[int] = []
        self._search()

    @property
    def cost(self) -> float:
        return self._fit.cost + EVENT * len(self.events)

    @property
    def is_overwhelmed(self) -> bool:
        """Whether the misses are too many to be events."""
        return len(self.events) == _MOST_EVENTS

    @cached_property
    def sources(self) -> Sources:
        return self._like.split(self._fit.sources)

    def explain(self, misses: Floats) -> Sources:
        """Share out other (meters, cases) misses in the same way."""
        known = np.vstack([np.zeros((self._blank, misses.shape[1])), misses[self._read]])
        return self._like.split(self._fit.explain(known))

    def suspects(self, flows: Floats) -> Ints:
        """Return the branches that may be open, given the flows that were expected."""
        network, loops = self._network, slice(self._first_loop, self._first_meter)
        scores, information = (part[loops] for part in self._first)
        gains = gain(scores, information, self._events[loops])
        best = np.argsort(-gains, kind="stable")[: 2 * SHORTLIST]
        best = best[(gains[best] > EVENT / 2) & network.closed[best]]
        unit = np.zeros((network.branch_count, len(best)))
        unit[best, np.arange(len(best))] = 1.0
        # On a branch that is on no loop this is zero, so such a branch is never tried.
        own = effects(network, self._incidence, np.zeros((network.bus_count, 1)), unit)
        loop = scores[best] / self._fit.information(self._first_loop + best, at_first=True)
        left = flows[best] + own[best, np.arange(len(best))] * loop
        return best[np.abs(left) < _NEAR_ZERO * np.abs(flows[best])][:_MOST_SUSPECTS]

    def _search(self) -> None:
        """Widen the source that gains most, until none gains enough."""
        fit, meters = self._fit, self._first_meter + self._read
        is_free = np.ones(len(self._events), bool)
        is_free[self._first_meter :] = ~self.is_set_aside
        while len(self.events) < _MOST_EVENTS:
            scores, information = fit.scores, fit.rough_information()
            scale = 1.0
            if len(told := meters[information[meters] > 0]) >= _ENOUGH_METERS:
                squares = scores[told] ** 2 / information[told]
                scale = max(float(np.median(squares)) / _MEDIAN_SQUARE, 1.0)
            every = np.arange(len(scores))
            rough = self._gains(every, scores / scale, information / scale) * is_free
            best = np.argpartition(-rough, SHORTLIST)[:SHORTLIST]
            if not len(best := np.sort(best[rough[best] > EVENT / 3])):
                return
            gains = self._gains(best, scores[best] / scale, fit.information(best) / scale)
            if gains.max() < EVENT:
                return
            source = int(best[gains.argmax()])
            fit.widen(source, self._events[source])
            self.events.append(source)
            is_free[source] = False
            if source >= self._first_meter:
                self.is_set_aside[source - self._first_meter] = True

    def _gains(self, sources: Ints, scores: Floats, information: Floats) -> Floats:
        """A wrong sign is an error of a known size, which takes less evidence than one of any."""
        gains = gain(scores, information, self._events[sources])
        is_meter = sources >= self._first_meter
        error = 2 * self._readings[sources[is_meter] - self._first_meter]
        as_reversed = error * scores[is_meter] - error**2 * information[is_meter] / 2
        gains[is_meter] = np.maximum(gains[is_meter], as_reversed + EVENT - _REVERSED)
        return gains


def _equations(
    network: Network, incidence: sp.csr_array, read: Ints
) -> tuple[sp.sparray, sp.sparray]:
    """Return G and N. The rows are the buses' balances, the ties' equations and the meters."""
    buses, branches = network.bus_count, network.branch_count
    live, ties = np.flatnonzero(network.island >= 0), network.system[len(network.solved) :]
    at_bus = sp.eye_array(buses, format="csr")[live]
    meters = sp.eye_array(branches + buses, format="csr")[read]
    of_flows, of_loads = meters[:, :branches], meters[:, branches:]
    closed = sp.diags_array(network.closed.astype(float))
    unknowns = [
        [at_bus @ network.incidence.T @ network.to_flow, -(at_bus @ network.reference)],
        [ties, None],
        [of_flows @ network.to_flow, None],
    ]
    sources = [
        [at_bus, at_bus, at_bus, at_bus @ incidence.T, None],
        [sp.csr_array((ties.shape[0], buses)), None, None, None, None],
        [of_loads, None, None, of_flows @ closed, meters],
    ]
    return sp.block_array(unknowns, format="csr"), sp.block_array(sources, format="csc")
