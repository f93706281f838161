"""Seeded small markets that are as degenerate as can be: few prices, round numbers, twin lines."""

from dataclasses import dataclass, field, replace

import numpy as np

from lmpcast.engine.forecast.simulate import simulate
from lmpcast.engine.grid.case import PiecewiseCost, PolynomialCost, Reserves
from lmpcast.engine.market.block import DeviceState
from lmpcast.engine.market.blocks.losses import Losses
from lmpcast.engine.market.conditions import Conditions, Contingencies, Failure
from lmpcast.engine.market.market import Market
from tests.support import grids
from tests.support.grids import Line, Link, Unit
from tests.support.judge import judge_simulation

INTERVALS = 3
PRICES = (-10.0, 0.0, 20.0, 20.0, 20.0, 30.0, 30.0, 50.0, 120.0)
# None cancels another, or a sum of others, so the flows are always defined.
REACTANCES, NEGATIVE_REACTANCE = (0.1, 0.1, 0.1, 0.2, 0.05, 0.37), -0.0137


@dataclass(frozen=True)
class Study:
    """The arguments of one simulation."""

    market: Market
    net_load: np.ndarray
    generation: np.ndarray
    conditions: tuple = ()
    available: dict = field(default_factory=dict)
    failed: np.ndarray | None = None
    devices: DeviceState | None = None

    def run(self, **options):
        market = self.market.over(self.conditions) if self.conditions else self.market
        uncertain = {"available": self.available, "failed": self.failed, "devices": self.devices}
        return simulate(market, self.net_load, self.generation, **uncertain, **options)

    def judge(self, result):
        judge_simulation(result, **vars(self))

    def checked(self, **options):
        """The result, once the oracle has passed every sample."""
        result = self.run(**options)
        self.judge(result)
        return result


def energy_study(seed, paths=4):
    rng = np.random.default_rng(seed)
    case = random_case(rng)
    units = case.generators
    ramp = rng.choice([0, 10, 20, 40, np.inf, np.inf], len(units.bus))
    balance, line = rng.choice([5000.0, 5000.0, 120.0]), rng.choice([2000.0, 2000.0, 30.0])
    market = grids.make_market(case, ramp, balance_penalty=balance, line_penalty=line)
    size = (paths, INTERVALS, len(case.buses.load))
    net_load = case.buses.load * (rng.choice([0.2, 1, 1, 1, 2], (*size[:2], 1)) + np.zeros(size))
    net_load *= rng.normal(1, 0.2, size)
    net_load[::2] = net_load[::2].round(-1)  # on the kinks
    share = rng.choice([-0.2, 0, 0.5, 0.5, 1, 1.3], len(units.bus))  # some outside their limits
    generation = (units.minimum + share * (units.maximum - units.minimum)) * units.in_service
    return Study(market, net_load, generation)


def full_study(seed, paths=4):
    """With a random choice of reserves, interfaces, N-1, conditions, failures and curtailment."""
    study, rng = energy_study(seed, paths), np.random.default_rng([seed, 1])
    case = study.market.case
    units, lines = len(case.generators.bus), len(case.branches.from_bus)
    case = replace(case, interfaces=tuple(_interface(rng, lines) for _ in range(rng.integers(3))))
    if rng.random() < 0.7:
        case = replace(case, reserves=_reserves(rng, units, len(case.interfaces)))
    security = Contingencies(
        _some(rng, lines, 4), rng.choice([1.0, 1.5]), rng.choice([2000.0, 25.0])
    )
    failures = [Failure("generator", unit, 0.2) for unit in _some(rng, units, 2).tolist()]
    failures += [Failure("branch", line, 0.2) for line in _some(rng, lines, 2).tolist()]
    market = replace(
        study.market,
        case=case,
        security=security if rng.random() < 0.5 else None,
        failures=tuple(failures) if rng.random() < 0.5 else (),
    )
    size = (paths, INTERVALS)
    failed = np.logical_or.accumulate(rng.random((*size, len(market.failures))) < 0.2, axis=1)
    curtailable = [unit for unit in _some(rng, units, 2).tolist() if rng.random() < 0.4]
    available = {unit: rng.uniform(-20, 120, size) for unit in curtailable}
    for values in available.values():
        values[::2] = values[::2].round(-1)
    conditions = tuple(_conditions(rng, case) for _ in range(INTERVALS * rng.integers(2)))
    failed = failed if market.failures else None
    return Study(market, study.net_load, study.generation, conditions, available, failed)


def lossy_study(seed, paths=4):
    """A full study whose branches lose up to a tenth of what they carry."""
    study, rng = full_study(seed, paths), np.random.default_rng([seed, 2])
    case = study.market.case
    resistance = rng.choice([0.0, 0.01, 0.01, 0.05, -0.01], len(case.branches.rating))
    resistance[0] = 0.03
    case = replace(case, branches=replace(case.branches, resistance=resistance))
    return replace(study, market=replace(study.market, case=case, losses=Losses()))


