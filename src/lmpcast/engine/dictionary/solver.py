"""The three tiers together, for one thread."""

from typing import Literal

import numpy as np

from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.dictionary.dictionary import Book
from lmpcast.engine.dictionary.highs import SECONDS_LIMIT, WarmHighs
from lmpcast.engine.dictionary.program import Parameters, Rows
from lmpcast.engine.dictionary.record import make_scratch
from lmpcast.engine.dictionary.search import (
    SOLVER,
    UNSOLVED,
    Answers,
    Search,
    answer_samples,
    read_sample,
)
from lmpcast.engine.dictionary.spread import collect_one
from lmpcast.engine.dictionary.store import ABSENT
from lmpcast.engine.dictionary.workspace import (
    ABOVE,
    AT_LOWER,
    AT_UPPER,
    BELOW,
    FREE,
    LOW,
    PRICE_TOLERANCE,
    SLACK,
    make_work,
)
from lmpcast.engine.errors import SolverError

Method = Literal["odl", "direct"]

HIGHS_TOLERANCE = 1e-6  # in MW and $/MWh: ten times its own feasibility tolerances
HIGHS_DRIFT = 1e-4  # MW: with hundreds of dense rows, its answer misses them by more than it knows
FEW = 10  # times the usual rounds for a lone sample, whose start may be far off
THOROUGH = 100  # times the usual rounds, where nothing else is left to try
LARGE_WORKING_SET = 150  # rows: a round's cost is cubic, so past this HiGHS finds the start


