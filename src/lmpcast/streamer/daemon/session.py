"""One market on one set of Kafka clients: restore, then read, run and commit until told to stop."""

import asyncio
import logging
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from aiokafka import ConsumerRecord

from lmpcast.engine.errors import Cancelled, InputError, SolverError
from lmpcast.streamer.daemon.learner import Learner
from lmpcast.streamer.daemon.metrics import Metrics
from lmpcast.streamer.kafka.connection import Connection
from lmpcast.streamer.kafka.publisher import Publisher
from lmpcast.streamer.kafka.reader import Reader
from lmpcast.streamer.kafka.state_topic import read_checkpoint
from lmpcast.streamer.messages.codec import Message
from lmpcast.streamer.messages.parts import Run, split
from lmpcast.streamer.messages.problems import rejection_message
from lmpcast.streamer.page.board import Board
from lmpcast.streamer.runner.scoring import Scorer
from lmpcast.streamer.settings.setup import Setup
from lmpcast.streamer.state.checkpoint import Checkpoint, Layout, Record, checkpoint_records
from lmpcast.streamer.state.model import MarketState
from lmpcast.streamer.state.runs import RunInputs, due_run, record_run
from lmpcast.streamer.state.updates import apply_record
from lmpcast.streamer.times import format_time

log = logging.getLogger(__name__)

_CHECKPOINT_SECONDS = 10.0  # between runs; a longer wait only means more to read again


@dataclass(frozen=True)
class Assignment:
    """What stays the same for a market while clients come and go."""

    setup: Setup
    connection: Connection
    learner: Learner
    metrics: Metrics
    board: Board


async def restore(assignment: Assignment) -> Checkpoint:
    setup = assignment.setup
    fresh = Checkpoint(0, Layout.of(setup), {}, MarketState())
    found = await read_checkpoint(assignment.connection, setup.settings)
    if found is None:
        log.info("%s: no checkpoint; reading the inputs from their beginning", setup.name)
        return fresh
    if found.layout != fresh.layout:
        cause = "the checkpoint is for other tables, series or intervals"
        log.warning("%s: %s; reading the inputs from their beginning", setup.name, cause)
        return replace(fresh, sequence=found.sequence)
    log.info("%s: restored checkpoint %d", setup.name, found.sequence)
    return found


