"""Lines, transformers and switches from powerio, as the branches of a DC model."""

from collections.abc import Iterator

import numpy as np

from lmpcast.formats.cases.draft import Branch
from lmpcast.formats.cases.exchange.network import Record

_SWITCH_REACTANCE = 1e-4  # per unit, as PSS/E has it


def plain_branch(record: Record, is_raw: bool) -> Branch:
    extras, ends = record.get("extras") or {}, (record["from"], record["to"])
    tap, shift = float(record["tap"]) or 1.0, float(record["shift"])
    z = complex(float(record["r"]), float(record["x"]))
    z *= _correction(extras.get("impedance_correction"), tap, shift)
    name = _circuit(*ends, extras.get("id", "1")) if is_raw else record.get("name") or ""
    angles = float(record["angmin"]), float(record["angmax"])
    rating = _rating(record["rate_a"])
    return Branch(name, *ends, record["in_service"], z.real, z.imag * tap, rating, shift, angles)


def windings(transformer: Record, is_raw: bool) -> Iterator[Branch]:
    """Of a three-winding transformer: each from its own bus towards the star point."""
    extras, buses = transformer.get("extras") or {}, [one["bus"] for one in transformer["windings"]]
    between = [complex(float(z["r"]), float(z["x"])) for z in transformer["z"]]  # 1-2, 2-3, 3-1
    whole = _circuit(*buses, extras.get("id", "1")) if is_raw else transformer.get("name")
    for index, winding in enumerate(transformer["windings"]):
        tap, shift = float(winding["tap"]) or 1.0, float(winding["shift"])
        z = sum(between) / 2 - between[(index + 1) % 3]
        z *= _correction(extras.get("impedance_correction", [None] * 3)[index], tap, shift)
        is_on = transformer["in_service"] and extras.get("winding_in_service", [True] * 3)[index]
        name, rating = f"{whole}_w{index + 1}" if whole else "", _rating(winding["rate_a"])
        yield Branch(name, buses[index], None, is_on, z.real, z.imag * tap, rating, shift)


def switch(record: Record, is_raw: bool) -> Branch:
    extras, ends = record.get("extras") or {}, (record["from"], record["to"])
    reactance = float(extras.get("psse_xpu") or _SWITCH_REACTANCE)
    name = _circuit(*ends, extras.get("psse_ckt", "1")) if is_raw else record.get("uid") or ""
    return Branch(name, *ends, record["closed"], 0.0, reactance, _rating(record["thermal_rating"]))


def _rating(stated: float | str | None) -> float:
    return float(stated or 0) or np.inf  # "Infinity" is text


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
