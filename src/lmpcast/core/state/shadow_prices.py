"""The limits that bound in each recent interval, as the market's shadow prices say."""

from dataclasses import dataclass, field

from lmpcast.core.settings.limit_ids import WHOLE_LIST
from lmpcast.core.settings.setup import Setup
from lmpcast.core.state.readings import Reading, Scan, measured_interval
from lmpcast.engine.market.block import Limit

KEPT_SECONDS = 7200  # which outlasts the scorer's wait for an outcome

Sent = dict[int, Reading]  # by row of `Setup.limit_ids`


@dataclass(eq=False)
class ShadowPrices:
    rows: dict[int, Sent] = field(default_factory=dict)  # by the interval's start

    def take(self, setup: Setup, scan: Scan, as_of: float) -> None:
        if not (scan.shadow_price or self.rows):
            return
        step = setup.settings.interval_seconds
        for row, reading in scan.shadow_price.items():
            sent = self.rows.setdefault(measured_interval(reading.time, step), {})
            if row not in sent or sent[row].time <= reading.time:
                sent[row] = reading
        oldest = as_of - max(KEPT_SECONDS, 4 * step)
        if (first := min(self.rows)) >= oldest:
            return
        # A feed that reports by exception may not send an unchanged price for days.
        if standing := self._standing(setup, last := measured_interval(oldest, step)):
            self.rows[last + step] = standing | self.rows.get(last + step, {})
        self.rows = {start: sent for start, sent in self.rows.items() if start > max(first, last)}

    def binding(self, setup: Setup, start: int) -> dict[Limit, float] | None:
        """Return the size of each price that is not zero, or None if the interval has none at all.

        A price that its source has flagged is NaN: that limit may have bound or not.
        """
        sent = self._standing(setup, start) or self.rows.get(start)
        if sent is None:
            return None
        return {
            setup.limit_ids.limit(row): abs(reading.value)
            for row, reading in sorted(sent.items())
            if reading.value and row != WHOLE_LIST
        }

    def _standing(self, setup: Setup, start: int) -> Sent:
        """Return the last price of each limit, in a feed of tags that reports by exception."""
        standing: Sent = {}
        if setup.settings.telemetry.by_exception:
            for _, sent in sorted(one for one in self.rows.items() if one[0] <= start):
                standing = {} if WHOLE_LIST in sent else standing | sent
        return standing
