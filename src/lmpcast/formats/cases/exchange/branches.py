"""Lines, transformers and switches from powerio, as the branches of a DC model."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lmpcast.formats.cases.exchange.network import Record

_SWITCH_REACTANCE = 1e-4  # per unit, as PSS/E has it


class Branch(NamedTuple):
    from_bus: int  # its number
    to_bus: int
    in_service: bool
    reactance: float  # per unit, times the tap ratio
    shift: float  # degrees
    rating: float  # MW, 0 where unlimited
    name: str
    angles: tuple[float, float] = (-360.0, 360.0)
    resistance: float = 0.0  # per unit


def plain_branch(record: Record, is_raw: bool) -> Branch:
    extras, ends = record.get("extras") or {}, (record["from"], record["to"])
    tap, shift = float(record["tap"]) or 1.0, float(record["shift"])
    impedance = complex(float(record["r"]), float(record["x"]))
    impedance *= _correction(extras.get("impedance_correction"), tap, shift)
    name = _circuit(*ends, extras.get("id", "1")) if is_raw else record.get("name") or ""
    angles = float(record["angmin"]), float(record["angmax"])
    rating = float(record["rate_a"])
    is_on, reactance = record["in_service"], impedance.imag * tap
    return Branch(*ends, is_on, reactance, shift, rating, name, angles, impedance.real)


def windings(transformer: Record, star: int, is_raw: bool) -> Iterator[Branch]:
    """Of a three-winding transformer: each from its own bus to a new one at the star point."""
    extras, buses = transformer.get("extras") or {}, [one["bus"] for one in transformer["windings"]]
    between = [complex(float(z["r"]), float(z["x"])) for z in transformer["z"]]  # 1-2, 2-3, 3-1
    whole = _circuit(*buses, extras.get("id", "1")) if is_raw else transformer.get("name")
    for index, winding in enumerate(transformer["windings"]):
        tap, shift = float(winding["tap"]) or 1.0, float(winding["shift"])
        impedance = sum(between) / 2 - between[(index + 1) % 3]
        impedance *= _correction(extras.get("impedance_correction", [None] * 3)[index], tap, shift)
        is_on = transformer["in_service"] and extras.get("winding_in_service", [True] * 3)[index]
        name = f"{whole}_w{index + 1}" if whole else ""
        rating = float(winding["rate_a"])
        leg = Branch(buses[index], star, is_on, impedance.imag * tap, shift, rating, name)
        yield leg._replace(resistance=impedance.real)


def switch(record: Record, is_raw: bool) -> Branch:
    extras, ends = record.get("extras") or {}, (record["from"], record["to"])
    # Rings of breakers are usual, and flows around a ring with no reactance are undefined.
    reactance = float(extras.get("psse_xpu") or _SWITCH_REACTANCE)
    name = _circuit(*ends, extras.get("psse_ckt", "1")) if is_raw else record.get("uid") or ""
    return Branch(
        *ends, record["closed"], reactance, 0.0, float(record["thermal_rating"] or 0), name
    )


def _circuit(*parts: object) -> str:
    return "_".join(str(part).strip() for part in parts)


def _correction(table: Record | None, tap: float, shift: float) -> complex:
    """A transformer's impedance may vary with its ratio or its angle."""
    if not (table and table["points"]):
        return 1.0
    points = table["points"]
    factors = [complex(point["factor_re"], point["factor_im"]) for point in points]
    setting = tap if table["variable"] == "ratio" else shift
    return complex(np.interp(setting, [point["value"] for point in points], factors))
