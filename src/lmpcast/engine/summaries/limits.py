"""One interval's congestion and imbalance, read from the rows' values."""

from heapq import nsmallest

import numpy as np

from lmpcast.engine.arrays import Floats, Ints, Keys
from lmpcast.engine.jit import kernel
from lmpcast.engine.market.block import AT_LIMIT, Limit
from lmpcast.engine.market.dispatcher import Dispatched
from lmpcast.engine.summaries.grouping import group
from lmpcast.engine.summaries.results import Congestion, Imbalance, Pattern

MOST_PATTERNS = 2000  # one that first shows after so many others is not among the likeliest
DIRECTIONS = (-1, 1)
REACHED, BROKEN, PRICE = range(3)


class LimitAccumulator:
    def __init__(self) -> None:
        self._samples = 0
        self._sums: dict[tuple[Limit, int], Floats] = {}  # by limit and direction
        self._patterns: dict[int, tuple[tuple[Limit, int], ...]] = {}
        self._pattern_counts: dict[int, int] = {}
        self._imbalance = np.zeros((len(DIRECTIONS), 2))  # samples and MW, short then in surplus
        self._stranded_mw = 0.0

    def add(self, done: Dispatched) -> None:
        view, answers = done.view, done.answers
        keys, sums = np.zeros_like(answers.key), np.zeros((len(view.limits), 2, 3))
        rows = (answers.values, answers.prices, view.lower, view.upper)
        _tally_limits(view.limit_slots, *rows, view.limit_keys, sums, keys)
        for place, side in np.argwhere(sums[:, :, REACHED]).tolist():
            name = (view.limits[place], DIRECTIONS[side])
            self._sums[name] = self._sums.get(name, 0.0) + sums[place, side]
        self._add_patterns(done, keys)

        balances, supplied = done["imbalance"], view.model.supplied_islands
        if np.abs(balances).max(initial=0.0) > AT_LIMIT:
            for counts, mw in zip(self._imbalance, (-balances, balances), strict=True):
                total = mw.sum(axis=0, where=mw > AT_LIMIT)
                counts += np.count_nonzero(total), total.sum()
        if not supplied.all():
            self._stranded_mw -= float(np.minimum(balances[~supplied], 0.0).sum())
        self._samples += len(keys)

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
        ranked = [(-self._pattern_counts[key], lines) for key, lines in self._patterns.items()]
        return tuple(
            Pattern(lines, -less / self._samples) for less, lines in nsmallest(count, ranked)
        )

    def imbalance(self) -> tuple[Imbalance, Imbalance, float]:
        """Shortage, surplus and the mean stranded MW."""
        short, surplus = (self._imbalance / self._samples).tolist()
        return Imbalance(*short), Imbalance(*surplus), self._stranded_mw / self._samples

    def _add_patterns(self, done: Dispatched, keys: Keys) -> None:
        view, slots = done.view, done.view.limit_slots
        has_room, (first, size, _) = len(self._patterns) < MOST_PATTERNS, group(keys)
        for key, sample, count in zip(keys[first].tolist(), first, size.tolist(), strict=True):
            if key in self._patterns:
                self._pattern_counts[key] += count
            elif has_room:
                values = done.answers.values[slots, sample]
                excess = np.column_stack([view.lower[slots] - values, values - view.upper[slots]])
                reached = np.argwhere(excess >= -AT_LIMIT).tolist()
                names = sorted((view.limits[place], DIRECTIONS[side]) for place, side in reached)
                self._patterns[key], self._pattern_counts[key] = tuple(names), count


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
