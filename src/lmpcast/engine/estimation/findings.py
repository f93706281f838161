"""What the measurements can show of a grid, beside its loads and flows."""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from lmpcast.engine.market.block import Limit

LIKELY = 0.5  # the probability from which a cause is believed


class FindingKind(StrEnum):
    OPEN_BRANCH = "open_branch"
    UNAVAILABLE_GENERATOR = "unavailable_generator"
    DERATED_GENERATOR = "derated_generator"
    SELF_SCHEDULED_GENERATOR = "self_scheduled_generator"
    LOWER_LIMIT = "lower_limit"
    HIGHER_LIMIT = "higher_limit"
    BAD_FLOW_METER = "bad_flow_meter"
    BAD_LOAD_METER = "bad_load_meter"


@dataclass(frozen=True)
class Finding:
    kind: FindingKind
    item: int | Limit  # a limit, or else the row of a branch, a generator or a bus
    probability: float
    since: float
    mw: float | None = None  # a limit's has the sign of its flow
    direction: int = 1  # of a limit: 1 for an upper one, and -1 for a lower one
    until: float = math.inf  # when a schedule takes over

    @property
    def row(self) -> int:
        assert isinstance(self.item, int)
        return self.item


# Findings that would explain the same evidence, the likeliest first. At most one is true.
Rivals = tuple[Finding, ...]


class OfferChange(NamedTuple):
    """It makes the measured dispatch the cheapest one on our own network too."""

    unit: int
    shift: float  # $/MWh on the whole offer
    mw: float  # the unit's output
    bend: float  # $/MWh more for every MW away from that


class Inferred(NamedTuple):
    """This is all that changes an interval's conditions."""

    causes: tuple[Rivals, ...] = ()
    offers: tuple[OfferChange, ...] = ()
