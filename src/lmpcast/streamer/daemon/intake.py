"""Apply a market's input records to its state, and keep watch on the feeds."""

import logging
import math
import time
from collections import Counter
from collections.abc import Callable, Sequence

from aiokafka import ConsumerRecord

from lmpcast.core.messages.codec import Message
from lmpcast.core.messages.problems import Problem, Reason, rejection_message
from lmpcast.core.runner.scoring import Scorer
from lmpcast.core.settings.setup import Setup
from lmpcast.core.state.model import MarketState
from lmpcast.core.state.shortcut import Shortcut
from lmpcast.core.state.updates import apply_record
from lmpcast.engine.errors import InputError, SolverError
from lmpcast.formats.times import format_time
from lmpcast.streamer.daemon.metrics import Metrics

log = logging.getLogger(__name__)

_LOG_SECONDS = 10.0  # between reports of rejections, which one wrong tag makes of every scan


class Intake:
    def __init__(self, setup: Setup, state: MarketState, scorer: Scorer, metrics: Metrics) -> None:
        self._setup, self._state, self._scorer, self._metrics = setup, state, scorer, metrics
        self._roles = {topic: role for role, topic in setup.settings.topics.inputs.items()}
        self._shortcut, self._telemetry = Shortcut(setup, state), setup.settings.topics.telemetry
        self._logged_at, self._unlogged = -math.inf, 0
        self._was_silent = False

    @property
    def is_silent(self) -> bool:
        """By Kafka's timestamps, so a replay is not silent, but a feed whose time stands is."""
        sent_at, patience = self._state.scan_sent_at, self._setup.settings.run.stale_after_seconds
        return sent_at is not None and time.time() - sent_at > patience

    def apply(self, records: Sequence[ConsumerRecord]) -> list[Message]:
        """Gives the rejections."""
        name, rejections, now = self._setup.name, [], time.time()
        self._shortcut.forget()  # a run changes the state too
        for record in records:
            if problems := self._apply(record, now):
                place = (record.topic, record.partition, record.offset)
                rejections.append(rejection_message(name, problems, *place))
                self._metrics.rejected.labels(name, problems[0].reason).inc()
                for check, count in Counter(one.check for one in problems if one.check).items():
                    self._metrics.set_aside.labels(name, check).inc(count)
        self._score()
        for topic, count in Counter([record.topic for record in records]).items():
            self._metrics.received.labels(name, self._roles[topic]).inc(count)
        if rejections:
            self._log(rejections)
        return rejections

    def measure(self, lag: Callable[[str], int]) -> None:
        state, name = self._state, self._setup.name
        times = {
            "telemetry": state.readings.as_of if state.readings else None,
            "netload": state.last_issued_at,
            "schedule": state.last_scheduled_at,
        }
        for topic, role in self._roles.items():
            self._metrics.lag.labels(name, role).set(lag(topic))
            if (newest := times[role]) is not None:
                self._metrics.record_input_time(name, role, newest)
        is_silent = self.is_silent and not any(map(lag, self._roles))
        self._metrics.silent.labels(name).set(is_silent)
        if is_silent and not self._was_silent:
            since = format_time(int(state.scan_sent_at or 0))
            log.warning("%s: the telemetry is silent: no newer scan since %s", name, since)
        elif self._was_silent and not self.is_silent:
            log.info("%s: the telemetry is back", name)
        self._was_silent = is_silent or (self._was_silent and self.is_silent)

    def _apply(self, record: ConsumerRecord, now: float) -> list[Problem]:
        state = self._state
        try:
            sent_at = stamp if 0 < (stamp := record.timestamp / 1000) < now else now
            if record.topic == self._telemetry and self._shortcut.take(record.value, sent_at):
                return []
            self._shortcut.forget()
            problems = apply_record(state, self._setup, record.topic, record.value, now, sent_at)
        except Exception as error:
            # Were the market to stop here, it would stop on the same record after every restart.
            log.exception("%s: internal error in applying a message", self._setup.name)
            return [Problem(Reason.INTERNAL_ERROR, f"a fault of lmpcast: {type(error).__name__}")]
        self._score()
        return problems

    def _score(self) -> None:
        """After each scan, as a backlog would soon push its outcome out of the state."""
        name = self._setup.name
        try:
            for score in self._scorer.scores(self._state):
                self._metrics.record_score(name, score, self._setup.settings.interval_seconds)
        except (InputError, SolverError) as error:
            log.warning("%s: an interval was not scored: %s", name, error)

    def _log(self, rejections: Sequence[Message]) -> None:
        self._unlogged += len(rejections)
        if time.monotonic() - self._logged_at >= _LOG_SECONDS:
            words = "%s: rejected %d, such as %s partition %d offset %d: %s"
            first = [rejections[0][key] for key in ("topic", "partition", "offset", "detail")]
            log.warning(words, self._setup.name, self._unlogged, *first)
            self._logged_at, self._unlogged = time.monotonic(), 0
