"""One interval's congestion and imbalance, read from the rows' values."""

import numpy as np

from lmpcast.engine.arrays import Floats, Ints, Keys
from lmpcast.engine.forecast.grouping import group
from lmpcast.engine.forecast.results import Congestion, Imbalance, Pattern
from lmpcast.engine.jit import kernel
from lmpcast.engine.market.dispatcher import Dispatched
from lmpcast.engine.market.model import AT_LIMIT, MarketModel

MOST_PATTERNS = 2000  # one that first shows after so many others is not among the likeliest
DIRECTIONS = (-1, 1)
REACHED, BROKEN, PRICE = range(3)


class LimitAccumulator:
    def __init__(self, model: MarketModel) -> None:
        self._islands, self._stranded = model.islands, ~model.supplied_islands()
        self._samples = 0
        self._ids = np.zeros(0, np.int64)
        self._sums = np.zeros((0, len(DIRECTIONS), 3))
        self._patterns: dict[int, tuple[tuple[int, int], ...]] = {}
        self._pattern_counts: dict[int, int] = {}
        self._imbalance = np.zeros((len(DIRECTIONS), 2))  # samples and MW, short then in surplus
        self._stranded_mw = 0.0

    def add(self, done: Dispatched) -> None:
        view, answers, lines = done.view, done.answers, slice(self._islands, None)
        ids, values = view.rows.ids[lines], answers.values[lines]
        if len(ids) > len(self._ids):
            self._sums = np.pad(self._sums, ((0, len(ids) - len(self._ids)), (0, 0), (0, 0)))
            self._ids = ids
        lower, upper, keys = view.lower[lines], view.upper[lines], np.zeros_like(answers.key)
        prices, row_keys = answers.prices[lines], view.rows.key[lines]
        _tally_limits(values, prices, lower, upper, row_keys, self._sums, keys)
        _tally_imbalance(answers.values[: self._islands], self._imbalance)
        if self._stranded.any():
            self._stranded_mw -= answers.values[: self._islands][self._stranded].clip(None, 0).sum()
        self._samples += len(keys)

        has_room = len(self._patterns) < MOST_PATTERNS
        first, size, _ = group(keys)
        for key, sample, count in zip(
            keys[first].tolist(), first.tolist(), size.tolist(), strict=True
        ):
            if key in self._patterns:
                self._pattern_counts[key] += count
            elif has_room:
                reached = np.array([lower - values[:, sample], values[:, sample] - upper])
                sides, slots = np.nonzero(reached >= -AT_LIMIT)
                pairs = zip(
                    (ids[slots] - self._islands).tolist(), (2 * sides - 1).tolist(), strict=True
                )
                self._patterns[key], self._pattern_counts[key] = tuple(sorted(pairs)), count

    def congested_branches(self) -> Ints:
        return np.asarray(self._ids[self._sums[:, :, REACHED].any(axis=1)] - self._islands)

    def congestion(self) -> tuple[Congestion, ...]:
        found = []
        for slot, side in zip(*np.nonzero(self._sums[:, :, REACHED]), strict=True):
            reached, broken, price = self._sums[slot, side].tolist()
            branch, share = int(self._ids[slot] - self._islands), reached / self._samples
            found.append(
                Congestion(branch, DIRECTIONS[side], share, broken / self._samples, price / reached)
            )
        return tuple(sorted(found, key=lambda c: (-c.probability, c.branch, c.direction)))

    def patterns(self, count: int) -> tuple[Pattern, ...]:
        ranked = sorted(
            (-self._pattern_counts[key], lines) for key, lines in self._patterns.items()
        )
        return tuple(Pattern(lines, -negated / self._samples) for negated, lines in ranked[:count])

    def imbalance(self) -> tuple[Imbalance, Imbalance, float]:
        """Shortage, surplus and the mean stranded MW."""
        short, surplus = (self._imbalance / self._samples).tolist()
        return Imbalance(*short), Imbalance(*surplus), self._stranded_mw / self._samples


@kernel
def _tally_limits(
    values: Floats,
    prices: Floats,
    lower: Floats,
    upper: Floats,
    row_keys: Keys,
    sums: Floats,
    pattern: Keys,
) -> None:
    for row in range(len(values)):
        for side in range(2):
            sign, limit = (1.0, upper[row]) if side else (-1.0, lower[row])
            key, reached, broken, price = row_keys[row] * np.uint64(1 + 2 * side), 0.0, 0.0, 0.0
            for sample in range(len(pattern)):
                excess, shadow = sign * (values[row, sample] - limit), -sign * prices[row, sample]
                reached += 1.0 if excess >= -AT_LIMIT else 0.0
                broken += 1.0 if excess > AT_LIMIT else 0.0
                price += shadow if shadow > 0.0 else 0.0
                pattern[sample] += key if excess >= -AT_LIMIT else np.uint64(0)
            sums[row, side, REACHED] += reached
            sums[row, side, BROKEN] += broken
            sums[row, side, PRICE] += price


@kernel
def _tally_imbalance(values: Floats, sums: Floats) -> None:
    for side in range(2):
        sign = 1.0 if side else -1.0
        for sample in range(values.shape[1]):
            total = 0.0
            for island in range(len(values)):
                if sign * values[island, sample] > AT_LIMIT:
                    total += sign * values[island, sample]
            if total > 0.0:
                sums[side, 0] += 1.0
                sums[side, 1] += total
