"""One dispatch, as a JSON document and as tables."""

from collections.abc import Iterator

import numpy as np
from rich.console import RenderableType

from lmpcast.core.messages.codec import Message
from lmpcast.engine.arrays import Floats
from lmpcast.engine.grid.case import Case
from lmpcast.engine.market.solve import Solution
from lmpcast.formats.ids import CaseIds
from lmpcast.formats.numbers import number, numbers
from lmpcast.formats.wording import some
from lmpcast.views.terminal.output import figure, table

_MOST_ROWS = 30


def solution_document(case: Case, solution: Solution) -> Message:
    def by_id(ids: list[str], values: Floats) -> Message:
        return dict(zip(ids, numbers(values), strict=True))

    ids = CaseIds.of(case)
    document = {
        "cost": number(solution.cost),
        "lmp": by_id(ids.buses.ids, solution.lmp),
        "lmp_range": {
            ids.buses.ids[row]: numbers(solution.lmp_range[row]) for row in _not_unique(solution)
        },
        "dispatch": by_id(ids.generators.ids, solution.dispatch),
        "flow": by_id(ids.branches.ids, solution.flow),
        "shadow_price": by_id(ids.branches.ids, solution.shadow_price),
        "dc_flow": by_id([str(row + 1) for row in range(len(solution.dc_flow))], solution.dc_flow),
    }
    if solution.losses is not None and solution.delivery_factor is not None:
        document |= {
            "losses": number(solution.losses.sum()),
            "branch_losses": by_id(ids.branches.ids, solution.losses),
            "delivery_factor": by_id(ids.buses.ids, solution.delivery_factor),
        }
    if case.reserves.products:
        document |= {
            "reserve": by_id(ids.generators.ids, solution.reserve),
            "reserve_price": by_id(ids.generators.ids, solution.reserve_price),
            "requirement_price": by_id(ids.requirements.ids, solution.requirement_price),
        }
    if case.interfaces:
        document |= {
            "interface_flow": by_id(ids.interfaces.ids, solution.interface_flow),
            "interface_price": by_id(ids.interfaces.ids, solution.interface_price),
        }
    return document


def solution_report(case: Case, solution: Solution) -> Iterator[RenderableType]:
    ids, units, lines = CaseIds.of(case), case.generators, case.branches
    bus = ids.buses.ids
    generation = figure(solution.dispatch.sum(), 1)
    yield f"{case.name}: cost {figure(solution.cost)} $/h for {generation} MW of generation"
    if solution.losses is not None:
        yield f"The branches lose {figure(solution.losses.sum(), 1)} MW."

    priced = np.flatnonzero(np.isfinite(solution.lmp))
    title = "Prices"
    if len(priced) > _MOST_ROWS:
        title += f": the highest and lowest of {len(priced):,} (--json has all)"
        ranked = priced[np.argsort(-solution.lmp[priced].round(6), kind="stable")]
        priced = np.r_[ranked[: _MOST_ROWS // 2], ranked[-_MOST_ROWS // 2 :]]
    yield table(
        title,
        ["Bus", "Load (MW)", "LMP ($/MWh)"],
        ([bus[row], figure(case.buses.load[row]), figure(solution.lmp[row])] for row in priced),
    )
    if rows := _not_unique(solution):
        ranges = [f"{bus[row]} ({_price_range(*solution.lmp_range[row])})" for row in rows]
        yield f"\nThe price is not unique at {'buses' if rows[1:] else 'bus'} {some(ranges, 4)}."

    running = np.flatnonzero(units.in_service)
    title = "Dispatch (MW)"
    if len(running) > _MOST_ROWS:
        title += f": the largest of {len(running):,} units"
        running = running[np.argsort(-solution.dispatch[running], kind="stable")[:_MOST_ROWS]]
    outputs = {"Minimum": units.minimum, "Output": solution.dispatch, "Maximum": units.maximum}
    if case.reserves.products:
        outputs |= {"Reserve": solution.reserve, "Reserve price ($/MWh)": solution.reserve_price}
    yield table(
        title,
        ["Unit", "Bus", *outputs],
        (
            [
                ids.generators.ids[row],
                bus[units.bus[row]],
                *(figure(number(values[row])) for values in outputs.values()),
            ]
            for row in running
        ),
        labels=2,
    )
    yield from _reserve_and_interface_tables(case, solution)

    binding = np.flatnonzero(solution.shadow_price.round(6) > 0)
    if not len(binding):
        yield "\nNo line limit binds."
        return
    yield table(
        "Binding lines",
        ["Line", "From", "To", "Flow (MW)", "Shadow price ($/MWh)"],
        (
            [
                *(ids.branches.ids[row], bus[lines.from_bus[row]], bus[lines.to_bus[row]]),
                *(figure(solution.flow[row]), figure(solution.shadow_price[row])),
            ]
            for row in binding
        ),
        labels=3,
    )


def _not_unique(solution: Solution) -> list[int]:
    least, most = solution.lmp_range.T
    return np.flatnonzero(least < most).tolist()


def _price_range(least: float, most: float) -> str:
    if np.isinf(most):
        return "any price" if np.isinf(least) else f"{figure(least)} $/MWh or more"
    if np.isinf(least):
        return f"{figure(most)} $/MWh or less"
    return f"{figure(least)} to {figure(most)} $/MWh"


def _reserve_and_interface_tables(case: Case, solution: Solution) -> Iterator[RenderableType]:
    if requirements := case.reserves.requirements:
        yield table(
            "Reserve requirements",
            ["Requirement", "MW", "Price ($/MWh)"],
            (
                [one.name, figure(one.mw), figure(price)]
                for one, price in zip(requirements, solution.requirement_price, strict=True)
            ),
        )
    if case.interfaces:
        results = zip(
            case.interfaces, solution.interface_flow, solution.interface_price, strict=True
        )
        yield table(
            "Interfaces",
            ["Interface", "Lower", "Flow (MW)", "Upper", "Shadow price ($/MWh)"],
            (
                [
                    one.name,
                    *(figure(number(value)) for value in (one.lower, flow, one.upper, price)),
                ]
                for one, flow, price in results
            ),
        )
