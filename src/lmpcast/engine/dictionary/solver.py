"""The three tiers together, for one thread."""

import threading
from typing import Literal

import numpy as np

from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.dictionary import workspace as ws
from lmpcast.engine.dictionary.active_sets import PricedSet
from lmpcast.engine.dictionary.answers import DERIVED, HIT, SOLVER, UNSOLVED, Answers
from lmpcast.engine.dictionary.batch_values import BatchValues
from lmpcast.engine.dictionary.dictionary import ProgramRegions
from lmpcast.engine.dictionary.highs import (
    HIGHS_TOLERANCE,
    SECONDS_LIMIT,
    Problem,
    SparseForm,
    WarmHighs,
)
from lmpcast.engine.dictionary.neighbours import alike_in_turn, with_anchors
from lmpcast.engine.dictionary.program import Columns, Parameters, Rows
from lmpcast.engine.dictionary.record import Arena, make_scratch
from lmpcast.engine.dictionary.search import Search, answer_samples
from lmpcast.engine.dictionary.sieve_space import Sieve, make_sieve
from lmpcast.engine.dictionary.store import ABSENT
from lmpcast.engine.dictionary.subprogram import Subprogram
from lmpcast.engine.errors import SolverError
from lmpcast.engine.recent import Recent
from lmpcast.engine.simd import LANES

Method = Literal["odl", "direct"]

FEW = 10  # times the usual rounds for a lone sample, whose start may be far off
THOROUGH = 100  # times the usual rounds, where nothing else is left to try
LARGE_WORKING_SET = 150  # rows: past this, a good answer of HiGHS gets only the usual rounds
TRIAL = 64  # samples that show whether regions recur
RECURRING = 0.05  # of the samples: where fewer meet a region again, look-ups cost more than pivots
SCOUTS = 24  # samples that show which part of the program moves


class _Spaces(threading.local):
    """A thread's scratch space, which serves all programs of one size in turn."""

    def __init__(self) -> None:
        self._recent = Recent(12)

    def of(self, columns: Columns, rows: Rows, samples: int) -> tuple[ws.Work, Arena, Sieve]:
        n, r = len(columns.cost), len(rows.ids)
        size = n, r, columns.quadratic, int(columns.variable.max(initial=-1))
        held, work, scratch = self._recent.get(
            size, lambda: ([rows], ws.make_work(columns, rows), make_scratch(n, r))
        )
        if held[0] is not rows:
            held[0], work.by_column[:, :r] = rows, rows.matrix[:, :n].T
        # A lone sample is never sifted, and a sieve is the largest part.
        shape = (n, r, size[-1] + 1 < n) if samples > 1 else (0, 0, False)
        return work, scratch, self._recent.get(shape, lambda: make_sieve(*shape))


_spaces = _Spaces()


