"""The tables that stand on a set of buses, and which buses and weights they mean on a case."""

from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from lmpcast.core.settings.table import Id, Name, NonNegative, SettingsTable, refuse_repeats
from lmpcast.engine.arrays import Bools
from lmpcast.engine.errors import InputError
from lmpcast.engine.grid.case import Case
from lmpcast.engine.scenarios.series import Place
from lmpcast.engine.summaries.request import Hub
from lmpcast.formats.ids import CaseIds, id_text


class _Placed(SettingsTable):
    NOUN: ClassVar[str]
    PLACES: ClassVar[tuple[str, ...]]  # the keys of which at most one may be given

    area: int | None = None
    zone: int | None = None

    @model_validator(mode="after")
    def _have_one_place(self) -> Self:
        if len(places := self.given(*self.PLACES)) > 1:
            raise ValueError(f"{self.NOUN} has one place, but this one has {' and '.join(places)}")
        return self

    def in_area_or_zone(self, case: Case) -> Bools:
        """Every bus, where neither is given."""
        for key in self.given("area", "zone"):
            inside: Bools = getattr(case.buses, key) == getattr(self, key)
            if not inside.any():
                raise InputError(f"{key}: no bus of the case is in {key} {getattr(self, key)}")
            return inside
        return np.ones(len(case.buses.number), dtype=bool)


class Region(_Placed):
    buses: list[Id] | None = Field(default=None, min_length=1)

    def inside(self, case: Case, ids: CaseIds) -> Bools:
        if self.buses is None:
            return self.in_area_or_zone(case)
        return ids.buses.mask("buses", self.buses)


class Weighted(_Placed):
    bus: Id | None = None
    buses: dict[str, NonNegative] | None = None

    @model_validator(mode="before")
    @classmethod
    def _pair_buses_with_weights(cls, data: Any) -> Any:
        """`buses = [1, 2]` with `weights = [3, 1]` is short for `buses = {1 = 3, 2 = 1}`."""
        if not (isinstance(data, dict) and isinstance(data.get("buses"), list)):
            return data
        rest = dict(data)
        buses = [id_text(bus) for bus in rest.pop("buses")]
        weights = rest.pop("weights", [1.0] * len(buses))
        if not isinstance(weights, list) or len(weights) != len(buses):
            raise ValueError(f"weights should list one number for each of the {len(buses)} buses")
        refuse_repeats(buses, "bus")
        return rest | {"buses": dict(zip(buses, weights, strict=True))}

    def place(self, case: Case, ids: CaseIds) -> Place:
        if not self.given("bus", "buses"):
            return Place.by_load(case, self.in_area_or_zone(case))
        key, given = ("buses", self.buses) if self.bus is None else ("bus", {self.bus: 1.0})
        weights = ids.buses.by_row(key, given or {})
        for row in weights:
            if not case.buses.in_service[row]:
                raise InputError(f"{key}: bus {ids.buses.ids[row]} is out of service in the case")
        return Place.by_weight(case, weights)


class HubSettings(Weighted):
    NOUN, PLACES = "a hub", ("bus", "area", "zone", "buses")

    name: Name

    def hub(self, case: Case, ids: CaseIds) -> Hub:
        """A negative load carries no weight, as in the energy component."""
        shares = self.place(case, ids).shares
        buses = np.flatnonzero(shares > 0)
        return Hub(tuple(buses.tolist()), tuple((shares[buses] / shares[buses].sum()).tolist()))
