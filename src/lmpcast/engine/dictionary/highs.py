"""Tier 3: the program as a HiGHS model, kept warm from one sample to the next."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import highspy
import numpy as np
import scipy.sparse as sp

from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.dictionary.program import UNLIMITED, Columns, Rows

SECONDS_LIMIT = 120.0
REGULARISATION = 1e-7  # its default
QP_ITERATION_LIMIT = 20_000  # its active-set method can loop for ever
HIGHS_TOLERANCE = 1e-6  # in MW and $/MWh: ten times its own feasibility tolerances
HIGHS_DRIFT = 1e-4  # MW: with hundreds of dense rows, its answer misses them by more than it knows
DENSE_ENTRIES = 1_000_000  # in a linear program's rows: with far fewer, bus angles are slower


class SparseRows(NamedTuple):
    """Rows over the columns and then some free unknowns, which the equations tie to the columns."""

    equations: sp.csr_array  # each sums to zero
    rows: sp.csr_array


SparseForm = Callable[[Ints], SparseRows]  # of the rows with these ids


class Problem(NamedTuple):
    """One sample's true program, without the nudges. Bounds are in MW."""

    columns: Columns
    rows: Rows
    low: Floats  # (columns,)
    high: Floats
    lower: Floats  # (rows,)
    upper: Floats

    def verified(self, x: Floats, y: Floats) -> tuple[Floats, Floats] | None:
        """The answer if it is optimal, as it stands or once refined."""
        if self._is_optimal(x, y):
            return x, y
        refined = self._refined(x, y)
        return refined if self._is_optimal(*refined) else None

    def _gain(self, x: Floats, y: Floats) -> Floats:
        """(columns,) price less marginal cost, in $/MWh."""
        cost = self.columns.cost - self.columns.cost_nudge + self.columns.curvature * x
        return np.asarray(y @ self.rows.matrix[:, : len(x)] - cost)

    def _is_optimal(self, x: Floats, y: Floats) -> bool:
        """The optimality conditions: nothing that can move gains by it."""
        _, rows, low, high, lower, upper = self
        gain, small = self._gain(x, y), HIGHS_TOLERANCE
        activity, penalty = rows.matrix[:, : len(x)] @ x, rows.penalty - rows.penalty_nudge
        least = np.where(activity < lower - small, penalty, (activity > upper - small) * -penalty)
        most = np.where(activity > upper + small, -penalty, (activity < lower + small) * penalty)
        return bool(
            ((low - small <= x) & (x <= high + small)).all()
            and ((gain <= small) | (x >= high - small)).all()
            and ((gain >= -small) | (x <= low + small)).all()
            and ((least - small <= y) & (y <= most + small)).all()
        )

    def _refined(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """A Newton step that puts the rows near a bound on it, and prices free columns at cost.

        HiGHS's regularisation alone puts a price out by 10⁻⁷ $/MWh for each MW of a free column.
        """
        columns, rows, low, high, lower, upper = self
        matrix, penalty = rows.matrix[:, : len(x)], rows.penalty - rows.penalty_nudge
        activity = matrix @ x
        gap = np.where(activity - lower < upper - activity, lower, upper) - activity
        near, free = np.abs(gap) < HIGHS_DRIFT, np.minimum(x - low, high - x) > HIGHS_TOLERANCE
        violation_price = penalty * (1.0 * (activity < lower) - (activity > upper))
        x, y = x.copy(), np.where(near, y, violation_price)
        priced = near & (rows.equality | (np.abs(y) > HIGHS_TOLERANCE))
        on_rows = np.pad(matrix[np.ix_(near, free)], ((0, 0), (0, priced.sum())))
        at_cost = np.hstack([np.diag(columns.curvature[free]), -matrix[np.ix_(priced, free)].T])
        errors = np.concatenate([gap[near], self._gain(x, y)[free]])
        dx, dy = np.split(np.linalg.lstsq(np.vstack([on_rows, at_cost]), errors)[0], [free.sum()])
        x[free] += dx
        y[priced] += dy
        return x, y


class WarmHighs:
    """Solves the true program, without nudges. Each row has two columns that pay its penalty."""

    def __init__(self, columns: Columns) -> None:
        self.calls = 0
        self.seconds = 0.0
        self._regularisation = REGULARISATION
        self._curvature = columns.curvature[: columns.quadratic]
        self._cost = columns.cost - columns.cost_nudge
        self._columns = np.arange(len(columns.cost), dtype=np.int32)
        self._highs: Any = None  # most runs never need it
        self._equations = 0  # the rows of the model before the program's, in the sparse form

    def solve(
        self, problem: Problem, sparse: SparseForm | None = None
    ) -> tuple[Floats, Floats] | None:
        """The columns' values and the rows' prices, or None if HiGHS gives up twice."""
        _, rows, low, high, lower, upper = problem
        self._prepare(rows, sparse)
        highs = self._highs
        low, lower = (np.where(bound < -UNLIMITED / 2, -np.inf, bound) for bound in (low, lower))
        high, upper = (np.where(bound > UNLIMITED / 2, np.inf, bound) for bound in (high, upper))
        slots = self._equations + np.arange(len(lower), dtype=np.int32)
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
        return np.array(solution.col_value[: len(low)]), np.array(solution.row_dual)[slots]

    @property
    def timed_out(self) -> bool:
        return bool(self._highs.getModelStatus() == highspy.HighsModelStatus.kTimeLimit)

    def _run(self) -> bool:
        self.calls += 1
        # HiGHS's clock runs on across calls, and the cold retry needs time of its own.
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + SECONDS_LIMIT)
        self._highs.run()
        return bool(self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)

    def _prepare(self, rows: Rows, sparse: SparseForm | None) -> None:
        """Gives the model every row, and starts it anew once the sparse form is the quicker."""
        known = -1 if self._highs is None else self._highs.getNumRow() - self._equations
        if known == len(rows.ids):
            return
        if sparse and (self._equations or is_sparse_quicker(rows, len(self._curvature))):
            equations, matrix = sparse(rows.ids)
        else:
            matrix = sp.csr_array(rows.matrix[:, : len(self._cost)])
            equations = matrix[:0]
        if known < 0 or equations.shape[0] != self._equations:
            self._start(equations)
        new = slice(self._highs.getNumRow() - self._equations, None)
        self._add_rows(matrix[new], (rows.penalty - rows.penalty_nudge)[new])

    def _start(self, equations: sp.csr_array) -> None:
        self._equations, count = equations.shape
        self._highs = highs = highspy.Highs()  # type: ignore[no-untyped-call]
        highs.silent()
        highs.setOptionValue("qp_iteration_limit", QP_ITERATION_LIMIT)
        highs.setOptionValue("qp_regularization_value", self._regularisation)
        highs.addVars(count, np.full(count, -np.inf), np.full(count, np.inf))
        highs.changeColsCost(len(self._cost), self._columns, self._cost)
        self._add_at_zero(equations)

    def _add_at_zero(self, rows: sp.csr_array) -> None:
        zeros = np.zeros(rows.shape[0])
        self._highs.addRows(
            len(zeros), zeros, zeros, rows.nnz, rows.indptr, rows.indices, rows.data
        )

    def _add_rows(self, rows: sp.csr_array, penalties: Floats) -> None:
        highs, first = self._highs, self._highs.getNumRow()
        self._add_at_zero(rows)
        for row, penalty in enumerate(penalties.tolist(), first):
            for sign in (1.0, -1.0):
                highs.addCol(penalty, 0.0, np.inf, 1, np.array([row], np.int32), np.array([sign]))
        if count := len(self._curvature):
            size = highs.getNumCol()
            starts = np.minimum(np.arange(size), count).astype(np.int32)
            form = int(highspy.HessianFormat.kTriangular)
            highs.passHessian(size, count, form, starts, self._columns[:count], self._curvature)


def is_sparse_quicker(rows: Rows, quadratic_columns: int) -> bool:
    """HiGHS's quadratic solver is slow with thousands of free angles, however dense the rows."""
    return not quadratic_columns and int(np.count_nonzero(rows.matrix)) > DENSE_ENTRIES
