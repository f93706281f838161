"""The dispatch step alone against warm DAQP, on the samples that both solve."""

import time
from statistics import median
from unittest.mock import patch

import daqp
import numpy as np

from benchmarks.measure import ROUNDS, one_core, table, times
from benchmarks.workload import Workload
from lmpcast.engine.dictionary.search import Search
from lmpcast.engine.dictionary.solver import Solver
from lmpcast.engine.market.block import AT_LIMIT

EQUALITY = 5  # DAQP's code for such a row
AGREEMENT = 1e-3  # MW


def run(names):
    header = ["Workload", "DAQP, µs", "lmpcast, µs", "Speed-up", "Both solve"]
    quadratic = [name for name in names if name in ("ieee118", "ieee118-volatile")]
    with one_core():
        table("The dispatch step", header, map(_row, quadratic))


def _row(name):
    workload = Workload.named(name).warmed()
    rounds = [_round(workload) for _ in range(ROUNDS)]
    theirs, ours, share = (median(column) for column in zip(*rounds, strict=True))
    ratio = median(daqp_time / own for daqp_time, own, _ in rounds)
    return [
        f"`{name}`",
        f"{theirs * 1e6:.1f}",
        f"{ours * 1e6:.2f}",
        f"**{times(ratio)}**",
        f"{share:.0%}",
    ]


def _round(workload):
    """On the problems of a run from which the dictionary was not allowed to learn."""
    regions = workload.dictionary.open(workload.setup.market.model.program)
    columns, solver = regions.columns, Solver(regions, "odl")
    theirs = ours = solved = total = 0
    for rows, theta, answers, root in _problems(workload, regions):
        excess = np.abs(
            answers.values - answers.values.clip(theta.lower[:, None], theta.upper[:, None])
        )
        samples, outputs, seconds = _solve_with_daqp(
            columns, rows, theta, excess.max(axis=0) < AT_LIMIT
        )
        started = time.perf_counter()
        solver.answer(rows, theta, samples, root, answers)
        ours += time.perf_counter() - started
        assert (
            np.abs(answers.variables.build().at().T[samples] - outputs).max(initial=0) < AGREEMENT
        )
        theirs, solved, total = theirs + seconds, solved + len(samples), total + len(answers.tier)
    return theirs / solved, ours / solved, solved / total


def _problems(workload, regions):
    problems, answer = [], Solver.answer

    def record(solver, rows, theta, samples, root, answers):
        if len(samples) == 1:  # the mean path, which teaches the dictionary as in any run
            return answer(solver, rows, theta, samples, root, answers)
        problems.append((rows, theta, answers, root))
        with patch("lmpcast.engine.dictionary.solver.Search", unlearning):
            return answer(solver, rows, theta, samples, root, answers)

    def unlearning(*fields):
        return Search(*fields)._replace(learns=False)

    with patch.object(Solver, "answer", record):
        workload.forecast(2500)
    return [problem for problem in problems if problem[0] is regions.rows]


def _solve_with_daqp(columns, rows, theta, comparable):
    """The same rows as hard limits, so it is the same problem where ours pays no penalty."""
    down, up = theta.previous.at().T - theta.ramp, theta.previous.at().T + theta.ramp
    lower = np.hstack([theta.minimum.clip(down, up), theta.lower + theta.shift.T])
    upper = np.hstack([theta.maximum.clip(down, up), theta.upper + theta.shift.T])
    count = len(columns.cost)
    sense = np.r_[np.zeros(count), EQUALITY * rows.equality].astype(np.intc)

    model, matrix = daqp.Model(), np.ascontiguousarray(rows.matrix[:, :count])
    model.setup(np.diag(columns.curvature), columns.cost, matrix, upper[0], lower[0], sense)
    samples, outputs, seconds = [], [], 0.0
    for sample, (least, most) in enumerate(zip(lower, upper, strict=True)):
        started = time.perf_counter()
        model.update(bupper=most, blower=least)
        output, _, status, _ = model.solve()
        elapsed = time.perf_counter() - started
        if status > 0 and comparable[sample]:
            samples.append(sample)
            outputs.append(output.copy())
            seconds += elapsed
    return np.array(samples, np.int64), np.reshape(outputs, (-1, count)), seconds
