"""The three tiers together, for one thread."""

from typing import Any, Literal, cast

import numpy as np

from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.dictionary import workspace as ws
from lmpcast.engine.dictionary.batch_values import collect
from lmpcast.engine.dictionary.dictionary import ProgramRegions
from lmpcast.engine.dictionary.highs import HIGHS_TOLERANCE, SECONDS_LIMIT, Problem, WarmHighs
from lmpcast.engine.dictionary.program import Parameters, Rows
from lmpcast.engine.dictionary.record import make_scratch
from lmpcast.engine.dictionary.search import SOLVER, UNSOLVED, Answers, Search, answer_samples
from lmpcast.engine.dictionary.store import ABSENT
from lmpcast.engine.errors import SolverError

Method = Literal["odl", "direct"]

FEW = 10  # times the usual rounds for a lone sample, whose start may be far off
THOROUGH = 100  # times the usual rounds, where nothing else is left to try
LARGE_WORKING_SET = 150  # rows: a round's cost is cubic, so past this HiGHS finds the start


class Solver:
    def __init__(self, regions: ProgramRegions, method: Method) -> None:
        self.regions = regions
        self.highs = WarmHighs(regions.columns)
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
            search = Search(self.regions.number, root, False, self.learns, rounds)
            self._run(rows, theta, samples, search, answers)
            samples = samples[answers.tier[samples] == UNSOLVED]
        for sample in samples:
            self._ask_highs(rows, theta, int(sample), answers)
            answers.tier[sample] = SOLVER

    def _make_room(self, row_count: int) -> None:
        if row_count != self._row_count:
            self._row_count = row_count
            self._work = ws.make_work(self.regions.columns, row_count)
            self._scratch = make_scratch(len(self.regions.columns.cost), row_count)
            self._rounds = 200 + 20 * row_count  # many times what a start from nothing needs

    def _run(
        self, rows: Rows, theta: Parameters, samples: Ints, search: Search, answers: Answers
    ) -> None:
        space = (self.regions.store, self._work, self._scratch)
        answer_samples(self.regions.columns, rows, theta, samples, search, *space, answers)

    def _ask_highs(self, rows: Rows, theta: Parameters, sample: int, answers: Answers) -> None:
        """HiGHS finds an optimum. Pivots from there apply the tie rule and remove its round-off."""
        bounds, one = self._work.bounds, np.array([sample], dtype=np.int64)
        load_only = Search(self.regions.number, ABSENT, False, self.learns, 0)  # with no rounds
        self._run(rows, theta, one, load_only, answers)
        lower, upper = theta.lower + theta.shift[:, sample], theta.upper + theta.shift[:, sample]
        problem = Problem(self.regions.columns, rows, bounds.low, bounds.high, lower, upper)
        solution = self.highs.solve(problem)
        optimum = None if solution is None else problem.verified(*solution)
        # Ties among hundreds of binding rows can take hours to settle, and are not worth it.
        is_thorough = optimum is None or len(rows.ids) <= LARGE_WORKING_SET
        if solution is not None:
            self._start_from(rows, *solution)
        rounds = self._rounds * (THOROUGH if is_thorough else 1)
        for from_work in [True] * (solution is not None) + [False] * is_thorough:
            search = Search(self.regions.number, ABSENT, from_work, self.learns, rounds)
            self._run(rows, theta, one, search, answers)
            if answers.tier[sample] != UNSOLVED:
                return
        if solution is None and self.highs.timed_out:
            raise SolverError(
                f"too many limits are reached at once: with {len(rows.ids):,} of them, HiGHS ran "
                f"out of its {SECONDS_LIMIT:g} s, and the pivots found no answer either"
            )
        if optimum is None:
            raise SolverError(
                "neither HiGHS nor the pivots reached an answer that passes the optimality "
                "conditions; look for extreme reactances, costs or limits in the case"
            )
        x, y = optimum
        variables = np.bincount(self.regions.columns.variable, x, len(theta.ramp)).astype(float)
        cast(Any, collect).py_func(answers.variables, sample, variables)  # too rare to compile
        answers.prices[:, sample] = y
        answers.values[:, sample] = rows.matrix[:, : len(x)] @ x - theta.shift[:, sample]
        answers.key[sample], answers.place[sample] = 0, ABSENT

    def _start_from(self, rows: Rows, x: Floats, y: Floats) -> None:
        bounds, point, active, *_ = self._work
        columns = self.regions.columns
        penalised = np.abs(y) >= rows.penalty - rows.penalty_nudge - HIGHS_TOLERANCE
        binding = ~penalised & (rows.equality | (np.abs(y) > HIGHS_TOLERANCE))
        active.row_state[:] = np.where(penalised, np.where(y > 0, ws.BELOW, ws.ABOVE), ws.SLACK)
        sides = np.where(rows.equality | (y > 0), ws.AT_LOWER, ws.AT_UPPER)
        active.row_state[binding] = sides[binding]
        point.y[:] = np.where(penalised, np.sign(y) * rows.penalty, np.where(binding, y, 0.0))
        active.state[:] = ws.LOW

        # Its marginal columns save as many rounds, if prices can be found for their nudged costs.
        inside = np.minimum(x - bounds.low, bounds.high - x) > HIGHS_TOLERANCE
        marginal = np.flatnonzero(inside & (columns.curvature == 0))
        if 1 < len(marginal) <= np.count_nonzero(binding):
            block, moved = rows.matrix[:, marginal], point.y.copy()
            gap = columns.cost[marginal] - moved @ block
            moved[binding] += np.linalg.lstsq(block[binding].T, gap)[0]
            at_cost = np.abs(columns.cost[marginal] - moved @ block).max() < ws.PRICE_TOLERANCE
            if at_cost and (moved * point.y >= 0).all() and (np.abs(moved) <= rows.penalty).all():
                point.y[:], active.state[marginal] = moved, ws.FREE
