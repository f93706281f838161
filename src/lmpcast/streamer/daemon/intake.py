"""Apply a market's input records to its state, and keep watch on the feeds."""

import logging
import math
import time
from collections import Counter
from collections.abc import Callable, Sequence

from aiokafka import ConsumerRecord

from lmpcast.core.checkpoint.saving import Checkpoint
from lmpcast.core.errors import RegistryUnavailable
from lmpcast.core.messages.codec import Message
from lmpcast.core.messages.problems import Problem, Source, rejection_message
from lmpcast.core.runner.scoring import Scorer
from lmpcast.core.runner.tracker import Tracker
from lmpcast.core.settings.setup import Setup
from lmpcast.core.state.assembler import Arrival
from lmpcast.core.state.model import MarketState
from lmpcast.engine.arrays import Floats
from lmpcast.formats.times import format_time
from lmpcast.formats.wording import shown
from lmpcast.streamer.daemon.metrics import Metrics

log = logging.getLogger(__name__)

_LOG_SECONDS = 10.0  # between reports of rejections, which one wrong tag makes of every scan
_MOST_UNUSED_LOGGED = 100  # names of fields, as a faulty feed may make up new ones for ever
# A run waits for the rest of a scan until the input has been quiet so long, but no longer in all.
_QUIET_SECONDS, _LONGEST_WAIT_SECONDS = 0.3, 2.0


class Intake:
    def __init__(
        self,
        setup: Setup,
        checkpoint: Checkpoint,
        metrics: Metrics,
        on_outcome: Callable[[int, Floats], None] = lambda *_: None,
    ) -> None:
        self.tracker = Tracker(
            setup, checkpoint.state, Scorer(setup, checkpoint.scores, on_outcome)
        )
        self._setup, self._metrics, self._roles = setup, metrics, setup.settings.input_roles
        self._newest = checkpoint.state  # the last state to be looked at, for the metrics
        self._problems: dict[Source, list[Problem]] = {}  # that are still to be reported
        self._unused: set[str] = set()
        self._first_read_at, self._last_read_at = math.inf, -math.inf  # since the last look
        self._logged_at, self._unlogged = -math.inf, 0
        self._was_silent = False
        self.delay = ""

    @property
    def scan_sent_at(self) -> float | None:
        return self._newest.clock.sent_at

    @property
    def is_silent(self) -> bool:
        """By Kafka's timestamps, so a replay is not silent, but a feed whose time stands is."""
        sent_at, patience = self.scan_sent_at, self._setup.settings.run.stale_after_seconds
        return sent_at is not None and time.time() - sent_at > patience

    @property
    def is_scan_over(self) -> bool:
        """Whether a run should wait no longer for more points. The state does not depend on it."""
        now = time.monotonic()
        return (
            self.tracker.state.assembler.seems_whole
            or now > self._last_read_at + _QUIET_SECONDS
            or now > self._first_read_at + _LONGEST_WAIT_SECONDS
        )

    def apply(self, records: Sequence[ConsumerRecord]) -> Sequence[ConsumerRecord]:
        """Return the records that must wait for the Schema Registry. `delay` then says why."""
        now, apply = time.time(), self.tracker.apply
        left: Sequence[ConsumerRecord] = ()
        self.delay = ""
        for place, record in enumerate(records):
            source = (record.topic, record.partition, record.offset)
            sent_at = stamp if 0 < (stamp := record.timestamp / 1000) < now else now
            try:
                problems = apply(record.topic, record.value, Arrival(source, sent_at, now))
            except RegistryUnavailable as error:
                records, left, self.delay = records[:place], records[place:], str(error)
                break
            if problems:
                self._note(problems, source)
        for topic, count in Counter([record.topic for record in records]).items():
            self._metrics.received.labels(self._setup.name, self._roles[topic]).inc(count)
        if self.tracker.state.as_of > self._newest.as_of:
            self._newest = self.tracker.state
        self._last_read_at = time.monotonic()
        self._first_read_at = min(self._first_read_at, self._last_read_at)
        self._count_unused()
        self._record_scores()
        return left

    def present(self) -> MarketState:
        """Return the state to make a run on."""
        self._newest, problems = self.tracker.present()
        self._note(problems, None)
        self._first_read_at = math.inf
        self._record_scores()
        return self._newest

    def take_rejections(self) -> list[Message]:
        name, rejections = self._setup.name, []
        for source, problems in self._problems.items():
            rejections.append(rejection_message(name, problems, *source))
            self._metrics.rejected.labels(name, problems[0].reason).inc()
            for check, count in Counter(one.check for one in problems if one.check).items():
                self._metrics.set_aside.labels(name, check).inc(count)
        self._problems = {}
        if rejections:
            self._log(rejections)
        return rejections

    def measure(self, lag: Callable[[str], int]) -> None:
        state, name = self.tracker.state, self._setup.name
        times = {
            "telemetry": self._newest.as_of or None,
            "netload": state.forecasts.last_issued_at,
            "schedule": state.schedule.last_issued_at,
        }
        lags = Counter[str]()
        for topic, role in self._roles.items():
            lags[role] += lag(topic)
        for role, messages in lags.items():
            self._metrics.lag.labels(name, role).set(messages)
            if (newest := times[role]) is not None:
                self._metrics.record_input_time(name, role, newest)
        is_silent = self.is_silent and not (lags.total() or self._first_read_at < math.inf)
        self._metrics.silent.labels(name).set(is_silent)
        if is_silent and not self._was_silent:
            since = format_time(int(self.scan_sent_at or 0))
            log.warning("%s: the telemetry is silent: no newer scan since %s", name, since)
        elif self._was_silent and not self.is_silent:
            log.info("%s: the telemetry is back", name)
        self._was_silent = is_silent or (self._was_silent and self.is_silent)

    def _note(self, problems: Sequence[Problem], source: Source | None) -> None:
        for problem in problems:
            if place := problem.source or source:
                self._problems.setdefault(place, []).append(problem)

    def _count_unused(self) -> None:
        name, fields = self._setup.name, self.tracker.unused_fields
        self._metrics.unused_fields.labels(name).inc(len(fields))
        for field in dict.fromkeys(fields):
            if field not in self._unused and len(self._unused) < _MOST_UNUSED_LOGGED:
                self._unused.add(field)
                log.warning("%s: the telemetry's field %s is not used", name, shown(field))
        fields.clear()

    def _record_scores(self) -> None:
        scorer, step = self.tracker.scorer, self._setup.settings.interval_seconds
        self._metrics.record_scores(self._setup.name, scorer.first_scores, scorer.book.means(step))
        self._metrics.record_grid_scores(self._setup.name, scorer.book.grid.means(step))
        scorer.first_scores.clear()

    def _log(self, rejections: Sequence[Message]) -> None:
        self._unlogged += len(rejections)
        if time.monotonic() - self._logged_at >= _LOG_SECONDS:
            words = "%s: rejected %d, such as %s partition %d offset %d: %s"
            first = [rejections[0][key] for key in ("topic", "partition", "offset", "detail")]
            log.warning(words, self._setup.name, self._unlogged, *first)
            self._logged_at, self._unlogged = time.monotonic(), 0
