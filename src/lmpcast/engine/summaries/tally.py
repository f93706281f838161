"""Counts of how the dispatches were answered."""

import threading

import numpy as np

from lmpcast.engine.arrays import Ints, Keys
from lmpcast.engine.dictionary.answers import DERIVED, HIT, SOLVER, Answers
from lmpcast.engine.summaries.grouping import group
from lmpcast.engine.summaries.results import Coverage, RunStats

MOST_REGIONS = 200_000  # told apart for the coverage figures, which bounds their memory

_lock = threading.Lock()  # not a tally's own, since tallies are sent between processes


class Tally:
    def __init__(self) -> None:
        self.tiers = np.zeros(3, np.int64)
        self._opf_calls, self._solver_seconds = 0, 0.0
        self._keys: list[Keys] = [np.zeros(0, np.uint64)]
        self._counts: list[Ints] = [np.zeros(0, np.int64)]
        self._unmerged = 0

    def add(self, answers: Answers) -> None:
        first, size, _ = group(answers.key)
        tiers = [np.count_nonzero(answers.tier == tier) for tier in (HIT, DERIVED, SOLVER)]
        self._add(np.array(tiers), answers.key[first], size.copy())

    def add_solver_work(self, calls: int, seconds: float) -> None:
        with _lock:
            self._opf_calls += calls
            self._solver_seconds += seconds

    def absorb(self, other: "Tally") -> None:
        self._add(other.tiers, np.concatenate(other._keys), np.concatenate(other._counts))
        self.add_solver_work(other._opf_calls, other._solver_seconds)

    def region_uses(self) -> Ints:
        """Dispatches in each region, most first."""
        self._merge()
        return np.sort(self._counts[0])[::-1]

    def stats(self, regions: int, seconds: float) -> RunStats:
        uses = self.region_uses()
        total = int(uses.sum())
        for_99 = int(np.searchsorted(100 * np.cumsum(uses), 99 * total)) + (total > 0)
        coverage = Coverage(total, len(uses), for_99, np.count_nonzero(uses == 1) / max(total, 1))
        hits, derived, solved = self.tiers[[HIT, DERIVED, SOLVER]].tolist()
        work = self._opf_calls, self._solver_seconds, regions, seconds
        return RunStats(hits + derived + solved, hits, derived, solved, *work, coverage)

    def _add(self, tiers: Ints, keys: Keys, counts: Ints) -> None:
        with _lock:
            self.tiers += tiers
            if len(self._keys[0]) < MOST_REGIONS:
                self._keys.append(keys)
                self._counts.append(counts)
                self._unmerged += len(keys)
                if self._unmerged > MOST_REGIONS // 2:
                    self._merge()

    def _merge(self) -> None:
        keys = np.concatenate(self._keys)
        regions = group(keys)
        counts = np.bincount(regions.of, np.concatenate(self._counts)).astype(np.int64)
        self._keys, self._counts, self._unmerged = [keys[regions.first]], [counts], 0
