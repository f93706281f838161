"""One interval's congestion and imbalance, read from the rows' values."""

import numpy as np

from lmpcast.engine.arrays import Bools, Floats, Ints, Keys
from lmpcast.engine.jit import kernel
from lmpcast.engine.market.block import AT_LIMIT, Limit
from lmpcast.engine.market.dispatcher import Dispatched
from lmpcast.engine.summaries.patterns import PatternCounts
from lmpcast.engine.summaries.results import Congestion, Imbalance, Pattern

DIRECTIONS = (-1, 1)
REACHED, BROKEN, PRICE = range(3)


class LimitAccumulator:
    def __init__(self) -> None:
        self._samples = 0
        self._sums: dict[tuple[Limit, int], Floats] = {}  # by limit and direction
        self._patterns = PatternCounts()
        self._imbalance = np.zeros((len(DIRECTIONS), 2))  # samples and MW, short then in surplus
        self._stranded_mw = 0.0

    def add(self, done: Dispatched) -> Bools:
        """Gives (3, samples): which are short, in surplus and congested."""
        view, answers = done.view, done.answers
        keys, sums = np.zeros_like(answers.key), np.zeros((len(view.limits), 2, 3))
        rows = (answers.values, answers.prices, view.lower, view.upper)
        _tally_limits(view.limit_slots, *rows, view.limit_keys, sums, keys)
        places, sides = np.nonzero(sums[:, :, REACHED])
        names = [(view.limits[at], DIRECTIONS[to]) for at, to in zip(places, sides, strict=True)]
        for name, own in zip(names, sums[places, sides], strict=True):
            self._sums[name] = self._sums.get(name, 0.0) + own

        def reached(samples: Ints) -> Bools:
            slots = view.limit_slots[places]
            values = answers.values[slots].take(samples, 1).T
            excess = np.where(sides, values - view.upper[slots], view.lower[slots] - values)
            return np.asarray(excess >= -AT_LIMIT)

        incidents = np.zeros((3, len(keys)), bool)
        incidents[2] = keys != 0
        self._patterns.add(keys, names, reached)

        balances, supplied = done["imbalance"], view.model.supplied_islands
        if np.abs(balances).max(initial=0.0) > AT_LIMIT:
            for side, mw in enumerate((-balances, balances)):
                total = mw.sum(axis=0, where=mw > AT_LIMIT)
                self._imbalance[side] += np.count_nonzero(total), total.sum()
                incidents[side] = total > 0
        if not supplied.all():
            self._stranded_mw -= float(np.minimum(balances[~supplied], 0.0).sum())
        self._samples += len(keys)
        return incidents

    def congested_branches(self) -> set[int]:
        return {limit.branch for limit, _ in list(self._sums) if limit.branch >= 0}

    def congestion(self) -> tuple[Congestion, ...]:
        found = []
        for (limit, direction), sums in self._sums.items():
            reached, broken, price = sums.tolist()
            shares = reached / self._samples, broken / self._samples
            found.append(Congestion(limit, direction, *shares, price / reached))
        return tuple(sorted(found, key=lambda one: (-one.probability, one.limit, one.direction)))

    def patterns(self, count: int) -> tuple[Pattern, ...]:
        return self._patterns.likeliest(count)

    def imbalance(self) -> tuple[Imbalance, Imbalance, float]:
        """Shortage, surplus and the mean stranded MW."""
        short, surplus = (self._imbalance / self._samples).tolist()
        return Imbalance(*short), Imbalance(*surplus), self._stranded_mw / self._samples


@kernel
def _tally_limits(
    slots: Ints,
    values: Floats,
    prices: Floats,
    lower: Floats,
    upper: Floats,
    limit_keys: Keys,
    sums: Floats,
    pattern: Keys,
) -> None:
    for place in range(len(slots)):
        row = slots[place]
        for side in range(2):
            sign, limit = (1.0, upper[row]) if side else (-1.0, lower[row])
            key, reached, broken, price = limit_keys[place] >> np.uint64(side), 0.0, 0.0, 0.0
            for sample in range(len(pattern)):
                excess, shadow = sign * (values[row, sample] - limit), -sign * prices[row, sample]
                reached += 1.0 if excess >= -AT_LIMIT else 0.0
                broken += 1.0 if excess > AT_LIMIT else 0.0
                price += shadow if shadow > 0.0 else 0.0
                pattern[sample] += key if excess >= -AT_LIMIT else np.uint64(0)
            sums[place, side, REACHED] += reached
            sums[place, side, BROKEN] += broken
            sums[place, side, PRICE] += price