class Session:
    def __init__(
        self, assignment: Assignment, checkpoint: Checkpoint, reader: Reader, publisher: Publisher
    ) -> None:
        self._setup, self._learner = assignment.setup, assignment.learner
        self._metrics, self._name = assignment.metrics, assignment.setup.name
        self._reader, self._publisher = reader, publisher
        self._topics = self._setup.settings.topics
        self._checkpoint, self._state = checkpoint, checkpoint.state
        self._committed_at = time.monotonic()
        self._has_news = True  # a crash may have left a run due
        self._lacking = ""
        self._board = assignment.board
        self._scorer = Scorer(self._setup, partial(self._board.post_outcome, self._name))

    async def serve(self, stopping: threading.Event) -> None:
        while not stopping.is_set():
            await self._read()
            if self._has_news and self._reader.is_caught_up:
                await self._run_if_due(stopping)
            is_unsaved = self._reader.offsets != self._checkpoint.offsets
            if is_unsaved and time.monotonic() - self._committed_at > _CHECKPOINT_SECONDS:
                await self._commit()
            if self._learner.is_save_due:
                await self._learner.save()

    async def _read(self) -> None:
        if records := await self._reader.poll():
            self._has_news = True
            if rejections := await asyncio.to_thread(self._apply, records):
                await self._commit(rejections=rejections)
        self._measure_inputs()

    def _apply(self, records: list[ConsumerRecord]) -> list[Message]:
        rejections, roles = [], {topic: role for role, topic in self._topics.inputs.items()}
        for record in records:
            self._metrics.received.labels(self._name, roles[record.topic]).inc()
            problems = apply_record(
                self._state, self._setup, record.topic, record.value, time.time()
            )
            self._score()
            if problems:
                place = (record.topic, record.partition, record.offset)
                rejections.append(rejection_message(self._name, problems, *place))
                self._metrics.rejected.labels(self._name, problems[0].reason).inc()
        if rejections:
            words = "%s: rejected %d; the first is %s partition %d offset %d: %s"
            first = [rejections[0][key] for key in ("topic", "partition", "offset", "detail")]
            log.warning(words, self._name, len(rejections), *first)
        return rejections

    def _score(self) -> None:
        """After each message, as a backlog would soon push its outcome out of the state."""
        try:
            for score in self._scorer.scores(self._state):
                self._metrics.record_score(self._name, score, self._setup.settings.interval_seconds)
        except (InputError, SolverError) as error:
            log.warning("%s: an interval was not scored: %s", self._name, error)

    async def _run_if_due(self, stopping: threading.Event) -> None:
        if self._due() is not None:
            # Read all that has come so far, so that a burst or a backlog makes one run.
            await self._reader.look_ahead()
            while not (self._reader.is_caught_up or stopping.is_set()):
                await self._read()
            if not stopping.is_set() and (inputs := self._due()) is not None:
                await self._run(inputs, stopping)
        self._has_news = False

    def _due(self) -> RunInputs | None:
        inputs, lacking = None, ""
        try:
            inputs = due_run(self._state, self._setup)
        except InputError as error:  # also a schedule that a changed case no longer allows
            lacking = str(error)
        if lacking and lacking != self._lacking:
            log.info("%s: waiting: %s", self._name, lacking)
        self._lacking = lacking
        self._metrics.waiting.labels(self._name).set(bool(lacking))
        return inputs

    async def _run(self, inputs: RunInputs, stopping: threading.Event) -> None:
        started, as_of = time.monotonic(), format_time(inputs.as_of)
        try:
            run = await self._learner.run(inputs, stopping.is_set)
        except Cancelled:
            return
        except Exception as error:
            # The same inputs would fail again; the next ones may not.
            is_bug = not isinstance(error, InputError | SolverError)
            log.error("%s: no forecast as of %s: %s", self._name, as_of, error, exc_info=is_bug)
            self._metrics.failures.labels(self._name, "run").inc()
            record_run(self._state, inputs)
            return
        record_run(self._state, inputs)
        await self._commit(run=run)
        await asyncio.to_thread(self._board.post_run, self._name, run)
        await asyncio.to_thread(self._scorer.remember, inputs, run)
        seconds = time.monotonic() - started
        self._metrics.record_run(run.run, seconds)
        stats = run.run["stats"]
        tiers = f"{stats['hits']} hits, {stats['derived']} derived, {stats['solver_calls']} solved"
        log.info(
            "%s: run %s as of %s in %.2f s: %s", self._name, inputs.run_id, as_of, seconds, tiers
        )

    async def _commit(self, rejections: Sequence[Message] = (), run: Run | None = None) -> None:
        """Each step is acknowledged before the next. A crash between them repeats, never loses."""
        await self._publish(self._topics.rejected, rejections)
        if run is not None:
            await self._publish(self._topics.forecast, run.intervals)
            await self._publish(self._topics.forecast, [run.run])
        sequence = self._checkpoint.sequence + 1
        checkpoint = replace(self._checkpoint, sequence=sequence, offsets=self._reader.offsets)
        limit = self._publisher.limits[self._topics.state]
        records = await asyncio.to_thread(checkpoint_records, self._name, checkpoint, limit)
        await self._publisher.publish(self._topics.state, records, "msgpack")
        self._checkpoint, self._committed_at = checkpoint, time.monotonic()

    async def _publish(self, topic: str, messages: Sequence[Message]) -> None:
        form, limit = self._setup.settings.output.format, self._publisher.limits[topic]

        def records() -> list[Record]:
            key = self._name.encode()
            return [(key, part) for message in messages for part in split(message, form, limit)]

        await self._publisher.publish(topic, await asyncio.to_thread(records), form)

    def _measure_inputs(self) -> None:
        state = self._state
        times = {
            "telemetry": state.readings.as_of if state.readings else None,
            "netload": state.last_issued_at,
            "schedule": state.last_scheduled_at,
        }
        for role, topic in self._topics.inputs.items():
            self._metrics.lag.labels(self._name, role).set(self._reader.lag(topic))
            if (newest := times[role]) is not None:
                self._metrics.record_input_time(self._name, role, newest)
