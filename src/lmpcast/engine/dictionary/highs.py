"""Tier 3: the program as a HiGHS model, kept warm from one sample to the next."""

import time
from typing import Any

import highspy
import numpy as np

from lmpcast.engine.arrays import Floats
from lmpcast.engine.dictionary.program import UNLIMITED, Columns, Rows

SECONDS_LIMIT = 120.0
REGULARISATION = 1e-7  # its default
QP_ITERATION_LIMIT = 20_000  # its active-set method can loop for ever


class WarmHighs:
    """Solves the true program, without nudges. Each row has two columns that pay its penalty."""

    def __init__(self, columns: Columns) -> None:
        self.calls = 0
        self.seconds = 0.0
        self._regularisation = REGULARISATION
        self._curvature = columns.curvature[: columns.quadratic]
        self._columns = np.arange(len(columns.cost), dtype=np.int32)
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        self._highs.silent()
        self._highs.setOptionValue("qp_iteration_limit", QP_ITERATION_LIMIT)
        count = len(self._columns)
        self._highs.addVars(count, np.zeros(count), np.zeros(count))
        self._highs.changeColsCost(count, self._columns, columns.cost - columns.cost_nudge)

    def solve(
        self, rows: Rows, low: Floats, high: Floats, lower: Floats, upper: Floats
    ) -> tuple[Floats, Floats] | None:
        """The columns' values and the rows' prices, or None if HiGHS gives up twice."""
        highs = self._highs
        if highs.getNumRow() < len(rows.ids):
            self._add_rows(rows)
        low, lower = (np.where(bound < -UNLIMITED / 2, -np.inf, bound) for bound in (low, lower))
        high, upper = (np.where(bound > UNLIMITED / 2, np.inf, bound) for bound in (high, upper))
        slots = np.arange(len(lower), dtype=np.int32)
        started = time.perf_counter()
        highs.changeColsBounds(len(low), self._columns, low, high)
        highs.changeRowsBounds(len(slots), slots, lower, upper)
        if not self._run():
            # Some problems cycle with the Hessian regularised and some without. What works stays.
            self._regularisation = REGULARISATION - self._regularisation
            highs.setOptionValue("qp_regularization_value", self._regularisation)
            highs.clearSolver()
            started = time.perf_counter()  # a failure must not flatter a comparison with HiGHS
            if not self._run():
                return None
        solution = highs.getSolution()
        self.seconds += time.perf_counter() - started
        return np.array(solution.col_value[: len(low)]), np.array(solution.row_dual)

    @property
    def timed_out(self) -> bool:
        return bool(self._highs.getModelStatus() == highspy.HighsModelStatus.kTimeLimit)

    def _run(self) -> bool:
        self.calls += 1
        # HiGHS's clock runs on across calls, and the cold retry needs time of its own.
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + SECONDS_LIMIT)
        self._highs.run()
        return bool(self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)

    def _add_rows(self, rows: Rows) -> None:
        highs = self._highs
        for slot in range(highs.getNumRow(), len(rows.ids)):
            used = np.flatnonzero(rows.matrix[slot]).astype(np.int32)
            highs.addRow(0.0, 0.0, len(used), used, rows.matrix[slot, used])
            penalty = float(rows.penalty[slot] - rows.penalty_nudge[slot])
            for sign in (1.0, -1.0):
                highs.addCol(penalty, 0.0, np.inf, 1, np.array([slot], np.int32), np.array([sign]))
        if count := len(self._curvature):
            size = highs.getNumCol()
            starts = np.minimum(np.arange(size), count).astype(np.int32)
            triangular = int(highspy.HessianFormat.kTriangular)
            highs.passHessian(
                size, count, triangular, starts, self._columns[:count], self._curvature
            )
