"""The generators as they stand in one interval."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lmpcast.engine.arrays import Bools, Floats
from lmpcast.engine.errors import InputError
from lmpcast.engine.grid.case import Case, Cost
from lmpcast.engine.market.conditions import Conditions


@dataclass(frozen=True, eq=False)
class Units:
    has_column: Bools  # it keeps it while it is off, so that the regions stay valid
    committed: Bools
    available: Bools  # not tripped, on outage or at a dead bus
    minimum: Floats
    maximum: Floats
    ramp: Floats
    costs: tuple[Cost, ...]

    @classmethod
    def of(cls, case: Case, ramp: Floats, now: Conditions, mentioned: frozenset[int]) -> "Units":
        table, live = case.generators, case.buses.in_service[case.generators.bus]
        if table.costs is None:
            raise InputError(f"{case.name}: it has no generator costs (gencost) to dispatch by")
        tripped = ~overlay(np.ones(len(live), bool), now.generator_in_service)
        available = overlay(live & ~tripped, dict.fromkeys(now.on_outage, False))
        committed = available & overlay(table.in_service, now.generator_in_service, now.committed)
        minimum, maximum = overlay(table.minimum, now.minimum), overlay(table.maximum, now.maximum)
        for unit, fault in table.faults.items():
            if committed[unit] and not (unit in now.offer and unit in now.maximum):
                raise InputError(fault)
        for unit in np.flatnonzero(~(minimum <= maximum)).tolist():
            raise InputError(
                f"generator {unit + 1}: its minimum of {minimum[unit]:g} MW is over its maximum "
                f"of {maximum[unit]:g} MW"
            )
        return cls(
            has_column=live & overlay(table.in_service, dict.fromkeys(mentioned, True)),
            committed=committed,
            available=available,
            minimum=minimum,
            maximum=maximum,
            ramp=np.where(tripped, np.inf, ramp),
            costs=tuple(now.offer.get(unit, cost) for unit, cost in enumerate(table.costs)),
        )


def overlay(usual: NDArray[Any], *changes: Mapping[int, Any]) -> NDArray[Any]:
    values = usual.copy()
    for change in changes:
        values[list(change)] = list(change.values())
    return values
