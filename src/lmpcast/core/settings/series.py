"""`[[series]]`: what is forecast, and the units whose capacity it is."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, Self

from pydantic import Field, model_validator

from lmpcast.core.settings.places import Weighted
from lmpcast.core.settings.table import Id, NonNegative, Positive, Price
from lmpcast.engine.errors import InputError
from lmpcast.engine.grid.case import Case, PolynomialCost
from lmpcast.engine.scenarios.series import Series
from lmpcast.formats.ids import CaseIds
from lmpcast.formats.wording import blaming


class SeriesSettings(Weighted):
    NOUN, PLACES = "a series", ("bus", "area", "zone", "buses", "generator")

    name: str = Field(min_length=1)
    kind: Literal["load", "renewable"]
    bus_noise: NonNegative = 0.0
    generator: Id | None = None
    offer: Price | None = None
    maximum: Positive | None = None
    solar: bool = False

    @model_validator(mode="after")
    def _fit_a_unit(self) -> Self:
        if self.generator is None and self.offer is not None:
            raise ValueError("offer needs generator: only a unit's output can be curtailed")
        if self.generator is not None and (self.kind != "renewable" or self.bus_noise):
            raise ValueError("a generator's series is of kind 'renewable', and has no bus_noise")
        if self.solar and self.kind != "renewable":
            raise ValueError("a solar series is of kind 'renewable'")
        return self


def make_series(settings: Sequence[SeriesSettings], case: Case, ids: CaseIds) -> tuple[Series, ...]:
    series: list[Series] = []
    for one in settings:
        with blaming(f"series {one.name!r}"):
            bare = Series(
                one.name, one.kind, None, maximum=one.maximum or math.inf, solar=one.solar
            )
            if one.generator is None:
                series.append(replace(bare, place=one.place(case, ids), bus_noise=one.bus_noise))
                continue
            (unit,) = ids.generators.rows("generator", [one.generator])
            if other := next((known for known in series if known.generator == unit), None):
                raise InputError(f"generator {unit + 1} already has the series {other.name!r}")
            if obstacle := why_unusable(case, unit):
                raise InputError(obstacle)
            if case.generators.maximum[unit] <= 0:
                raise InputError(f"generator {unit + 1} has no capacity in the case")
            rating = one.maximum or float(case.generators.maximum[unit])
            series.append(replace(bare, generator=unit, maximum=rating))
    return tuple(series)


def curtailable_units(series: Sequence[Series]) -> list[int]:
    return [one.generator for one in series if one.generator is not None]


def with_curtailable_units(
    case: Case, settings: Sequence[SeriesSettings], series: Sequence[Series]
) -> Case:
    """Each is in service, may fall to zero, and costs its offer if it has one."""
    units = case.generators
    in_service, minimum = units.in_service.copy(), units.minimum.copy()
    costs = list(units.costs or ())
    for given, one in zip(settings, series, strict=True):
        if one.generator is not None:
            in_service[one.generator], minimum[one.generator] = True, 0.0
            if given.offer is not None and costs:
                costs[one.generator] = PolynomialCost(linear=given.offer)
    units = replace(units, in_service=in_service, minimum=minimum, costs=tuple(costs) or None)
    return replace(case, generators=units)


def why_unusable(case: Case, unit: int) -> str:
    """Why a unit cannot be put in service; empty if it can."""
    bus = case.generators.bus[unit]
    if not case.buses.in_service[bus]:
        return f"generator {unit + 1} is at bus {case.buses.number[bus]}, which is out of service"
    return case.generators.faults.get(unit, "")
