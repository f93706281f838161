"""Fill in the points that a feed leaves out because they have not changed."""

from dataclasses import dataclass

import numpy as np

from lmpcast.core.settings.setup import Setup
from lmpcast.core.state.readings import Column, Reading, Scan

_MEASURED = (
    *("generation", "series", "set_point", "stored_energy", "storage_output"),
    *("flow", "bus_load"),
)


@dataclass(eq=False)
class LastSent:
    """Each point as it was last sent, believed or not, so that a jump which stands is repeated."""

    columns: dict[str, Column]

    @classmethod
    def empty(cls, setup: Setup) -> "LastSent":
        return cls({name: Column.empty(len(setup.point_ids[name])) for name in (*_MEASURED, "lmp")})

    def fill(self, scan: Scan) -> None:
        """Prices may come apart from the readings and late, so each fills in only its own kind."""
        is_of_prices = scan.has_prices and not scan.has_readings
        for name, sent in self.columns.items():
            column = scan.column(name)
            sent.absorb(column)
            if scan.lmp if name == "lmp" else not is_of_prices:
                time = column.time.max(initial=scan.time)  # a price may be ahead of its scan
                is_held = ~column.is_read & sent.is_read & (sent.time <= time)
                np.copyto(column.value, sent.value, where=is_held)
                column.time[is_held] = time
        for (name, row), time in scan.flagged_at.items():
            if name in self.columns and time > self.columns[name].time[row]:
                self.columns[name].put(row, Reading(time, np.nan))
