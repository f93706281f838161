"""Something that happens to a line of the simulated grid, and that no status reports."""

from dataclasses import dataclass

from lmpcast.core.settings.setup import Setup
from lmpcast.engine.market.conditions import Conditions


@dataclass(frozen=True)
class Event:
    """Between two boundaries the line is open, or the operator holds it to a limit."""

    start: int
    end: int
    branch: int
    limit: float | None = None  # MW, negative for a flow towards the from-bus

    @property
    def conditions(self) -> Conditions:
        if self.limit is None:
            return Conditions(branch_in_service={self.branch: False})
        if self.limit < 0:
            return Conditions(reverse_rating={self.branch: -self.limit})
        return Conditions(rating={self.branch: self.limit})

    def words(self, setup: Setup, time: int) -> str:
        """Say what happens at its start or at its end."""
        buses, lines = setup.ids.buses.ids, setup.market.case.branches
        line = f"line {buses[lines.from_bus[self.branch]]}-{buses[lines.to_bus[self.branch]]}"
        if self.limit is None:
            return f"{line} opens" if time == self.start else f"{line} closes again"
        if time == self.start:
            return f"the operator now holds {line} to {abs(self.limit):g} MW"
        return f"the operator releases {line}"
