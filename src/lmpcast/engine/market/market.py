"""A market: a grid, the limits that its dispatch respects, and the price of breaking them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from lmpcast.engine.arrays import Bools, Floats
from lmpcast.engine.grid.case import Case
from lmpcast.engine.market.levels import make_levels
from lmpcast.engine.market.model import MarketModel

RECENT_STATUSES = 8


@dataclass(frozen=True, eq=False)
class Market:
    case: Case
    rating: Floats  # (branches,) MW, inf where unlimited
    ramp: Floats  # (generators,) MW per interval
    balance_penalty: float = 5000.0  # $/MWh
    line_penalty: float = 2000.0
    # Units that keep their column while they are out, so that the regions stay valid.
    standing_by: Bools | None = None
    _variants: dict[bytes, "Market"] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def model(self) -> MarketModel:
        levels = make_levels(self.case, self.ramp, self.standing_by)
        return MarketModel(self.case, levels, self.rating, self.balance_penalty, self.line_penalty)

    def check(self) -> None:
        """Raises InputError if no dispatch can be built from this market."""
        _ = self.model

    def with_status(self, branches: Mapping[int, bool], generators: Mapping[int, bool]) -> "Market":
        """This market with some rows of the case's tables switched in or out."""
        case = self.case
        closed = _switched(case.branches.in_service, branches)
        running = _switched(case.generators.in_service, generators)
        key = closed.tobytes() + running.tobytes()
        if key == case.branches.in_service.tobytes() + case.generators.in_service.tobytes():
            return self
        variant = self._variants.pop(key, None) or replace(
            self,
            case=replace(
                case,
                branches=replace(case.branches, in_service=closed),
                generators=replace(case.generators, in_service=running),
            ),
            standing_by=case.generators.in_service,
        )
        self._variants[key] = variant
        for old in list(self._variants)[:-RECENT_STATUSES]:
            del self._variants[old]
        return variant


def ramp_limits(
    case: Case, minutes: float, share_per_minute: float, rates: Mapping[int, float]
) -> Floats:
    """MW per interval: the unit's own rate (MW a minute), else the case's, else a share of Pmax."""
    units = case.generators
    size = np.where(units.maximum > 0, units.maximum, np.abs(units.minimum))
    shared = size * share_per_minute if share_per_minute else np.zeros(len(size))
    rate = np.where(np.isnan(units.ramp_per_minute), shared, units.ramp_per_minute)
    rate[list(rates)] = list(rates.values())
    return rate * minutes


def _switched(status: Bools, changes: Mapping[int, bool]) -> Bools:
    status = status.copy()
    status[list(changes)] = list(changes.values())
    return status
