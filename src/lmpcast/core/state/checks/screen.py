"""Put a scan through the checks in turn, as a control room does, and keep the log of doubts."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from lmpcast.core.settings.setup import Setup
from lmpcast.core.state.checks.balance import Balance, SystemTotals, next_balance
from lmpcast.core.state.checks.dropouts import find_dropout
from lmpcast.core.state.checks.evidence import Doubt, Evidence, Flags
from lmpcast.core.state.checks.frozen import FrozenCheck
from lmpcast.core.state.checks.jumps import JumpCheck, Jumps, has_switched, unbalancing_jump
from lmpcast.core.state.checks.prices import prices_out_of_range
from lmpcast.core.state.checks.ranges import out_of_range
from lmpcast.core.state.checks.rates import energy_leaps
from lmpcast.core.state.checks.set_points import unreachable_set_points
from lmpcast.core.state.forecasts import Forecasts
from lmpcast.core.state.readings import FIELDS, Point, Reading, Readings, Scan
from lmpcast.core.state.schedule import Timelines
from lmpcast.engine.arrays import Bools

_DOUBT_SECONDS = 86_400  # for which a doubt that is over waits for a run to name it


class Verdict(NamedTuple):
    flags: Flags
    restored: dict[int, Reading]  # by series: its last true reading, as later ones were false


@dataclass(eq=False)
class Screen:
    frozen: FrozenCheck
    jumps: JumpCheck = field(default_factory=JumpCheck)
    balance: Balance | None = None
    doubts: dict[Point, Doubt] = field(default_factory=dict)
    events: int = 0  # counts the scans in which a jump was believed, as each calls for a run

    def check(
        self, setup: Setup, forecasts: Forecasts, schedule: Timelines, known: Readings, scan: Scan
    ) -> Verdict:
        """Take the doubtful readings out of the scan."""
        evidence = Evidence(setup, forecasts, schedule, known, scan, self.doubts)
        verdict = Verdict({}, {})
        self._set_aside(evidence, out_of_range(evidence), verdict)
        is_flat = self.frozen.flat_lines(evidence)
        jumps = self.jumps.find(evidence, self.frozen.usual_move, is_flat)
        jumps = self._without_dropout(evidence, jumps, verdict)
        self.jumps.observe_breakers(evidence)
        is_event = self._weigh(evidence, jumps, is_flat, verdict)
        for check in (unreachable_set_points, energy_leaps, prices_out_of_range):
            self._set_aside(evidence, check(evidence), verdict)
        last = known.series.copy()
        for row, reading in verdict.restored.items():
            last.put(row, reading)
        self.frozen.observe(last, scan.series, self.balance, is_event)
        self._end_doubts(scan)
        return verdict

    def _without_dropout(self, evidence: Evidence, jumps: Jumps, verdict: Verdict) -> Jumps:
        """Set aside what a failed feed has sent, and return the jumps that are left."""
        suspects = self.jumps.suspects(evidence, jumps, self.balance)
        if not (dropout := find_dropout(evidence, suspects, self.balance) if suspects else None):
            return jumps
        self._set_aside(evidence, dropout.flags(evidence), verdict)
        if dropout.is_total:
            for name in (*FIELDS, "lmp"):
                evidence.scan.column(name).drop(slice(None))
            evidence.scan.shadow_price.clear()
        return {point: jump for point, jump in jumps.items() if evidence.scan.at(point)}

    def _weigh(self, evidence: Evidence, jumps: Jumps, is_flat: Bools, verdict: Verdict) -> bool:
        """Judge the jumps and the flat lines by the balance. Return whether there was an event."""
        scan, balance = evidence.scan, self.balance
        is_event = has_switched(evidence, "generator_in_service", True)
        is_weighed = scan.time >= evidence.known.as_of and (scan.series or scan.generation)
        now = SystemTotals.of(evidence) if is_weighed else None
        if now and not (jumps or is_event):
            jumps = unbalancing_jump(evidence, balance, now)
        if jumps:
            ruling = self.jumps.judge(evidence, jumps, balance, now, self.frozen.usual_move)
            self._set_aside(evidence, ruling.flags, verdict)
            verdict.restored.update(ruling.restored)
            self.events += ruling.is_event
            is_event |= ruling.is_event
        if now is None:
            return is_event
        if verdict.flags:
            now = SystemTotals.of(evidence)
        flags, restored = self.frozen.judge(evidence, is_flat, balance, now, is_event)
        self._set_aside(evidence, flags, verdict)
        verdict.restored.update(restored)
        is_ordinary = not (verdict.flags or jumps or is_event or np.any(is_flat))
        self.balance = next_balance(balance, scan.time, now, is_ordinary)
        return is_event

    def _set_aside(self, evidence: Evidence, flags: Flags, verdict: Verdict) -> None:
        scan = evidence.scan
        for point, (check, cause) in flags.items():
            reading = scan.at(point)
            assert reading
            last = None if point[0] == "lmp" else evidence.known.at(point)
            is_late = last is not None and reading.time < last.time
            if not (is_late and evidence.doubt(point)):
                onset = self.jumps.onset(evidence, point, self.balance)
                ended_by = scan.number if is_late else None
                self.doubts[point] = Doubt(*reading, check, cause, ended_by, *onset)
            scan.column(point[0]).drop(point[1])
        verdict.flags.update(flags)

    def _end_doubts(self, scan: Scan) -> None:
        for point, doubt in list(self.doubts.items()):
            if doubt.is_over:
                if doubt.time < scan.time - _DOUBT_SECONDS:
                    del self.doubts[point]
            elif scan.column(point[0]).time[point[1]] >= doubt.time:
                self.doubts[point] = replace(doubt, ended_by=scan.number)
