"""Play files into a state in time order, so that it holds only what was known at each moment."""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from lmpcast.core.messages.inputs import Netload, netload_message
from lmpcast.core.messages.problems import Problem, refuse
from lmpcast.core.messages.telemetry import Points
from lmpcast.core.runner.nowcasts import settle_prices
from lmpcast.core.runner.plans import Plans
from lmpcast.core.settings.setup import Setup
from lmpcast.core.state.assembler import OpenScan, assemble
from lmpcast.core.state.model import MarketState
from lmpcast.core.state.observed import EndedInterval
from lmpcast.core.state.updates import apply_issue, apply_netload, take_scan
from lmpcast.engine.arrays import Floats
from lmpcast.engine.scenarios.regression import LONGEST_SILENCE
from lmpcast.formats.tables.forecasts import Block
from lmpcast.formats.tables.records import Records
from lmpcast.formats.wording import blaming


class Replay:
    """A forecast with no issue time is always known, and counts as issued at `undated`."""

    def __init__(
        self,
        setup: Setup,
        blocks: Sequence[Block],
        plans: Plans,
        undated: float,
        operator: Mapping[float, Records] | None = None,
    ) -> None:
        """`operator` has its price forecasts by issue time, earliest first."""
        self.state = MarketState.empty(setup)
        self.ended: list[EndedInterval] = []  # by the last scan
        self._setup, self._undated = setup, undated
        reach = (setup.settings.horizon + 1) * setup.settings.interval_seconds
        # A block waits until a run can reach it, which keeps the state small.
        due = [(max(block.issued_at or 0, block.start - reach), block) for block in blocks]
        self._operator = deque((operator or {}).items())
        self._blocks = deque(sorted(due, key=lambda one: one[0]))
        self.state.schedule, self._issues = plans.schedule, deque(plans.issues)

    def advance(self, scan: OpenScan, is_checked: bool = False) -> list[Problem]:
        """Go on to a scan that is no earlier than the last. Its time is trusted.

        If it `is_checked`, return the readings that were set aside.
        """
        state, setup, now = self.state, self._setup, scan.time
        while self._blocks and self._blocks[0][0] <= now:
            if (block := self._blocks.popleft()[1]).end > now - LONGEST_SILENCE:
                message = netload_message(block, self._undated)
                refuse(apply_netload(state, setup, message, max(now, self._undated)))
        while self._issues and self._issues[0][1].issued_at <= now:
            place, issue = self._issues.popleft()
            with blaming(place):
                refuse(apply_issue(state, setup, issue, now))
        while self._operator and self._operator[0][0] <= now:
            prices = self._operator_message(*self._operator.popleft())
            state.forecasts.take(prices, setup, state.as_of)
        return self._take(scan, is_checked)

    def advance_to(self, time: float, **values: dict[int, float]) -> None:
        """Go on to readings, by field and then row, that are not checked and repeat no others."""
        self.advance(assemble([Points(time, values)])[0])

    def add_prices(self, time: float, prices: Floats) -> None:
        """Take the prices, by location, of the interval that ended at a time already reached."""
        if known := {row: price for row, price in enumerate(prices.tolist()) if price == price}:
            self._take(assemble([Points(time, {"lmp": known})])[0], is_checked=True)

    def _take(self, gathered: OpenScan, is_checked: bool) -> list[Problem]:
        state, setup = self.state, self._setup
        scan = replace(gathered.as_scan(setup), number=state.assembler.next_number())
        found = take_scan(state, setup, scan, is_checked)
        self.ended, doubted = settle_prices(state, setup)
        return [one.problem for one in found + doubted]

    def _operator_message(self, issued_at: float, issue: Records) -> Netload:
        step = self._setup.settings.interval_seconds
        prices = issue.at(np.arange(issue.starts[0], issue.starts[-1] + step, step))
        given = {row: one for row, one in enumerate(prices.T) if np.isfinite(one).any()}
        return Netload(issued_at, int(issue.starts[0]), {}, given)
