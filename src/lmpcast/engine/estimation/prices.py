"""Explain one interval's prices by the limits that bind.

An LMP is its island's energy price, less each binding limit's price times its shift factor. Errors
in the reactances add a little of every branch's shift factors. So the prices fit a sparse system,
in which a limit that nobody stated is a source that is far too large.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.estimation.fit import SHORTLIST, Fit, gain, root_mean_square
from lmpcast.engine.estimation.measured import Prices
from lmpcast.engine.grid.network import Network
from lmpcast.engine.price_error.record import CENT

_REACTANCE_DOUBT = 0.06
_NOISE_SHARE = 2e-4  # of a price, beside its rounding
_HIDDEN, _BAD_PRICE = 10.0, 12.0  # minus the logarithms of their chances
_MOST_HIDDEN, _MOST_EVENTS = 3, 8
_RIVALS, _RIVAL_GAIN = 12, 12.0  # how many may be suspected, and how far behind the best


class Pattern(NamedTuple):
    """A limit that may bind, or is known to."""

    flows: Mapping[int, float]
    price: float  # $/MWh, positive at an upper limit; NaN if it is to be fitted


class Hidden(NamedTuple):
    """The prices have a pattern that a limit on any one of some branches would explain."""

    log_odds: dict[int, float]  # by branch
    price: float


class PriceFit:
    def __init__(
        self,
        network: Network,
        prices: Prices,
        patterns: Sequence[Pattern],
        loss_slopes: Floats,
        largest: float,
    ) -> None:
        """`loss_slopes` has each branch's MW lost for one more MW, and `largest` is a penalty."""
        self._network, self._largest, branches = network, largest, network.branch_count
        self._patterns = slice(branches + 1, branches + 1 + len(patterns))
        self._to_buses = sp.hstack(
            [
                sp.eye_array(network.bus_count, format="csc")[:, network.solved],
                sp.csr_array((network.bus_count, network.factor.size - len(network.solved))),
                network.membership.T,
            ],
            format="csr",
        )
        weights = sp.lil_array((branches, 1 + len(patterns)))
        weights[:, 0] = loss_slopes[:, None]
        for place, one in enumerate(patterns, start=1):
            for branch, weight in one.flows.items():
                weights[branch, place] = weight
        self._weights = sp.hstack([sp.eye_array(branches), weights], format="csc")
        points, level = len(prices.values), float(np.median(np.abs(prices.values)))
        angles = sp.hstack(
            [network.system.T, sp.csr_array((network.factor.size, network.island_count))]
        )
        unknowns = sp.vstack([angles, prices.points @ self._to_buses], format="csr")
        sources = sp.block_diag([network.from_flow @ self._weights, sp.eye_array(points)], "csc")
        stated = np.array([one.price for one in patterns], float)
        self._means = np.concatenate(
            [np.zeros(branches + 1), np.nan_to_num(stated), np.zeros(points)]
        )
        known = np.append(np.zeros(network.factor.size), prices.values) - sources @ self._means
        self._spread = max(float(np.ptp(prices.values)), CENT)
        others = np.concatenate(
            [
                [level**2],
                np.where(np.isnan(stated), largest, CENT) ** 2,
                (CENT / 2 + _NOISE_SHARE * np.abs(prices.values)) ** 2,
            ]
        )
        # A reactance's error counts by the price difference along it, which a first fit gives.
        even = np.full(branches, (_REACTANCE_DOUBT * self._spread) ** 2)
        self._fit = Fit(unknowns, sources, np.append(even, others), known)
        along = np.abs(
            network.incidence @ self.lmp + self._weights @ self._amounts[: self._patterns.stop]
        )
        along = np.hypot(along, root_mean_square(network.incidence @ self._errors) / 2)
        self._fit = Fit(
            unknowns, sources, np.append((_REACTANCE_DOUBT * along) ** 2, others), known
        )
        self._spare = max(points - network.island_count - int(np.isnan(stated).sum()), 1)

    @property
    def lmp(self) -> Floats:
        return np.asarray(self._to_buses @ self._fit.unknowns)

    @property
    def lmp_doubt(self) -> Floats:
        """This is each one's standard deviation, which is wider if the fit is poor."""
        scale = max(self._fit.misfit / self._spare, 1.0) ** 0.5
        return np.asarray(scale * root_mean_square(self._errors))

    @property
    def pattern_prices(self) -> tuple[Floats, Floats]:
        """These are each pattern's price, and its standard deviation."""
        return self._amounts[self._patterns], self._fit.source_errors[self._patterns]

    @property
    def _amounts(self) -> Floats:
        return self._means + self._fit.sources

    @property
    def _errors(self) -> Floats:
        return np.asarray(self._to_buses @ self._fit.unknown_errors)

    def find_hidden(self, directions: Floats, log_odds: Floats) -> list[Hidden]:
        """Widen the sources that the prices call for, and return those that are limits.

        A limit can hold each branch only in its direction, and has those odds beforehand.
        """
        fit, branches = self._fit, len(directions)
        found: list[tuple[int, dict[int, float]]] = []
        points = len(fit.variance) - self._patterns.stop
        before = np.concatenate(
            [
                log_odds - _HIDDEN,
                np.full(self._patterns.stop - branches, -np.inf),
                np.full(points, -_BAD_PRICE),
            ]
        )
        variance = np.full(len(before), min(10 * self._spread, self._largest) ** 2)

        def gains(sources: Ints, information: Floats) -> Floats:
            scores = fit.scores[sources]
            is_wrong_way = (sources < branches) & (
                scores * directions.take(sources, mode="clip") <= 0
            )
            return np.where(is_wrong_way, -np.inf, gain(scores, information, variance[sources]))

        for _ in range(_MOST_EVENTS):
            rough = gains(np.arange(len(before)), fit.rough_information()) + before
            best = np.argsort(-rough, kind="stable")[: 2 * _RIVALS + SHORTLIST]
            best = best[rough[best] > -_HIDDEN / 2]
            exact = gains(best, fit.information(best)) + before[best]
            if not len(best) or exact.max() <= 0:
                break
            order = np.argsort(-exact, kind="stable")
            fit.widen(source := int(best[order[0]]), variance[source])
            before[source] = -np.inf
            if source < branches and len(found) < _MOST_HIDDEN:
                order = order[(exact[order] > exact.max() - _RIVAL_GAIN) & (best[order] < branches)]
                rivals = zip(best[order].tolist(), exact[order[:_RIVALS]].tolist(), strict=False)
                found.append((source, dict(rivals)))
        return [Hidden(rivals, abs(float(fit.sources[source]))) for source, rivals in found]
