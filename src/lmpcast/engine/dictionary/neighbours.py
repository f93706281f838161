"""Orders a batch so that few pivots lead to each sample.

Two samples are √2 times as far apart as each is from their centre, in the many directions of bus
noise. So like samples form groups, and each group starts from an *anchor*: a made-up sample at its
centre.
"""

import numpy as np

from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.dictionary.program import Parameters, Rows

GROUP = 24  # samples with one anchor: a smaller group is tighter, but its anchor is solved too
DIRECTIONS = 6  # in which the samples differ most


def alike_in_turn(rows: Rows, theta: Parameters, samples: Ints) -> Ints:
    """The samples, halved again and again along their widest direction, down to whole groups.

    Samples are alike if their previous dispatches would miss the rows' bounds by like amounts.
    """
    if len(samples) <= GROUP:
        return samples
    before = theta.previous.weigh(rows.matrix[:, : len(theta.minimum)])
    mw = (theta.shift - before).take(samples, 1)
    mw -= mw.mean(axis=1, keepdims=True)
    span = np.linalg.qr(mw @ (mw.T @ mw[:, :DIRECTIONS]))[0]  # a step of the power method
    within = span.T @ mw
    position = np.linalg.eigh(within @ within.T)[1].T @ within
    return samples[_halved(position, np.arange(len(samples)))]


def _halved(position: Floats, members: Ints) -> Ints:
    if len(members) <= GROUP:
        return members
    own = position.take(members, 1)
    members = members[np.argsort(own[np.ptp(own, axis=1).argmax()])]
    half = (len(members) // GROUP + 1) // 2 * GROUP
    return np.concatenate([_halved(position, members[:half]), _halved(position, members[half:])])


def with_anchors(theta: Parameters) -> tuple[Parameters, Ints]:
    """θ with its groups' anchors as further samples, and the order in which to solve them all."""
    count = theta.shift.shape[1]
    starts = np.arange(0, count, GROUP)

    def extended(values: Floats) -> Floats:
        means = np.add.reduceat(values, starts, axis=1) / np.diff(starts, append=count)
        return np.ascontiguousarray(np.concatenate([values, means], axis=1))

    theta = theta._replace(
        previous=theta.previous._replace(values=extended(theta.previous.values)),
        floor=np.ascontiguousarray(extended(theta.floor.T).T),
        ceiling=np.ascontiguousarray(extended(theta.ceiling.T).T),
        shift=extended(theta.shift),
    )
    return theta, np.insert(np.arange(count), starts, count + np.arange(len(starts)))
