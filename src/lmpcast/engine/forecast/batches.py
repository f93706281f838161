"""Runs batches on several threads, folding them in order so that threads change nothing."""

import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor, wait
from typing import Generic, TypeVar

Result = TypeVar("Result")


class OrderedBatches(Generic[Result]):
    """Each interval folds batch b after batch b - 1, so the threads form a pipeline."""

    def __init__(
        self, walk: Callable[[int], Iterable[Result]], folds: Sequence[Callable[[Result], None]]
    ) -> None:
        self.started = 0
        self._walk, self._folds = walk, folds
        self._turn = [0] * len(folds)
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
                for interval, result in enumerate(self._walk(batch)):
                    if not self._fold(batch, interval, result):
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

    def _fold(self, batch: int, interval: int, result: Result) -> bool:
        with self._changed:
            self._changed.wait_for(lambda: self._failed or self._turn[interval] == batch)
            if self._failed:
                return False
        self._folds[interval](result)
        with self._changed:
            self._turn[interval] += 1
            self._changed.notify_all()
        return True

    def _fail(self) -> None:
        with self._changed:
            self._failed = True
            self._changed.notify_all()
