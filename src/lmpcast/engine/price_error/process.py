"""How an error moves: it is a lasting part, plus a passing part that fades.

    error[t] = lasting[t-1] + fade * passing[t-1] + innovation[t]

A share of each innovation stays in the lasting part, and the rest joins the passing part. So the
forecast at lead h is lasting + fade^h * passing, and an innovation k steps before it counts for
stay + (1 - stay) * fade^k. Paths replay stretches of past innovations, mostly recent ones, with
random signs. That keeps their heavy tails, and the way that the points move together.
"""

from dataclasses import dataclass

import numpy as np

from lmpcast.engine.arrays import Floats, Ints

# (stay, fade), from an error that is new each time to one that wanders. The first is the default.
HABITS = np.array(
    [(0.1, 0.7), (0, 0), (0, 0.5), (0, 0.8), (0, 0.95), (0.1, 0), (0.1, 0.4), (0.4, 0.3), (1, 0.5)]
)
USUAL_AGE = 24.0  # intervals, of a replayed stretch
FIRST_MOVE = 0.1  # of the first error, which is taken for a move until true ones are known
DOUBT = 2.0  # intervals' losses by which an error must show that it fades
JITTER = 0.3  # of a path's log scale, so that paths go beyond the few innovations seen


@dataclass(frozen=True, eq=False)
class Process:
    """Of several series. Tables are (intervals, ..., series), each as of its interval's end."""

    stay: Floats
    fade: Floats
    lasting: Floats
    passing: Floats
    innovation: Floats  # zero where the error is unknown

    @classmethod
    def filtered(cls, errors: Floats, stay: Floats, fade: Floats, spike: Floats) -> "Process":
        """`errors` is (intervals, series). Until much is known, the lasting part is their mean.

        It moves by at most `spike` or its own size in a step, so a spike must repeat to last.
        """
        shape = np.broadcast_shapes(stay.shape, errors.shape[1:])
        lasting, passing, innovation = np.zeros((3, len(errors) + 1, *shape))
        is_known, errors = np.isfinite(errors), np.nan_to_num(errors)
        first_share = 1 / np.maximum(is_known.cumsum(axis=0), 1)
        for t, error in enumerate(errors):
            faded = fade * passing[t]
            innovation[t + 1] = new = (error - lasting[t] - faded) * is_known[t]
            most = np.maximum(spike, np.abs(lasting[t]))
            stays = (new * np.maximum(stay, first_share[t] * (stay > 0))).clip(-most, most)
            lasting[t + 1], passing[t + 1] = lasting[t] + stays, faded + new - stays
        is_first = is_known & (first_share == 1)
        innovation[1:] *= np.where(is_first, FIRST_MOVE, 1.0).reshape(
            -1, *[1] * (len(shape) - 1), shape[-1]
        )
        return cls(stay, fade, lasting[1:], passing[1:], innovation[1:])

    def centre(self, origins: Ints | int, lead: int) -> Floats:
        """`lead` counts from 1."""
        return np.asarray(self.lasting[origins] + self.fade**lead * self.passing[origins])

    def weights(self, leads: Ints) -> Floats:
        """(leads, steps, series): how much each step's innovation counts at each lead."""
        ago = (leads[:, None] - 1 - np.arange(leads.max()))[..., None]
        return np.where(ago >= 0, self.stay + (1 - self.stay) * self.fade ** ago.clip(0), 0.0)


def best_habits(
    errors: Floats, leads: Ints, recency: Floats, spike: Floats
) -> tuple[Floats, Floats]:
    """The stay and the fade, by series, that would have forecast best. The points share theirs."""
    tried = Process.filtered(errors, HABITS[:, :1], HABITS[:, 1:], spike)
    loss = np.zeros(tried.lasting.shape[1:])
    for lead in leads[leads < len(errors)].tolist():
        missed = tried.centre(np.arange(len(errors) - lead), lead) - errors[lead:, None]
        loss += (
            np.tensordot(recency[lead:], np.arcsinh(np.abs(np.nan_to_num(missed)) * 10 / spike), 1)
            / lead
        )
    loss[:, 1:] = loss[:, 1:].sum(axis=1, keepdims=True)
    loss *= 1 + DOUBT * (1 - HABITS[:, :1]) / recency.sum()
    stay, fade = HABITS[loss.argmin(axis=0)].T
    return stay, fade


@dataclass(frozen=True, eq=False)
class Draws:
    """What each path replays."""

    age: Ints  # (paths,) of its stretch's start
    multiple: Floats  # (paths, laps)

    @classmethod
    def of(cls, random: np.random.Generator, paths: int, steps: int) -> "Draws":
        evenly = (random.permutation(paths) + 0.5) / paths
        size = np.exp(JITTER * random.standard_normal((paths, 1)))
        signs = random.choice([-1, 1], (paths, steps + 1))
        return cls((-USUAL_AGE * np.log(evenly)).astype(np.int64), size * signs)

    def replay(self, innovation: Floats, usable: Ints, origins: Ints, steps: int) -> Floats:
        """(origins, paths, steps, series), from the `usable` intervals up to each origin.

        A path that runs past the origin starts another lap, with a new sign. The first interval's
        innovation is only a guess, so it soon drops out.
        """
        known = np.searchsorted(usable, origins, "right")[:, None, None]
        count = known - (known > 2)
        lap, place = np.divmod(count - 1 - self.age[:, None] % count + np.arange(steps), count)
        multiple = self.multiple[np.arange(len(self.age))[:, None], lap]
        return np.asarray(innovation[usable[known - count + place]] * multiple[..., None])
