"""One market on one set of Kafka clients: restore, then read, run and commit until told to stop."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from aiokafka import ConsumerRecord

from lmpcast.core.messages.outputs import staleness
from lmpcast.core.messages.parts import Run
from lmpcast.core.settings.setup import Setup
from lmpcast.core.state.runs import RunInputs, due_run
from lmpcast.engine.errors import Cancelled, InputError, SolverError
from lmpcast.formats.times import format_time
from lmpcast.formats.wording import some
from lmpcast.streamer.daemon.commit import Committer
from lmpcast.streamer.daemon.intake import Intake
from lmpcast.streamer.daemon.metrics import Metrics
from lmpcast.streamer.daemon.run_thread import RunThread, release_free_memory
from lmpcast.streamer.kafka.connection import Backoff, Connection
from lmpcast.streamer.kafka.reader import Reader
from lmpcast.views.page.board import Board

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Assignment:
    """What stays the same for a market while clients come and go."""

    setup: Setup
    connection: Connection
    run_thread: RunThread
    metrics: Metrics
    board: Board


class Session:
    def __init__(
        self,
        assignment: Assignment,
        intake: Intake,
        reader: Reader,
        committer: Committer,
        on_obstacle: Callable[[str], None],
    ) -> None:
        self._on_obstacle = on_obstacle
        setup, self._metrics, self._board = assignment.setup, assignment.metrics, assignment.board
        self._setup, self._name, self._run_thread = setup, setup.name, assignment.run_thread
        self._intake, self._reader, self._committer = intake, reader, committer
        self._tracker = intake.tracker
        self._has_news = True  # a crash may have left a run due
        self._lacking = self._shortcoming = ""

    async def serve(self, stopping: threading.Event) -> None:
        reader, committer = self._reader, self._committer
        while not stopping.is_set():
            await self._read()
            if self._has_news and reader.is_caught_up and self._intake.is_scan_over:
                await self._run_if_due(stopping)
            if committer.is_behind(reader) and (committer.is_due or stopping.is_set()):
                await self._commit()
            if self._run_thread.is_save_due:
                await self._run_thread.save()

    async def _read(self) -> None:
        if records := await self._reader.poll():
            self._has_news = True
            await self._apply(records)
            if not self._reader.is_caught_up:
                await self._reject()
        if self._reader.lost_offsets:
            self._metrics.count_failure(self._name, "offset", self._reader.lost_offsets)
            self._reader.lost_offsets = 0
        self._intake.measure(self._reader.lag)

    async def _apply(self, records: Sequence[ConsumerRecord]) -> None:
        """The reader's offsets are past all these, so nothing is committed until all are taken."""
        backoff, delay = Backoff(), ""
        while records := await asyncio.to_thread(self._intake.apply, records):
            if delay != self._intake.delay:
                delay = self._intake.delay
                log.warning("%s: %s; waiting for it", self._name, delay)
                self._report_delay(delay)
            await backoff.wait()
        if delay:
            log.info("%s: the Schema Registry is back", self._name)
            self._report_delay("")

    def _report_delay(self, delay: str) -> None:
        self._metrics.registry_waiting.labels(self._name).set(bool(delay))
        self._on_obstacle(delay)

    async def _reject(self) -> None:
        """The newest messages' faults wait for their doubts, so that each has one rejection."""
        if rejections := self._intake.take_rejections():
            await self._committer.reject(rejections)

    async def _commit(self, run: Run | None = None) -> None:
        await self._reject()
        await self._committer.commit(self._reader, run)

    async def _run_if_due(self, stopping: threading.Event) -> None:
        if (inputs := await asyncio.to_thread(self._due)) is not None:
            # Read all that has come so far, so that a burst or a backlog makes one run.
            offsets = self._reader.offsets
            await self._reader.look_ahead()
            while not (
                stopping.is_set() or (self._reader.is_caught_up and self._intake.is_scan_over)
            ):
                await self._read()
            if offsets != self._reader.offsets and not stopping.is_set():
                inputs = await asyncio.to_thread(self._due)
        self._intake.measure(self._reader.lag)  # the open scans count now, and a run may be long
        await self._reject()
        if inputs and not stopping.is_set():
            await self._run(inputs, stopping)
        self._has_news = False

    def _due(self) -> RunInputs | None:
        inputs, lacking = None, ""
        try:
            inputs = due_run(self._intake.present(), self._setup)
        except InputError as error:  # also a schedule that a changed case no longer allows
            lacking = str(error)
        if lacking and lacking != self._lacking:
            level = logging.WARNING if self._tracker.state.last_run else logging.INFO
            log.log(level, "%s: waiting: %s", self._name, lacking)
        self._lacking = lacking
        self._metrics.waiting.labels(self._name).set(bool(lacking))
        return inputs

    async def _run(self, inputs: RunInputs, stopping: threading.Event) -> None:
        started, as_of = time.monotonic(), format_time(inputs.as_of)
        is_silent = self._intake.is_silent
        try:
            run = await self._run_thread.run(inputs, stopping.is_set)
        except Cancelled:
            return
        except Exception as error:
            # The same inputs would fail again; the next ones may not.
            is_bug = not isinstance(error, InputError | SolverError)
            log.error("%s: no forecast as of %s: %s", self._name, as_of, error, exc_info=is_bug)
            self._metrics.count_failure(self._name, "run")
            self._tracker.record_run(inputs)
            return
        run.run.update(staleness(run.run["inputs"], is_silent))
        last_run, sent_at = self._tracker.state.last_run, self._intake.scan_sent_at
        self._tracker.record_run(inputs)
        await asyncio.to_thread(self._tracker.scorer.remember, inputs, run)
        await self._commit(run)
        if sent_at is not None and (last_run is None or last_run.as_of < inputs.as_of):
            self._metrics.latency.labels(self._name).observe(time.time() - sent_at)
        seconds = time.monotonic() - started
        self._metrics.record_run(run, self._setup.settings.interval_minutes, seconds)
        book = self._tracker.scorer.book
        await asyncio.to_thread(
            self._board.post_run, self._name, run, book.recent, book.grid.recent
        )
        await asyncio.to_thread(self._metrics.record_risks, self._setup, run)
        await asyncio.to_thread(release_free_memory)
        self._log(run, seconds)

    def _log(self, run: Run, seconds: float) -> None:
        head, stats = run.run, run.run["stats"]
        faults = [f"its input is stale ({', '.join(head['stale_reasons'])})"] * head["stale"]
        if missing := head["inputs"]["missing_series"]:
            faults.append(f"the forecast of {some(missing)} runs out inside the horizon")
        if (shortcoming := "; ".join(faults)) and shortcoming != self._shortcoming:
            log.warning("%s: run %s: %s", self._name, head["run_id"], shortcoming)
        self._shortcoming = shortcoming
        tiers = f"{stats['hits']} hits, {stats['derived']} derived, {stats['solver_calls']} solved"
        words = "%s: run %s as of %s in %.2f s: %s"
        log.info(words, self._name, head["run_id"], head["as_of"], seconds, tiers)
