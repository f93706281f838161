"""A batch's answers, and the tier that gave each."""

from typing import NamedTuple

import numpy as np

from lmpcast.engine.arrays import Floats, Ints, Keys, States
from lmpcast.engine.dictionary.batch_values import BatchValuesBuilder

HIT, DERIVED, SOLVER, UNSOLVED = range(4)


class Answers(NamedTuple):
    variables: BatchValuesBuilder
    prices: Floats  # (rows, samples): positive at the lower bound, negative at the upper
    values: Floats  # (rows, samples): Ax less the shift, to compare with the fixed range
    tier: States
    key: Keys  # of the region
    place: Ints  # in the store, or ABSENT

    @classmethod
    def empty(cls, variables: int, samples: int, rows: int) -> "Answers":
        return cls(
            variables=BatchValuesBuilder.empty(variables, samples),
            prices=np.zeros((rows, samples)),
            values=np.empty((rows, samples)),
            tier=np.empty(samples, np.int8),
            key=np.empty(samples, np.uint64),
            place=np.empty(samples, np.int64),
        )
