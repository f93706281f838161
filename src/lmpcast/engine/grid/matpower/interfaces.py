"""`mpc.if` as the interfaces that have limits, by `toggle_iflims`."""

import numpy as np

from lmpcast.engine.grid.case import Interface
from lmpcast.engine.grid.matpower.columns import INTERFACE_LIMITS, INTERFACE_MAP
from lmpcast.engine.grid.matpower.fields import CaseFields


def read_interfaces(fields: CaseFields, branches: int) -> tuple[Interface, ...]:
    if not fields.has("if"):
        return ()
    fields.require_parts("if", ("map", "lims"))
    members = fields.table("if.map", INTERFACE_MAP)
    owner, signed = members.integers("the interface"), members.integers("the branch")
    branch = np.abs(signed)
    members.require((branch >= 1) & (branch <= branches), "the case has no branch {}", branch)
    members.require_distinct(np.c_[owner, branch], "branch {} is also in row {}", branch)

    limits = fields.table("if.lims", INTERFACE_LIMITS)
    number = limits.integers("the interface")
    limits.require_distinct(number, "interface {} is also in row {}", number)
    limits.require(np.isin(number, owner), "if.map gives interface {} no branch", number)
    lower, upper = limits.limit("the lower limit"), limits.limit("the upper limit")
    valid = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
    limits.require(valid, "no flow lies from {} to {} MW", lower, upper)
    return tuple(
        Interface(
            str(number[row]),
            branch[owner == number[row]] - 1,
            np.sign(signed[owner == number[row]]).astype(np.float64),
            float(lower[row]),
            float(upper[row]),
        )
        for row in np.argsort(number)
    )