class Solver:
    def __init__(self, regions: ProgramRegions, method: Method) -> None:
        self.regions = regions
        self.highs = WarmHighs(regions.columns)
        self.learns = method == "odl"

    def answer(
        self,
        rows: Rows,
        theta: Parameters,
        samples: Ints,
        root: int,
        answers: Answers,
        sparse: SparseForm | None = None,
    ) -> None:
        """Fills in the answers of the listed samples, searching from the region at `root`."""
        space = _spaces.of(self.regions.columns, rows, len(samples))
        self._work, self._scratch, self._sieve = space
        self._rounds = 200 + 20 * len(rows.ids)  # many times what a start from nothing needs
        if self.learns:
            is_on_trial = self.regions.recur is None and len(samples) > 2 * TRIAL
            for part in np.split(samples, [TRIAL]) if is_on_trial else [samples]:
                self._search_or_pivot(rows, theta, part, root, answers)
            samples = samples[answers.tier.take(samples) == UNSOLVED]
        for sample in samples:
            self._ask_highs(rows, theta, int(sample), answers, sparse)
            answers.tier[sample] = SOLVER

    def _search_or_pivot(
        self, rows: Rows, theta: Parameters, samples: Ints, root: int, answers: Answers
    ) -> None:
        """Where regions do not recur, each sample is pivoted from a like one and is not stored."""
        regions, is_lone = self.regions, len(samples) == 1
        looks_up, start = is_lone or regions.recur is not False, regions.start
        if from_work := root == ABSENT and start is not None:
            start.put_into(rows, self._work)
        rounds = self._rounds * (FEW if is_lone else 1)
        search = Search(regions.number, root, from_work, looks_up, rounds)
        run = self._run if looks_up else self._run_on_part
        run(rows, theta, samples, search, answers)
        if is_lone and answers.tier[samples[0]] == DERIVED:
            regions.start = PricedSet.of_region(self._scratch, 0)
        if len(samples) >= TRIAL:
            regions.recur = _regions_recur(answers, samples)

    def _run_on_part(
        self, rows: Rows, theta: Parameters, samples: Ints, search: Search, answers: Answers
    ) -> None:
        """As `_run`, but for most samples on only the part of the program that moves."""
        if len(samples) > 2 * SCOUTS:
            scouts, samples = samples[:SCOUTS], samples[SCOUTS:]
            self._run(rows, theta, scouts, search, answers)
            search, columns = search._replace(from_work=True), self.regions.columns
            if (answers.tier[scouts] == DERIVED).all():
                part = Subprogram(columns, rows, theta, self._work.bounds, answers, scouts)
                in_turn = alike_in_turn(rows, theta, samples)
                samples = self._run_in_groups(part, in_turn, search, answers)
        self._run(rows, theta, samples, search, answers)

    def _run_in_groups(
        self, part: Subprogram, samples: Ints, search: Search, answers: Answers
    ) -> Ints:
        """From the region last derived. Returns the samples that need the whole program."""
        if not part.rows.matrix.size:
            return samples
        work, (theta, order) = (
            ws.make_work(part.columns, part.rows),
            with_anchors(part.theta(samples)),
        )
        part.start(PricedSet.of_region(self._scratch, 0)).put_into(part.rows, work)
        found = Answers.empty(len(theta.minimum), len(order), len(theta.lower))
        search, space = (
            search._replace(root=ABSENT, anchors=len(samples)),
            (self.regions.store, work, self._scratch, self._sieve),
        )
        answer_samples(part.columns, part.rows, theta, _with_room(order), search, *space, found)
        part.report(found, samples, answers)
        return np.asarray(samples[answers.tier[samples] == UNSOLVED])

    def _run(
        self, rows: Rows, theta: Parameters, samples: Ints, search: Search, answers: Answers
    ) -> None:
        space = (self.regions.store, self._work, self._scratch, self._sieve)
        listed = _with_room(samples)
        answer_samples(self.regions.columns, rows, theta, listed, search, *space, answers)

    def _ask_highs(
        self,
        rows: Rows,
        theta: Parameters,
        sample: int,
        answers: Answers,
        sparse: SparseForm | None,
    ) -> None:
        """HiGHS finds an optimum. Pivots from there apply the tie rule and remove its round-off."""
        bounds, one = self._work.bounds, np.array([sample], dtype=np.int64)
        load_only = Search(self.regions.number, ABSENT, False, self.learns, 0)  # with no rounds
        self._run(rows, theta, one, load_only, answers)
        lower, upper = theta.lower + theta.shift[:, sample], theta.upper + theta.shift[:, sample]
        problem = Problem(self.regions.columns, rows, bounds.low, bounds.high, lower, upper)
        solution = self.highs.solve(problem, sparse)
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
        variables = np.bincount(self.regions.columns.variable, x, len(theta.minimum)).astype(float)
        answers.variables.put(one, BatchValues.alike(variables, 1))
        answers.prices[:, sample] = y
        answers.values[:, sample] = rows.matrix[:, : len(x)] @ x - theta.shift[:, sample]
        answers.key[sample], answers.place[sample] = 0, ABSENT

    def _start_from(self, rows: Rows, x: Floats, y: Floats) -> None:
        bounds, columns = self._work.bounds, self.regions.columns
        penalised = np.abs(y) >= rows.penalty - rows.penalty_nudge - HIGHS_TOLERANCE
        slot = np.flatnonzero(penalised | rows.equality | (np.abs(y) > HIGHS_TOLERANCE))
        sides = np.where(y > 0, ws.AT_LOWER, ws.AT_UPPER)
        row_state = np.where(penalised, np.where(y > 0, ws.BELOW, ws.ABOVE), sides)
        is_inside = np.minimum(x - bounds.low, bounds.high - x) > HIGHS_TOLERANCE
        state = np.where(is_inside & (columns.curvature == 0), ws.FREE, ws.LOW).astype(np.int8)
        PricedSet(state, slot, row_state[slot], y[slot]).put_into(rows, self._work)


def _with_room(samples: Ints) -> Ints:
    return np.concatenate([samples, np.zeros(LANES, np.int64)])


def _regions_recur(answers: Answers, samples: Ints) -> bool:
    enough = RECURRING * len(samples)
    if np.count_nonzero(answers.tier.take(samples) == HIT) >= enough:
        return True
    return len(samples) - len(np.unique(answers.key[samples])) >= enough
