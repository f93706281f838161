"""No sample is lost when HiGHS or the pivots give up."""

import itertools

import highspy
import numpy as np
import pytest

from lmpcast.engine.dictionary import solver
from lmpcast.engine.dictionary.highs import SECONDS_LIMIT
from lmpcast.engine.errors import SolverError
from lmpcast.engine.market.solve import solve
from tests.support.grids import Line, Unit, make_case, make_market
from tests.support.judge import assert_same_answers
from tests.support.random_grids import Study, energy_study, full_study

STUDIES = [(make, seed) for make in (energy_study, full_study) for seed in range(8)]
each_study = pytest.mark.parametrize(("make_study", "seed"), STUDIES)


def fail_highs(patch, failures):
    """Each of HiGHS's solves ends with no usable status if the next of `failures` says so."""
    real, unknown = highspy.Highs.getModelStatus, highspy.HighsModelStatus.kUnknown
    patch.setattr(
        highspy.Highs, "getModelStatus", lambda highs: unknown if next(failures) else real(highs)
    )


def fail_pivots(patch, even_after_highs):
    real = solver.Search

    def search(*arguments, **keywords):
        asked = real(*arguments, **keywords)
        return asked if asked.from_work and not even_after_highs else asked._replace(rounds=0)

    patch.setattr(solver, "Search", search)


@pytest.mark.slow
@each_study
@pytest.mark.parametrize("failures", [[True, False], [True]], ids=["when warm", "always"])
def test_answers_are_unchanged_when_highs_gives_up(make_study, seed, failures, monkeypatch):
    study = make_study(seed)
    expected = study.run()
    fail_highs(monkeypatch, itertools.cycle(failures))
    result = study.run(method="direct")
    assert result.stats.opf_calls >= 2 * result.stats.dispatches
    assert_same_answers(result, expected)


@pytest.mark.slow
@each_study
def test_answers_are_unchanged_when_the_pivots_need_highs(make_study, seed, monkeypatch):
    study = make_study(seed)
    expected = study.run()
    fail_pivots(monkeypatch, even_after_highs=False)
    result = study.run()
    assert result.stats.opf_calls > 0
    assert result.stats.derived == 0
    assert_same_answers(result, expected)


@pytest.mark.slow
@each_study
def test_highs_alone_gives_right_answers_when_the_pivots_never_end(make_study, seed, monkeypatch):
    fail_pivots(monkeypatch, even_after_highs=True)
    stats = make_study(seed).checked().stats
    assert stats.solver_calls == stats.dispatches


def test_an_answer_of_highs_that_drifts_off_its_rows_is_put_back_on_them(monkeypatch):
    real = solver.WarmHighs.solve

    def drifting(highs, *problem):
        x, y = real(highs, *problem)
        return x + 2e-5 * (x > 0), y

    fail_pivots(monkeypatch, even_after_highs=True)
    monkeypatch.setattr(solver.WarmHighs, "solve", drifting)
    units, lines = [Unit(0, 20, 100), Unit(1, 50, 100)], [Line(0, 1, rating=30)]
    solution = solve(make_case([0, 80], units, lines))
    assert solution.dispatch == pytest.approx([30, 50], abs=1e-9)


def overloaded(*offers):
    """These units' 80 MW must cross a line of 30 MW, which is therefore at its penalty."""
    case = make_case([0, 80], [Unit(0, offer, 100) for offer in offers], [Line(0, 1, rating=30)])
    market = make_market(case, balance_penalty=9000.0, line_penalty=5000.0)
    return Study(market, np.array([[[0.0, 80.0]]]), np.zeros(len(offers)))


def alter_highs(patch, change):
    """Changes those of its answers in which a penalty is paid."""
    real = solver.WarmHighs.solve

    def altered(highs, *problem):
        x, y = real(highs, *problem)
        return change(x, y) if np.abs(y).max() > 1000 else (x, y)

    patch.setattr(solver.WarmHighs, "solve", altered)


@pytest.mark.parametrize("row", [0, -1], ids=["energy price", "penalty"])
def test_prices_of_highs_are_right_to_a_millionth_beside_a_penalty(row, monkeypatch):
    fail_pivots(monkeypatch, even_after_highs=True)
    alter_highs(monkeypatch, lambda x, y: (x, y + 1e-3 * np.eye(len(y))[row]))
    assert overloaded(20).run().lmp.ravel() == pytest.approx([20, 5020], abs=1e-6)


def test_an_answer_of_highs_that_is_out_of_merit_order_is_refused_beside_a_penalty(monkeypatch):
    fail_pivots(monkeypatch, even_after_highs=True)
    alter_highs(monkeypatch, lambda x, y: (x[::-1], y))
    with pytest.raises(SolverError, match="neither HiGHS nor the pivots"):
        overloaded(20, 20.001).run()


def test_a_cold_retry_has_time_of_its_own(monkeypatch):
    clock, allowed, real = [0.0], [], highspy.Highs.run

    def slow_run(highs):
        allowed.append(highs.getOptions().time_limit - clock[0])
        clock[0] += 1000
        return real(highs)

    monkeypatch.setattr(highspy.Highs, "run", slow_run)
    monkeypatch.setattr(highspy.Highs, "getRunTime", lambda _: clock[0])
    fail_highs(monkeypatch, itertools.cycle([True, False]))
    energy_study(0).run(method="direct")
    assert set(allowed) == {SECONDS_LIMIT}


def test_a_run_that_highs_has_no_time_for_says_so(monkeypatch):
    fail_pivots(monkeypatch, even_after_highs=True)
    late = highspy.HighsModelStatus.kTimeLimit
    monkeypatch.setattr(highspy.Highs, "getModelStatus", lambda _: late)
    with pytest.raises(SolverError, match="HiGHS ran out of its 120 s"):
        energy_study(0).run()


def test_run_fails_aloud_when_no_tier_has_an_answer(monkeypatch):
    fail_pivots(monkeypatch, even_after_highs=True)
    fail_highs(monkeypatch, itertools.repeat(True))
    with pytest.raises(SolverError, match="neither HiGHS nor the pivots"):
        energy_study(0).run()
