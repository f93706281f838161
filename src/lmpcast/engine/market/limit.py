"""The name of a limit on a flow."""

from typing import NamedTuple


class Limit(NamedTuple):
    """A branch's, a branch's after an outage, or an interface's. -1 stands for none."""

    branch: int = -1
    outage: int = -1
    interface: int = -1
