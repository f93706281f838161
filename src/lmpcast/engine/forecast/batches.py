"""Shares batches among threads, and combines what they give in a fixed order."""

import threading
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Executor, wait
from typing import Generic, TypeVar

Part = TypeVar("Part")  # what one batch gives one interval

LEAD = 3  # intervals that a thread may go on for, and hold, while the batch before it catches up


class OrderedBatches(Generic[Part]):
    """Each interval folds batch b after batch b - 1, so that threads change no result."""

    def __init__(
        self,
        walk: Callable[[int], Iterable[Part]],
        fold: Callable[[int, Part], None],
        intervals: int,
    ) -> None:
        self.started = 0
        self._walk, self._add = walk, fold
        self._turn = [0] * intervals
        self._changed = threading.Condition()
        self._failed = False

    def run(self, pool: Executor, threads: int, until: int, may_start: Callable[[], bool]) -> None:
        """Up to batch `until`, or as far as `may_start` allows. The very first always runs."""
        workers = [pool.submit(self._work, until, may_start) for _ in range(threads)]
        try:
            wait(workers)
        except BaseException:  # an interrupt
            self._fail()
            raise
        for worker in workers:
            worker.result()

    def _work(self, until: int, may_start: Callable[[], bool]) -> None:
        try:
            while (batch := self._claim(until, may_start)) is not None:
                held: deque[tuple[int, Part]] = deque()
                for walked in enumerate(self._walk(batch)):
                    held.append(walked)
                    while held and (len(held) > LEAD or self._turn[held[0][0]] == batch):
                        if not self._fold(batch, *held.popleft()):
                            return
                if not all(self._fold(batch, *walked) for walked in held):
                    return
        except BaseException:
            self._fail()
            raise

    def _claim(self, until: int, may_start: Callable[[], bool]) -> int | None:
        with self._changed:
            if self._failed or self.started >= until or (self.started and not may_start()):
                return None
            self.started += 1
            return self.started - 1

    def _fold(self, batch: int, interval: int, outcome: Part) -> bool:
        with self._changed:
            self._changed.wait_for(lambda: self._failed or self._turn[interval] == batch)
            if self._failed:
                return False
        self._add(interval, outcome)
        with self._changed:
            self._turn[interval] += 1
            self._changed.notify_all()
        return True

    def _fail(self) -> None:
        with self._changed:
            self._failed = True
            self._changed.notify_all()
