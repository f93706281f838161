"""What recorded scans say of the flows, the outputs and the congestion."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from lmpcast.core.runner.replay import Replay
from lmpcast.core.settings.setup import Setup
from lmpcast.core.state.recorded import (
    FIELD_OF,
    Binding,
    Source,
    keep_nearer,
    nothing_kept,
    priced_limits,
    reached_limits,
    seconds_from_end,
)
from lmpcast.engine.arrays import Floats


@dataclass(eq=False)
class GridRecord:
    """The flows, outputs and congestion at each interval's end, by its start."""

    nearest: dict[str, dict[int, Floats]] = field(default_factory=dict)  # as `keep_nearer` has them
    priced: dict[int, Binding] = field(default_factory=dict)
    reached: dict[int, Binding] = field(default_factory=dict)

    @property
    def binding(self) -> Mapping[int, Binding]:
        """Flows stand in only for a recording that has no shadow prices at all."""
        return self.priced or self.reached

    @property
    def source(self) -> Source | None:
        return next((one.source for one in self.binding.values()), None)

    def megawatts(self, starts: Sequence[int]) -> dict[str, Floats]:
        """Return each recorded quantity's (intervals, rows) table."""
        found = {}
        for quantity, by_start in self.nearest.items():
            unread = np.nan * next(iter(by_start.values()))
            found[quantity] = np.array([by_start.get(start, unread)[1] for start in starts])
        return found

    def take(self, replay: Replay, setup: Setup, current: int) -> None:
        """Note what the replay's last scan, in the interval at `current`, has shown."""
        observed, step = replay.state.observed, setup.settings.interval_seconds
        for start in (current - step, current):
            for quantity, name in FIELD_OF.items():
                column = observed.readings.column(name)
                if np.isfinite(seconds := seconds_from_end(column.time, start, setup)).any():
                    by_start = self.nearest.setdefault(quantity, {})
                    kept = by_start.setdefault(start, nothing_kept(len(seconds)))
                    keep_nearer(kept, seconds, column.value)
            if observed.shadow_prices.rows and (priced := priced_limits(observed, setup, start)):
                self.priced[start] = priced
        for ended in () if self.priced else replay.ended:
            if reached := reached_limits(observed.readings, setup, ended):
                self.reached[ended.start] = reached
