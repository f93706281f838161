"""`[contingencies]`, which the dispatch guards against, and `[[failures]]`, which happen in it."""

import math
from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from lmpcast.core.settings.table import AllOrIds, Id, NonNegative, Positive, SettingsTable
from lmpcast.engine.errors import InputError
from lmpcast.engine.grid.case import Case
from lmpcast.engine.market.conditions import Contingencies, Failure
from lmpcast.engine.market.market import islanding_branches
from lmpcast.formats.ids import CaseIds
from lmpcast.formats.wording import blaming


class ContingencySettings(SettingsTable):
    lines: AllOrIds
    rating_scale: float = Field(default=Contingencies.rating_scale, ge=1)
    penalty: Positive | None = None


class FailureSettings(SettingsTable):
    generators: AllOrIds = Field(default_factory=list)
    lines: list[Id] = Field(default_factory=list)
    rate_per_hour: NonNegative | None = None
    mttf_hours: Positive | None = None

    @model_validator(mode="after")
    def _be_whole(self) -> Self:
        self.require_one("rate_per_hour", "mttf_hours")
        if not (self.generators or self.lines):
            raise ValueError("give the generators or lines that may fail")
        return self


def make_security(
    settings: ContingencySettings | None, case: Case, ids: CaseIds, line_penalty: float
) -> Contingencies | None:
    if settings is None or not settings.lines:
        return None
    outages = np.arange(len(ids.branches), dtype=np.int64)
    if settings.lines != "all":
        key = "contingencies.lines"
        outages = outages[ids.branches.mask(key, settings.lines)]
        for branch in outages[islanding_branches(case)[outages]]:
            raise InputError(f"{key}: the loss of branch {branch + 1} would split the grid")
    return Contingencies(outages, settings.rating_scale, settings.penalty or line_penalty)


def make_failures(
    settings: Sequence[FailureSettings], case: Case, ids: CaseIds, minutes: int
) -> tuple[Failure, ...]:
    """Generators and then branches, each by rising id. A later table's rate replaces an earlier."""
    rates: dict[Literal["generator", "branch"], dict[int, float]] = {"generator": {}, "branch": {}}
    running = np.flatnonzero(case.generators.in_service & (case.generators.maximum > 0)).tolist()
    for count, one in enumerate(settings, start=1):
        rate = 1 / one.mttf_hours if one.mttf_hours else one.rate_per_hour or 0.0
        with blaming(f"failures[{count}]"):
            listed = one.generators
            units = running if listed == "all" else ids.generators.rows("generators", listed)
            rates["generator"] |= dict.fromkeys(units, rate)
            rates["branch"] |= dict.fromkeys(ids.branches.rows("lines", one.lines), rate)
    return tuple(
        Failure(kind, item, -math.expm1(-rate * minutes / 60))
        for kind, by_item in rates.items()
        for item, rate in sorted(by_item.items())
        if rate
    )
