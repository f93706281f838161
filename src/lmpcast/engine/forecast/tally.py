"""Counts of how the dispatches were answered."""

import threading

import numpy as np

from lmpcast.engine.arrays import Ints, Keys
from lmpcast.engine.dictionary.search import DERIVED, HIT, SOLVER, Answers
from lmpcast.engine.forecast.grouping import group
from lmpcast.engine.forecast.results import Coverage

MOST_REGIONS = 200_000  # told apart for the coverage figures, which bounds their memory


class Tally:
    def __init__(self) -> None:
        self._tiers = np.zeros(3, np.int64)
        self._keys: list[Keys] = [np.zeros(0, np.uint64)]
        self._counts: list[Ints] = [np.zeros(0, np.int64)]
        self._unmerged = 0
        self._lock = threading.Lock()

    def add(self, answers: Answers) -> None:
        tiers = np.bincount(answers.tier, minlength=3)
        regions = group(answers.key)
        self.add_counts(tiers, answers.key[regions.first], regions.size.copy())

    def counts(self) -> tuple[Ints, Keys, Ints]:
        """Dispatches by tier; and the regions' keys, with the dispatches in each."""
        self._merge()
        return self._tiers, self._keys[0], self._counts[0]

    def add_counts(self, tiers: Ints, keys: Keys, counts: Ints) -> None:
        with self._lock:
            self._tiers += tiers
            if len(self._keys[0]) < MOST_REGIONS:
                self._keys.append(keys)
                self._counts.append(counts)
                self._unmerged += len(keys)
                if self._unmerged > MOST_REGIONS // 2:
                    self._merge()

    @property
    def tiers(self) -> tuple[int, int, int]:
        return int(self._tiers[HIT]), int(self._tiers[DERIVED]), int(self._tiers[SOLVER])

    def region_uses(self) -> Ints:
        """Dispatches in each region, most first."""
        self._merge()
        return np.sort(self._counts[0])[::-1]

    def coverage(self) -> Coverage:
        uses = self.region_uses()
        total = int(uses.sum())
        return Coverage(
            dispatches=total,
            regions_seen=len(uses),
            regions_for_99=int(np.searchsorted(100 * np.cumsum(uses), 99 * total)) + (total > 0),
            unseen_mass=np.count_nonzero(uses == 1) / max(total, 1),
        )

    def _merge(self) -> None:
        keys = np.concatenate(self._keys)
        regions = group(keys)
        counts = np.bincount(regions.of, np.concatenate(self._counts)).astype(np.int64)
        self._keys, self._counts, self._unmerged = [keys[regions.first]], [counts], 0