class Solver:
    def __init__(self, book: Book, method: Method) -> None:
        self.book = book
        self.highs = WarmHighs(book.columns)
        self.learns = method == "odl"
        self._row_count = -1

    def answer(
        self, rows: Rows, theta: Parameters, samples: Ints, root: int, answers: Answers
    ) -> None:
        """Fills in the answers of the listed samples, searching from the region at `root`."""
        self._make_room(len(rows.ids))
        if self.learns:
            cold_and_large = root == ABSENT and len(rows.ids) > LARGE_WORKING_SET
            rounds = 0 if cold_and_large else self._rounds * (FEW if len(samples) == 1 else 1)
            self._run(rows, theta, samples, answers, root=root, from_work=False, rounds=rounds)
            samples = samples[answers.tier[samples] == UNSOLVED]
        for sample in samples:
            self._ask_highs(rows, theta, int(sample), answers)
            answers.tier[sample] = SOLVER

    def _make_room(self, row_count: int) -> None:
        if row_count != self._row_count:
            columns = len(self.book.columns.cost)
            self._row_count = row_count
            self._work = make_work(self.book.columns, row_count)
            self._scratch = make_scratch(columns, row_count)
            self._rounds = 200 + 20 * row_count  # many times what a start from nothing needs

    def _run(
        self,
        rows: Rows,
        theta: Parameters,
        samples: Ints,
        answers: Answers,
        *,
        root: int,
        from_work: bool,
        rounds: int,
    ) -> None:
        book = self.book
        search = Search(book.number, root, from_work, self.learns, rounds)
        space = (book.store, self._work, self._scratch)
        answer_samples(book.columns, rows, theta, samples, search, *space, answers)

    def _ask_highs(self, rows: Rows, theta: Parameters, sample: int, answers: Answers) -> None:
        """HiGHS finds an optimum. Pivots from there apply the tie rule and remove its round-off."""
        work, one = self._work, np.array([sample], dtype=np.int64)
        read_sample(self.book.columns, rows, theta, sample, work)
        lower, upper = theta.lower + theta.shift[:, sample], theta.upper + theta.shift[:, sample]
        solution = self.highs.solve(rows, work.low, work.high, lower, upper)
        if solution is not None and not self._is_optimal(rows, lower, upper, *solution):
            solution = self._refined(rows, lower, upper, solution[0]), solution[1]
        is_optimal = solution is not None and self._is_optimal(rows, lower, upper, *solution)
        # Ties among hundreds of binding rows can take hours to settle, and are not worth it.
        is_thorough = not (is_optimal and len(rows.ids) > LARGE_WORKING_SET)
        if solution is not None:
            self._start_from(rows, *solution)
        for from_work in [True] * (solution is not None) + [False] * is_thorough:
            rounds = self._rounds * (THOROUGH if is_thorough else 1)
            self._run(rows, theta, one, answers, root=ABSENT, from_work=from_work, rounds=rounds)
            if answers.tier[sample] != UNSOLVED:
                return
        if solution is None and self.highs.timed_out:
            raise SolverError(
                f"too many limits are reached at once: with {len(rows.ids):,} of them, HiGHS ran "
                f"out of its {SECONDS_LIMIT:g} s, and the pivots found no answer either"
            )
        if solution is None or not is_optimal:
            raise SolverError(
                "neither HiGHS nor the pivots reached an answer that passes the optimality "
                "conditions; look for extreme reactances, costs or limits in the case"
            )
        x, y = solution
        levels = self.book.columns.level
        collect_one(answers.levels, sample, np.bincount(levels, x, len(theta.ramp)).astype(float))
        answers.prices[:, sample] = y
        answers.values[:, sample] = rows.matrix[:, : len(x)] @ x - theta.shift[:, sample]
        answers.key[sample], answers.place[sample] = 0, ABSENT

    def _refined(self, rows: Rows, lower: Floats, upper: Floats, x: Floats) -> Floats:
        """Moves the free columns so that the rows that are all but at a bound are on it."""
        matrix, work = rows.matrix[:, : len(x)], self._work
        activity = matrix @ x
        gap = np.where(activity - lower < upper - activity, lower, upper) - activity
        near = np.abs(gap) < HIGHS_DRIFT
        free = np.minimum(x - work.low, work.high - x) > HIGHS_TOLERANCE
        refined = x.copy()
        refined[free] += np.linalg.lstsq(matrix[np.ix_(near, free)], gap[near])[0]
        return refined

    def _start_from(self, rows: Rows, x: Floats, y: Floats) -> None:
        work, columns = self._work, self.book.columns
        penalised = np.abs(y) >= rows.penalty - rows.penalty_nudge - HIGHS_TOLERANCE
        binding = ~penalised & (rows.equality | (np.abs(y) > HIGHS_TOLERANCE))
        work.row_state[:] = SLACK
        work.row_state[penalised] = np.where(y > 0, BELOW, ABOVE)[penalised]
        work.row_state[binding] = np.where(rows.equality | (y > 0), AT_LOWER, AT_UPPER)[binding]
        work.y[:] = np.where(penalised, np.sign(y) * rows.penalty, np.where(binding, y, 0.0))
        work.state[:] = LOW

        # Its marginal columns save as many rounds, if prices can be found for their nudged costs.
        inside = np.minimum(x - work.low, work.high - x) > HIGHS_TOLERANCE
        marginal = np.flatnonzero(inside & (columns.curvature == 0))
        if 1 < len(marginal) <= np.count_nonzero(binding):
            block, moved = rows.matrix[:, marginal], work.y.copy()
            gap = columns.cost[marginal] - moved @ block
            moved[binding] += np.linalg.lstsq(block[binding].T, gap)[0]
            at_cost = np.abs(columns.cost[marginal] - moved @ block).max() < PRICE_TOLERANCE
            if at_cost and (moved * work.y >= 0).all() and (np.abs(moved) <= rows.penalty).all():
                work.y[:], work.state[marginal] = moved, FREE

    def _is_optimal(self, rows: Rows, lower: Floats, upper: Floats, x: Floats, y: Floats) -> bool:
        """The optimality conditions of the true program: nothing that can move gains by it."""
        work, columns, small = self._work, self.book.columns, HIGHS_TOLERANCE
        matrix = rows.matrix[:, : len(x)]
        gain = y @ matrix - (columns.cost - columns.cost_nudge) - columns.curvature * x
        activity, penalty = matrix @ x, rows.penalty - rows.penalty_nudge
        least = np.where(activity < lower - small, penalty, (activity > upper - small) * -penalty)
        most = np.where(activity > upper + small, -penalty, (activity < lower + small) * penalty)
        slack = small * (1 + np.abs(y).max(initial=0.0))
        return bool(
            ((work.low - small <= x) & (x <= work.high + small)).all()
            and ((gain <= slack) | (x >= work.high - small)).all()
            and ((gain >= -slack) | (x <= work.low + small)).all()
            and ((least - slack <= y) & (y <= most + slack)).all()
        )
