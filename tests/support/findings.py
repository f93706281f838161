"""Findings to put into a run message of the three-bus market, and those that a run has."""

from tests.support.markets import AT, after
from tests.support.pages import BUS


def finding(kind, item, probability=1.0, detail="It seems so.", since=AT, **more):
    head = {"kind": kind, "id": item, "probability": probability}
    return head | more | {"since": since, "detail": detail}


OPEN_LINE = finding(
    "open_branch", "1", 0.99, "Line 1-2 seems to be open, though no status says so.", after(-10)
)
LOST_UNIT = finding("unavailable_generator", "2", 0.8, f"Unit {BUS} seems to be unavailable.", mw=0)
FINDINGS = [LOST_UNIT, OPEN_LINE]


def named(run):
    """Return the findings of a run's messages, by kind and id."""
    return {(one["kind"], one["id"]): one for one in run["run"].get("findings", [])}
