"""`[reserves]`: the products that units offer, and the requirements that they meet."""

from collections.abc import Collection
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from lmpcast.core.settings.places import Region
from lmpcast.core.settings.table import (
    NAMED_APART,
    Id,
    Name,
    NonNegative,
    Positive,
    Price,
    SettingsTable,
)
from lmpcast.engine.arrays import Floats
from lmpcast.engine.errors import InputError
from lmpcast.engine.grid.case import Case, Requirement, ReserveProduct, Reserves
from lmpcast.formats.ids import CaseIds
from lmpcast.formats.wording import blaming


class ProductSettings(SettingsTable):
    name: Name
    spinning: bool = True
    offer: Price | None = None
    generators: list[Id] | None = None
    offers: dict[str, Price] = Field(default_factory=dict)
    cap_share: Annotated[float, Field(gt=0, le=1)] | None = None
    cap_minutes: Positive | None = None
    caps: dict[str, NonNegative] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _have_a_price(self) -> Self:
        if self.offer is None and (self.generators is not None or not self.offers):
            raise ValueError("give offer, a price for all its generators, or only offers, by unit")
        return self


class RequirementSettings(Region):
    NOUN, PLACES = "a requirement", ("generators", "area", "zone", "buses")

    name: Name
    mw: NonNegative
    products: list[Id] | None = Field(default=None, min_length=1)
    generators: list[Id] | None = None
    interface: Id | None = None
    penalty: Positive | None = None


class ReserveSettings(SettingsTable):
    use_case_reserves: bool = True
    products: Annotated[list[ProductSettings], NAMED_APART] = Field(default_factory=list)
    requirements: Annotated[list[RequirementSettings], NAMED_APART] = Field(default_factory=list)


def make_reserves(
    settings: ReserveSettings,
    case: Case,
    ramp_per_minute: Floats,
    curtailable: Collection[int],
    penalty: float,
) -> Reserves:
    """A product or requirement with the name of one of the case's takes its place."""
    kept, ids = case.reserves if settings.use_case_reserves else Reserves(), CaseIds.of(case)
    products = {one.name: one for one in kept.products}
    for product in settings.products:
        with blaming(f"reserve product {product.name!r}"):
            products[product.name] = _product(product, case, ids, ramp_per_minute, curtailable)
    offered = Reserves(tuple(products.values()))
    ids = CaseIds.of(replace(case, reserves=offered))
    requirements = {one.name: replace(one, penalty=penalty) for one in kept.requirements}
    for requirement in settings.requirements:
        with blaming(f"reserve requirement {requirement.name!r}"):
            requirements[requirement.name] = _requirement(requirement, case, ids, penalty)
    wanted = {product for one in requirements.values() for product in one.products}
    for index, name in enumerate(products):
        if index not in wanted:
            raise InputError(f"reserve product {name!r}: no requirement counts it")
    return replace(offered, requirements=tuple(requirements.values()))


def _product(
    settings: ProductSettings,
    case: Case,
    ids: CaseIds,
    ramp_per_minute: Floats,
    curtailable: Collection[int],
) -> ReserveProduct:
    maximum = case.generators.maximum
    offer = np.full(len(maximum), np.nan)
    if settings.generators is not None:
        offer[ids.generators.mask("generators", settings.generators)] = settings.offer
    elif settings.offer is not None:
        offer[maximum > 0] = settings.offer
        offer[list(curtailable)] = np.nan
    for unit, price in ids.generators.by_row("offers", settings.offers).items():
        offer[unit] = price

    cap = np.full(len(maximum), np.inf)
    if settings.cap_share is not None:
        cap = settings.cap_share * maximum.clip(min=0)
    if settings.cap_minutes is not None:
        cap = np.minimum(cap, settings.cap_minutes * ramp_per_minute)
    for unit, mw in ids.generators.by_row("caps", settings.caps).items():
        if mw and np.isnan(offer[unit]):
            raise InputError(f"caps: generator {unit + 1} has a cap but no offer")
        cap[unit] = mw
    cap[np.isnan(offer)] = 0.0
    return ReserveProduct(settings.name, np.nan_to_num(offer), cap, settings.spinning)


def _requirement(
    settings: RequirementSettings, case: Case, ids: CaseIds, penalty: float
) -> Requirement:
    products = ids.products.rows("products", settings.products or ids.products.ids)
    if not products:
        raise InputError("the market has no reserve product to meet it")
    if settings.generators is None:
        generators = settings.inside(case, ids)[case.generators.bus]
    else:
        generators = ids.generators.mask("generators", settings.generators)
    interface = None
    if settings.interface is not None:
        (interface,) = ids.interfaces.rows("interface", [settings.interface])
        if np.isinf(case.interfaces[interface].upper):
            raise InputError(f"interface: {settings.interface!r} has no upper limit to credit")
    elif not generators.any():
        raise InputError("it has no generator and no interface to meet it")
    penalty = settings.penalty or penalty
    return Requirement(settings.name, settings.mw, products, generators, penalty, interface)
