"""Small cases and markets, written in a few lines. Buses are 0-based rows."""

from typing import NamedTuple

import numpy as np

from lmpcast.engine.grid.case import (
    Branches,
    Buses,
    Case,
    DcLines,
    Generators,
    Interface,
    PolynomialCost,
    Requirement,
    ReserveProduct,
)
from lmpcast.engine.market.market import Market


class Unit(NamedTuple):
    bus: int
    cost: object  # a curve, or a price in $/MWh
    maximum: float = 200.0
    minimum: float = 0.0
    in_service: bool = True


class Line(NamedTuple):
    from_bus: int
    to_bus: int
    rating: float = np.inf
    reactance: float = 0.1
    shift: float = 0.0
    angle_minimum: float = -np.inf
    angle_maximum: float = np.inf
    in_service: bool = True
    resistance: float = 0.0


class Link(NamedTuple):
    from_bus: int
    to_bus: int
    minimum: float = 0.0
    maximum: float = 50.0
    fixed_loss: float = 0.0
    loss_share: float = 0.0
    cost: object = 0.0
    in_service: bool = True


def make_case(load, units, lines=(), links=(), shunt=0.0, isolated=(), **more):
    rows = np.arange(len(load))
    buses = Buses(
        number=rows + 1,
        in_service=~np.isin(rows, isolated),
        load=np.array(load, float),
        shunt=np.zeros(len(load)) + shunt,
        area=np.ones_like(rows),
        zone=np.ones_like(rows),
    )
    generators = Generators(ramp_per_minute=np.full(len(units), np.nan), **_columns(Unit, units))
    branches, dc_lines = Branches(**_columns(Line, lines)), DcLines(**_columns(Link, links))
    return Case("small", 100.0, buses, generators, branches, dc_lines, **more)


def make_market(case, ramp=np.inf, **more):
    return Market(case, case.branches.rating, np.zeros(len(case.generators.bus)) + ramp, **more)


def triangle(quadratic=0.0, **more):
    """Units at 20 and 50 $/MWh at buses 0 and 2, and load at bus 2. Two thirds of the first
    unit's output takes line 2, whose 60 MW limit therefore binds above 90 MW of load."""
    units = [Unit(bus, PolynomialCost(0, price, quadratic)) for bus, price in ((0, 20), (2, 50))]
    return make_case([0, 0, 90], units, [Line(0, 1), Line(1, 2), Line(0, 2, 60)], **more)


def mesh(quadratic=0.0, **more):
    """Six buses with three loops and a spur. Lines begin to congest near its 300 MW of load."""
    offers = [(0, 12, 220), (1, 21, 90), (2, 34, 80), (3, 47, 70), (4, 110, 60)]
    units = [Unit(bus, PolynomialCost(0, price, quadratic), mw) for bus, price, mw in offers]
    lines = [
        Line(0, 1, 95, 0.06),
        Line(0, 2, 120, 0.11),
        Line(1, 2, np.inf, 0.17),
        Line(3, 1, 92, 0.13),
        Line(2, 3, 150, 0.07),
        Line(2, 4, 70, 0.19),
        Line(3, 4, 90, 0.09),
        Line(4, 5, 75, 0.05),
    ]
    return make_case([0, 30, 70, 90, 70, 40], units, lines, **more)


def loads_at(bus, mw, buses):
    """(paths, intervals) MW at one bus, as the `net_load` of `simulate`."""
    return np.multiply.outer(np.array(mw, float), np.eye(buses)[bus])


def interface(branches, signs, lower=-np.inf, upper=np.inf):
    return Interface("cut", np.array(branches, int), np.array(signs, float), lower, upper)


def product(offer, cap, spinning=True):
    return ReserveProduct("reserve", np.array(offer, float), np.array(cap, float), spinning)


def requirement(mw, products, generators, **more):
    return Requirement("need", float(mw), tuple(products), np.array(generators, bool), **more)


def _columns(kind, rows):
    columns = {}
    for name, dtype in kind.__annotations__.items():
        values = [getattr(row, name) for row in rows]
        if name == "cost":
            columns["costs"] = tuple(
                PolynomialCost(linear=float(cost)) if np.isscalar(cost) else cost for cost in values
            )
        else:
            columns[name] = np.array(values, dtype)
    return columns
