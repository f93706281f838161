"""A table of units' costs, ramps and limits, for a case that has none or in place of its own."""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from lmpcast.engine.errors import InputError
from lmpcast.engine.grid.case import Case, Cost, Generators, PolynomialCost, stepped_cost
from lmpcast.formats.ids import IdTable
from lmpcast.formats.tables.numbers import Numbers
from lmpcast.formats.tables.reader import FileStyle, Table, open_table
from lmpcast.formats.tables.sheets import as_whole
from lmpcast.formats.wording import some

HEADER = "generator,price,ramp"
_NUMBERS = ("price", "quadratic", "no_load", "ramp", "minimum", "maximum")
_SEGMENT = re.compile(r"(mw|price)_?([1-9]\d*)")
_MONEY = ("price", "quadratic", "no_load")
_LARGEST = 1e9

Given = dict[str, float]  # a row's cells that are not empty


def with_units(case: Case, uncosted: frozenset[int], path: Path, style: FileStyle) -> Case:
    """Each unit in `uncosted` needs a cost from the table, or stays out of service for good."""
    units = case.generators
    ids = IdTable("generator", range(1, len(units.bus) + 1), units.names)
    costs, faults = list(units.costs or [PolynomialCost()] * len(ids)), dict(units.faults)
    minimum, maximum, ramp = (
        units.minimum.copy(),
        units.maximum.copy(),
        units.ramp_per_minute.copy(),
    )
    lacking = set(uncosted)
    with open_table(path, ("generator", *_NUMBERS), style) as table:
        for unit, (line, given) in _read_rows(table, ids, case).items():
            with table.blaming(line):
                low = minimum[unit] = given.get("minimum", minimum[unit])
                high = maximum[unit] = given.get("maximum", maximum[unit])
                if low > high:
                    raise InputError(f"the minimum of {low:g} MW is over the maximum of {high:g}")
                ramp[unit] = given.get("ramp", ramp[unit])
                if ramp[unit] < 0:
                    raise InputError(f"ramp: {ramp[unit]:g} is negative")
                if (cost := _cost(given)) is not None:
                    costs[unit] = cost
                    lacking.discard(unit)
                    if "maximum" in given:
                        faults.pop(unit, None)
        table.warn_of_unread(["generator", "name", "bus", *_number_columns(table)])
        if needed := [unit for unit in sorted(lacking) if units.in_service[unit]]:
            raise InputError(
                f"neither it nor the case has a cost for generator {some(ids.of(needed))}"
            )
    units = replace(units, minimum=minimum, maximum=maximum, ramp_per_minute=ramp, faults=faults)
    return replace(case, generators=barring(replace(units, costs=tuple(costs)), lacking, path))


def barring(units: Generators, uncosted: Collection[int], source: object) -> Generators:
    """Units out of service with no cost would otherwise come into service for nothing."""
    minimum, maximum = units.minimum.copy(), units.maximum.copy()
    minimum[list(uncosted)] = maximum[list(uncosted)] = 0.0
    faults = {unit: f"{source}: it has no cost for generator {unit + 1}" for unit in uncosted}
    return replace(units, minimum=minimum, maximum=maximum, faults={**faults, **units.faults})


def _read_rows(table: Table, ids: IdTable, case: Case) -> dict[int, tuple[int, Given]]:
    generator, bus = table.position("generator", HEADER), table.find("bus")
    names = _number_columns(table)
    table.refuse_slips(("generator", *_NUMBERS, *names))
    if not names:
        raise table.lacking("price", HEADER)
    positions = {_SEGMENT.sub(r"\1\2", name): table.position(name, HEADER) for name in names}
    money = [at for name, at in positions.items() if name.startswith(_MONEY)]
    numbers, rows = Numbers(table, [*positions.values()], money), dict[int, tuple[int, Given]]()
    for line, cells in table.rows():
        with table.blaming(line):
            if (unit := _unit_row(ids, cells[generator])) in rows:
                raise InputError(f"generator {unit + 1} is also on {table.place(rows[unit][0])}")
            number = str(case.buses.number[case.generators.bus[unit]])
            if bus is not None and as_whole(cells[bus]) not in ("", number):
                raise InputError(f"generator {unit + 1} is at bus {number}, not {cells[bus]}")
            given = {name: numbers.read(cells, at) for name, at in positions.items() if cells[at]}
            if wild := [name for name, value in given.items() if abs(value) > _LARGEST]:
                raise InputError(f"{wild[0]}: {given[wild[0]]:g} is impossible")
            rows[unit] = line, given
    return rows


def _unit_row(ids: IdTable, written: str) -> int:
    """A spreadsheet may have saved the row 1 as 1.0, but a unit may also have that name."""
    with suppress(InputError):
        return ids.row(written)
    return ids.row(as_whole(written), suggest=True)


def _number_columns(table: Table) -> list[str]:
    return [name for name in table.names if name in _NUMBERS or _SEGMENT.fullmatch(name)]


def _cost(given: Given) -> Cost | None:
    segments = sorted({int(found[2]) for found in map(_SEGMENT.fullmatch, given) if found})
    if segments and ("price" in given or "quadratic" in given):
        raise InputError("give price and perhaps quadratic, or mw1, price1 and so on, not both")
    no_load = given.get("no_load", 0.0)
    if half := [n for n in segments if f"mw{n}" not in given or f"price{n}" not in given]:
        raise InputError(f"mw{half[0]} and price{half[0]} go together")
    if segments:
        return stepped_cost([(given[f"mw{n}"], given[f"price{n}"]) for n in segments], no_load)
    if "price" not in given:
        if "quadratic" in given or "no_load" in given:
            raise InputError("price: is empty, but another part of the cost is not")
        return None
    if (quadratic := given.get("quadratic", 0.0)) < 0:
        raise InputError(f"quadratic: {quadratic:g} would make the cost concave")
    return PolynomialCost(no_load, given["price"], quadratic)
