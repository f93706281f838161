"""One batch's dispatch in one interval. Samples in which different lines have failed are apart."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lmpcast.engine.arrays import Bools, Floats, Ints
from lmpcast.engine.dictionary.batch_values import BatchValues
from lmpcast.engine.market.block import PathState
from lmpcast.engine.market.dispatcher import Dispatched


@dataclass(frozen=True, eq=False)
class Outcome:
    parts: list[tuple[Ints, Dispatched]]  # each with the samples that it holds
    failed: Bools  # (failures, samples)

    @property
    def samples(self) -> int:
        return int(self.failed.shape[1])

    def __getitem__(self, name: str) -> Floats:
        """A block's result, as of a `Dispatched`."""
        return self.gather(lambda done: done[name])

    @cached_property
    def state(self) -> PathState:
        states = [done.state() for _, done in self.parts]
        if len(states) == 1:
            return states[0]
        variables = BatchValues.of(self.join([state.variables.at() for state in states]))
        kinds = states[0].carried
        return PathState(variables, {k: self.join([s.carried[k] for s in states]) for k in kinds})

    def first(self, count: int) -> "Outcome":
        """Of its first samples alone."""
        if count == self.samples:
            return self
        kept = [(samples[samples < count], done) for samples, done in self.parts]
        parts = [(own, done.take(np.arange(len(own)))) for own, done in kept if len(own)]
        return Outcome(parts, self.failed[:, :count])

    def flows(self) -> Floats:
        return self.gather(lambda done: done.flows)

    def gather(self, values_of: Callable[[Dispatched], Floats]) -> Floats:
        """Each part's (..., its samples) values, as (..., samples)."""
        return self.join([values_of(done) for _, done in self.parts])

    def join(self, values: list[Floats]) -> Floats:
        if len(values) == 1:
            return values[0]
        whole = np.empty((*values[0].shape[:-1], self.samples))
        for (samples, _), theirs in zip(self.parts, values, strict=True):
            whole[..., samples] = theirs
        return whole
