"""What may differ from a market's standing data in one interval, and what may fail within it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from lmpcast.engine.arrays import Ints
from lmpcast.engine.grid.case import Cost


@dataclass(frozen=True)
class Conditions:
    """Keys are 0-based rows of the case's tables, or places in its reserves and interfaces."""

    branch_in_service: Mapping[int, bool] = field(default_factory=dict)
    rating: Mapping[int, float] = field(default_factory=dict)  # MW, inf for unlimited
    # False: tripped, so at zero at once whatever else is said. True: committed, unless said below.
    generator_in_service: Mapping[int, bool] = field(default_factory=dict)
    # A unit ramps up to its minimum or down to zero. While off it may offer non-spinning reserve.
    committed: Mapping[int, bool] = field(default_factory=dict)
    on_outage: frozenset[int] = frozenset()  # planned: it ramps to zero, and offers no reserve
    minimum: Mapping[int, float] = field(default_factory=dict)
    maximum: Mapping[int, float] = field(default_factory=dict)
    offer: Mapping[int, Cost] = field(default_factory=dict)
    # By (product, generator).
    reserve_offer: Mapping[tuple[int, int], float] = field(default_factory=dict)
    reserve_cap: Mapping[tuple[int, int], float] = field(default_factory=dict)
    requirement: Mapping[int, float] = field(default_factory=dict)  # MW
    interface_limits: Mapping[int, tuple[float, float]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Contingencies:
    """N-1: after the loss of any one of `outages`, every rated branch stays within its limit.

    An outage is passed over while its branch is open, or while its loss would split an island.
    """

    outages: Ints  # branches
    rating_scale: float = 1.0  # of the normal rating, at least 1
    penalty: float = 2000.0  # $/MWh, for each pair of branch and outage


@dataclass(frozen=True)
class Failure:
    """A unit or branch that may trip within a path, and then stays out."""

    kind: Literal["generator", "branch"]
    item: int
    probability: float  # of tripping by the start of an interval, if in service until then