def random_case(rng):
    buses = rng.integers(2, 9)
    load = rng.choice([0, 0, 20, 30, 50, 60, -10], buses)
    quadratic_share = rng.choice([0, 0, 0.4, 1])
    units = [_unit(rng, buses, quadratic_share) for _ in range(rng.integers(2, 9))]
    if rng.random() < 0.3:
        units.append(units[0])
    links = [_link(rng, buses) for _ in range(rng.choice([0, 0, 0, 1, 2]))]
    shunt = np.where(rng.random(buses) < 0.1, 10.0, 0.0)
    isolated = [buses - 1] * (rng.random() < 0.1)
    return grids.make_case(load, units, _lines(rng, buses), links, shunt, isolated)


def _unit(rng, buses, quadratic_share):
    bus, cost = rng.integers(buses), _cost(rng, quadratic_share)
    if rng.random() < 0.1:  # a dispatchable load
        return Unit(bus, cost, 0.0, -30.0)
    maximum = rng.choice([20, 50, 100, 100, 150])
    minimum = rng.choice([0, 0, 0, 10, 20, maximum])
    return Unit(bus, cost, maximum, minimum, in_service=rng.random() > 0.1)


def _cost(rng, quadratic_share):
    if rng.random() < quadratic_share:
        return PolynomialCost(7.0, float(rng.choice(PRICES)), float(rng.choice([0.001, 0.05, 0.5])))
    if rng.random() < 0.3:
        slopes = np.sort(rng.choice(PRICES, 3))
        return PiecewiseCost((10.0, 30.0, 60.0, 80.0), tuple(slopes.tolist()), 100.0)
    return PolynomialCost(linear=float(rng.choice(PRICES)))


def _lines(rng, buses):
    """A tree, which alone may have branches with no reactance, then loops and twins."""
    lines = []
    for bus in range(1, buses):
        line = _line(rng, *rng.permutation([bus, rng.integers(bus)]))
        lines.append(line._replace(reactance=0.0) if rng.random() < 0.07 else line)
    lines += [_line(rng, *rng.choice(buses, 2, replace=False)) for _ in range(rng.integers(buses))]
    lines += [line for line in lines if line.reactance and rng.random() < 0.15]
    if rng.random() < 0.15:
        lines.append(Line(*rng.choice(buses, 2, replace=False), 100.0, NEGATIVE_REACTANCE))
    return lines


def _line(rng, start, end):
    rating = rng.choice([20, 30, 30, 60, np.inf, np.inf])
    line = Line(start, end, rating, rng.choice(REACTANCES), in_service=rng.random() > 0.1)
    if rng.random() < 0.1:
        return line._replace(shift=rng.choice([-0.02, 0.01]))
    if rng.random() < 0.15:
        return line._replace(angle_minimum=rng.choice([-np.inf, -0.03]), angle_maximum=0.02)
    return line


def _link(rng, buses):
    losses = rng.choice([0.0, 0.0, 1.0]), rng.choice([0.0, 0.0, 0.05])
    limits = rng.choice([-30.0, 0.0, 10.0]), 30.0
    return Link(
        *rng.choice(buses, 2, replace=False), *limits, *losses, rng.choice([0.0, 0.0, 10.0])
    )


def _interface(rng, lines):
    branches = _some(rng, lines, 3)
    signs, lower = rng.choice([-1, 1], len(branches)), rng.choice([-np.inf, -30.0])
    return grids.interface(branches, signs, lower, rng.choice([10.0, 30.0, 60.0]))


def _reserves(rng, units, interfaces):
    products = tuple(
        grids.product(
            rng.choice([0, 2, 2, 10], units),
            rng.choice([0, 10, 20, np.inf], units),
            spinning=rng.random() < 0.6,
        )
        for _ in range(rng.integers(1, 4))
    )
    requirements = tuple(
        grids.requirement(
            rng.choice([0, 20, 40, 90]),
            _some(rng, len(products), 3).tolist(),
            rng.random(units) < 0.7,
            penalty=float(rng.choice([1000, 1000, 10])),
            interface=int(rng.integers(interfaces)) if interfaces and rng.random() < 0.5 else None,
        )
        for _ in range(rng.integers(1, 4))
    )
    return Reserves(products, requirements)


def _conditions(rng, case):
    def changes(count, *values):
        rows = np.flatnonzero(rng.random(count) < 0.12).tolist()
        return {row: values[rng.integers(len(values))] for row in rows}

    units, lines = len(case.generators.bus), len(case.branches.from_bus)
    resized, products = changes(units, 10.0, 70.0), range(len(case.reserves.products))
    return Conditions(
        branch_in_service=changes(lines, False, False, True),
        rating=changes(lines, 10.0, 40.0, np.inf),
        generator_in_service=changes(units, False, True),
        committed=changes(units, False, False, True),
        on_outage=frozenset(changes(units, True)),
        minimum={unit: rng.choice([0.0, 10.0]) for unit in resized},
        maximum=resized,
        offer=changes(units, _cost(rng, 0.3), _cost(rng, 0.0)),
        reserve_offer={(p, u): v for p in products for u, v in changes(units, 1.0, 10.0).items()},
        reserve_cap={(p, u): v for p in products for u, v in changes(units, 0.0, 30.0).items()},
        requirement=changes(len(case.reserves.requirements), 0.0, 60.0),
        interface_limits=changes(len(case.interfaces), (-20.0, 20.0)),
    )


def _some(rng, count, most):
    """From one to `most` different rows, in order."""
    return np.sort(rng.permutation(count)[: rng.integers(1, most + 1)])
