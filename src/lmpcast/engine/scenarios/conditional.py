"""The conditional model's sampler: paths that go on from the last readings as the past has.

A series with no recent reading has only its stated forecast to go by. Its errors are normal with
the stated std, and fade over a few hours.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from lmpcast.engine.arrays import Floats
from lmpcast.engine.grid.case import Case
from lmpcast.engine.scenarios.dynamics import HOUR, NORMAL_MEAN_SIZE, less_steps, stated_persistence
from lmpcast.engine.scenarios.innovations import like_this_time_of_day
from lmpcast.engine.scenarios.learning import Learned, Stated
from lmpcast.engine.scenarios.model import NetLoadModel
from lmpcast.engine.scenarios.normals import Normals
from lmpcast.engine.scenarios.scans import End, Estimate, InProgress
from lmpcast.engine.scenarios.series import Outlook, Series, bounds

STRETCH_SECONDS = 3 * HOUR  # a path moves on to another stretch of the past this often
NORMAL_ROWS = 50  # normal draws weigh as much as this many rows of real innovations
MEAN_PATHS = 1000
_FRESH, _PRESENT, _STRETCH = 11, 12, 13  # the random streams' purposes


class ConditionalModel(NetLoadModel):
    def __init__(
        self,
        case: Case,
        series: Sequence[Series],
        outlook: Outlook,
        seed: int,
        learned: Learned,
        in_progress: InProgress | None = None,
    ) -> None:
        super().__init__(case, series, outlook.starts, seed)
        self._outlook, self._learned = outlook, learned
        self._bounds = bounds(series, outlook.mean, outlook.std)
        revision = outlook.revised
        following = np.diff(outlook.curve, axis=0, append=np.nan) - np.roll(revision, -1, axis=0)
        stated = outlook.curve, outlook.std, *self._bounds, revision, following
        rows = zip(outlook.starts, *stated, strict=True)
        self._steps = [learned.step(Stated(*row)) for row in rows]
        self._motion = learned.motion_before(outlook.starts[0])
        self._scanned = None if in_progress is None else self._first_end(in_progress)
        self._is_unread = np.isnan(self._motion.value)

    def expected(self) -> Floats:
        return self._expected

    def series_paths(self, batch: int, samples: int) -> Iterator[Floats]:
        outlook, unread = self._outlook, self._is_unread
        persistence = stated_persistence(self._learned.seconds)
        present = self._normals(batch, outlook.starts[0], _PRESENT, samples)
        value = self._motion.value + np.sqrt(self._learned.doubt) * present
        motion, error = replace(self._motion, value=value), present[:, unread]
        replayed = self._replayed(batch, samples)
        for index, (start, step) in enumerate(zip(outlook.starts, self._steps, strict=True)):
            fresh, real = self._normals(batch, start, _FRESH, samples), next(replayed)
            innovation = np.where(np.isnan(real), fresh / NORMAL_MEAN_SIZE, real)
            room = step.room(motion.value)
            steady, expected = step.changes(step.causes(motion, room))
            size = motion.volatility * innovation
            value = motion.value + expected + step.usual_size * room * size
            stepped: Floats | float = 0.0
            if index == 0 and (end := self._scanned) is not None:
                drawn = end.mean + np.sqrt(end.variance) * NORMAL_MEAN_SIZE * innovation
                value = np.where(np.isnan(drawn), value, drawn)
                residual = value - motion.value - expected
                stepped = residual - less_steps(residual, np.nan_to_num(end.steps))
                size = (residual - stepped) / (step.usual_size * room)
            error = persistence * error + np.sqrt(1 - persistence**2) * fresh[:, unread]
            stated = outlook.mean[index, unread] + outlook.std[index, unread] * error
            value[:, unread] = np.minimum(stated, self._bounds.upper[index, unread])
            np.clip(value, step.lower, step.ceiling(motion.value), out=value)
            surprise = value - motion.value - steady - stepped
            motion = step.moved(motion, value, surprise, np.abs(size))
            yield np.ascontiguousarray(value.T)

    @cached_property
    def _expected(self) -> Floats:
        """Bounds leave no closed form, so this is a mean of paths."""
        stated = np.clip(self._outlook.mean, self._bounds.lower, self._bounds.upper)
        if self._is_unread.all():
            return stated
        sampled = [values.mean(axis=1) for values in self.series_paths(0, MEAN_PATHS)]
        return np.where(self._is_unread, stated, sampled)

    def _first_end(self, in_progress: InProgress) -> End:
        """Where the scans so far say that the first interval will end."""
        step, motion = self._steps[0], self._motion
        variance = step.variance(motion)
        _, expected = step.changes(step.causes(motion, step.room(motion.value)))
        is_new = np.isnan(motion.value)
        change = np.where(is_new, step.forecast - in_progress.forecast[1], expected)
        end = in_progress.end_after(
            Estimate(change, variance), self._learned.scatter.noise(variance)
        )
        # A series that is read for the first time has come here as its forecast has.
        self._motion = replace(
            motion,
            value=np.where(is_new, end.mean - change, motion.value),
            forecast=np.where(is_new, in_progress.forecast[1], motion.forecast),
        )
        return end

    def _normals(self, batch: int, start: int, purpose: int, samples: int) -> Floats:
        draws = np.empty((samples, len(self._is_unread)), np.float32)
        return Normals(self.stream(batch, start, purpose)).fill(draws).astype(float)

    def _replayed(self, batch: int, samples: int) -> Iterator[Floats]:
        """Real innovations for each interval, (samples, series); NaN calls for a normal draw.

        Half the paths replay theirs mirrored, or a few days' weather would pass for a trend.
        """
        library, seconds = self._learned.innovations, self._learned.seconds
        usable, stretch = library.usable_rows(), None
        for start in self._outlook.starts:
            if self._learned.start is None or not len(usable):
                yield np.full((samples, 1), np.nan)
                continue
            if stretch is None or start >= stretch + STRETCH_SECONDS:
                stretch = start - start % max(STRETCH_SECONDS, seconds)
                key = self.stream(batch, stretch, _STRETCH)
                where, way, kind = np.random.Generator(np.random.SFC64(key)).random((3, samples))
                times = self._learned.start - seconds * (len(library.codes) - 1 - usable)
                first = usable[like_this_time_of_day(times - stretch, where)]
                is_real = kind < len(usable) / (len(usable) + NORMAL_ROWS)
                sign = np.where(is_real, np.where(way < 0.5, -1.0, 1.0), np.nan)
            yield sign[:, None] * library.at(first + (start - stretch) // seconds)
