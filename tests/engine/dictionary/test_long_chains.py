"""Where regions do not recur, one factor is updated through the pivots of a whole batch."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lmpcast.engine.dictionary import solver, subprogram
from lmpcast.engine.dictionary import workspace as ws
from lmpcast.engine.dictionary.answers import DERIVED, UNSOLVED
from lmpcast.engine.dictionary.solver import Solver
from lmpcast.engine.dictionary.subprogram import Subprogram
from lmpcast.engine.forecast.simulate import BATCH, simulate
from tests.support.congested import congested_study
from tests.support.grids import Line, Unit, loads_at, make_case, make_market
from tests.support.judge import assert_same_answers

SEEDS = [*range(3), *range(8, 20)]


def of_paths(result, paths):
    tables = {name: one for name, one in vars(result).items() if isinstance(one, np.ndarray)}
    return replace(result, **{name: table[paths] for name, table in tables.items()})


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_chained_samples_are_right_and_are_what_each_would_be_alone(seed):
    study = congested_study(seed, BATCH)
    result = study.run()
    assert result.stats.derived > 0.95 * result.stats.dispatches
    assert result.stats.opf_calls == 0
    for path in np.random.default_rng(seed).choice(BATCH, (2, 1)):
        alone = replace(study, net_load=study.net_load[path])
        alone.judge(of_paths(result, path))
        assert_same_answers(of_paths(result, path), alone.run(method="direct"))


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_factor_does_not_drift_over_a_long_chain_of_updates(seed, monkeypatch):
    run, updates = Solver._run, []

    def run_and_check(own, rows, theta, samples, search, answers):
        run(own, rows, theta, samples, search._replace(anchors=0), answers)
        active, factor = own._work.active, own._work.factor
        (k, m), f = active.size, factor.size[ws.CURVED]
        basis, binding = factor.basis[:k, :k], rows.matrix[active.binding[:k]]
        reach = basis @ binding[:, factor.curved[:f]] * factor.root_softness[:f]
        error = 1e-11 * max(np.abs(basis).max(), 1.0)
        assert_allclose(basis @ binding[:, active.marginal[:m]], np.eye(k, m), 0, error)
        assert_allclose(factor.reach[:k, :f], reach, 0, error * factor.root_softness.max(initial=1))
        assert_allclose(reach[m:] @ reach[m:].T, np.eye(k - m), 0, 1e-8)
        updates.append(factor.size[ws.UPDATES])

    monkeypatch.setattr(Solver, "_run", run_and_check)
    monkeypatch.setattr(solver, "SCOUTS", BATCH)  # so that the batch is one chain of anchors
    congested_study(seed, BATCH, intervals=4).run()
    assert max(updates) > 1000


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("stray", [subprogram.STRAY, 0.0], ids=["as usual", "guessed badly"])
def test_pivots_on_the_part_that_moves_give_the_whole_programs_answers(seed, stray, monkeypatch):
    study, report, tiers = congested_study(seed, BATCH), Subprogram.report, []
    mean = study.net_load.mean(axis=0)
    study = replace(study, net_load=mean + (study.net_load - mean) / 2)
    monkeypatch.setattr(solver, "SCOUTS", BATCH)
    expected = study.run()
    monkeypatch.undo()

    def record(part, own, samples, answers):
        report(part, own, samples, answers)
        tiers.extend(answers.tier[samples])

    monkeypatch.setattr(Subprogram, "report", record)
    monkeypatch.setattr(subprogram, "STRAY", stray)
    result = study.run()
    assert (DERIVED if stray else UNSOLVED) in tiers
    assert result.stats.opf_calls == 0
    assert_same_answers(result, expected)


def test_shortage_is_priced_at_the_very_penalty_all_along_a_chain(monkeypatch):
    monkeypatch.setattr(solver, "_regions_recur", lambda *_: False)
    market = make_market(make_case([0, 1], [Unit(0, 20), Unit(1, 50)], [Line(0, 1)]))
    result = simulate(market, loads_at(1, np.linspace(1e4, 2e4, BATCH)[:, None], 2))
    assert_allclose(result.lmp, market.balance_penalty, 0, 1e-9)
