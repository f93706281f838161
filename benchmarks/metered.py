"""What it costs to meter every branch of a large grid every few seconds.

Two states take the same scans in turn, one without the flows, the shadow prices or any estimate.
"""

import gc
import time
from statistics import mean

import numpy as np

from benchmarks.measure import one_core, table
from benchmarks.workload import HARD, SAMPLES
from lmpcast.core.checkpoint.records import checkpoint_records
from lmpcast.core.checkpoint.saving import Checkpoint, checkpoint_document
from lmpcast.core.messages.codec import encode
from lmpcast.core.messages.inputs import netload_message
from lmpcast.core.runner.forecaster import make_run
from lmpcast.core.runner.offline import load_forecast
from lmpcast.core.settings.items import Items
from lmpcast.core.settings.market_file import forecast_beside
from lmpcast.core.settings.schema import EstimationSettings
from lmpcast.core.settings.setup import load_setup
from lmpcast.core.state.runs import due_run
from lmpcast.engine.dictionary.dictionary import Dictionary
from lmpcast.streamer.demo.grid import SCAN_SECONDS, MovingGrid
from lmpcast.streamer.demo.rehearsal import with_errors
from tests.support.feed import Feed
from tests.support.markets import START

PATHS = {"texas2000": SAMPLES, "pegase9241": HARD["pegase9241"]}
PAST_INTERVALS, PAST_SCAN_SECONDS = 12, 100  # that both states have seen when they are first timed
TIMED_INTERVALS = 2
SCANS_A_CHECKPOINT = 2  # the daemon writes one every ten seconds
CLOSING_SCANS = 3  # from an interval's end on, which dispatch it again and estimate the grid
_RECORD_BYTES = 10**6


def run(_):
    header = [
        *("Workload", "Branches", "Seconds a scan", f"Share of {SCAN_SECONDS} s", "Slowest scan"),
        *("Seconds a run, without flows", "With flows", "Ratio"),
    ]
    with one_core():
        table("Every branch metered, in CPU time", header, map(_row, PATHS))


def _row(name):
    plain, metered = (_Side(name, is_estimated) for is_estimated in (False, True))
    setup, step, start = plain.setup, plain.setup.settings.interval_seconds, int(START)
    branches = np.flatnonzero(setup.market.case.branches.in_service)
    first = start - PAST_INTERVALS * step
    grid = MovingGrid(with_errors(setup), plain.blocks, first, metered=branches)

    def sides_and_scans(at):
        scan = grid.scan(at)
        del scan["lmp"]  # The correction of prices would differ between the sides, and so its cost.
        bare = {key: one for key, one in scan.items() if key not in ("flow", "shadow_price")}
        return (plain, encode(bare, "msgpack")), (metered, encode(scan, "msgpack"))

    for at in range(first + PAST_SCAN_SECONDS, start + 1, PAST_SCAN_SECONDS):
        for side, scan in sides_and_scans(at):
            side.feed.send_bytes(scan)
    for side in (plain, metered):
        side.run_if_due()  # to fill the dictionary
        side.runs.clear()
    gc.freeze()  # or each side would pay for walking the other's objects and the grid's
    for at in range(start + SCAN_SECONDS, start + TIMED_INTERVALS * step + 1, SCAN_SECONDS):
        for side, scan in sides_and_scans(at):
            side.take(scan, is_closing=at % step < CLOSING_SCANS * SCAN_SECONDS)
            side.run_if_due()
    gc.unfreeze()
    return [
        f"`{name}`",
        f"{len(branches):,}",
        f"{mean(metered.scans):.3f}",
        f"{mean(metered.scans) / SCAN_SECONDS:.1%}",
        f"{max(metered.scans):.2f}",
        *(f"{side.seconds_a_run:.2f}" for side in (plain, metered)),
        f"**{metered.seconds_a_run / plain.seconds_a_run:.2f}**",
    ]


class _Side:
    def __init__(self, name, is_estimated):
        estimation = EstimationSettings(enabled=is_estimated)
        self.setup = setup = load_setup(name).overriding(samples=PATHS[name], estimation=estimation)
        self.blocks = load_forecast(forecast_beside(setup.path), setup, None)
        self.feed = Feed(setup, *(netload_message(one, one.start) for one in self.blocks))
        self._items = Items.of(setup)
        self._dictionary = Dictionary(setup.settings.dictionary.memory_mb)
        self.scans, self.runs = [], []
        self._closing, self._ordinary = [], []

    def take(self, scan, is_closing):
        started, tracker = time.process_time(), self.feed.tracker
        self.feed.send_bytes(scan)
        (self._closing if is_closing else self._ordinary).append(time.process_time() - started)
        if len(self.scans) % SCANS_A_CHECKPOINT == 0:
            saved = Checkpoint(len(self.scans), {}, tracker.state, tracker.scorer.book)
            document = checkpoint_document(saved, self.setup, self._items)
            checkpoint_records(self.setup.name, document, _RECORD_BYTES)
        self.scans.append(time.process_time() - started)

    def run_if_due(self):
        started = time.process_time()
        if inputs := due_run(self.feed.state, self.setup):
            make_run(self.setup, inputs, self._dictionary)
            self.feed.tracker.record_run(inputs)
            self.runs.append(time.process_time() - started)

    @property
    def seconds_a_run(self):
        """The runs also share the work that an interval's end brings, such as the estimate."""
        extra = sum(self._closing) - len(self._closing) * mean(self._ordinary)
        return (sum(self.runs) + max(extra, 0.0)) / len(self.runs)
