"""HiGHS's sparse form, in bus angles, is the same linear program as the dense one."""

import pytest

from lmpcast.engine.dictionary import highs
from tests.support.judge import assert_same_answers
from tests.support.random_grids import energy_study, full_study, lossy_study

SEEDS = [range(5), pytest.param(range(5, 30), marks=pytest.mark.slow)]


@pytest.mark.parametrize("make_study", [energy_study, full_study, lossy_study])
@pytest.mark.parametrize("seeds", SEEDS, ids=["few", "many"])
@pytest.mark.parametrize("entries", [0, 12], ids=["from the start", "once rows are many"])
@pytest.mark.slow
def test_answers_in_bus_angles_are_optimal_in_ptdfs(make_study, seeds, entries, monkeypatch):
    solve, are_optimal = highs.WarmHighs.solve, []

    def solve_and_check(solver, problem, sparse):
        solution = solve(solver, problem, sparse)
        if solver._equations:
            are_optimal.append(problem._is_optimal(*solution))
        return solution

    monkeypatch.setattr(highs, "DENSE_ENTRIES", entries)
    monkeypatch.setattr(highs.WarmHighs, "solve", solve_and_check)
    for seed in seeds:
        study = make_study(seed, paths=2)
        assert_same_answers(study.run(method="direct"), study.run())
    assert are_optimal
    assert all(are_optimal)
