"""On degenerate random markets, every way to an answer gives the same one, and it is right."""

from dataclasses import replace

import pytest
from numpy.testing import assert_allclose

from lmpcast.engine.dictionary.dictionary import Dictionary
from lmpcast.engine.forecast import simulate
from lmpcast.engine.grid.case import PolynomialCost
from lmpcast.formats.snapshots import read_snapshot, write_snapshot
from tests.support.judge import assert_same_answers
from tests.support.random_grids import energy_study, full_study

pytestmark = pytest.mark.parametrize("make_study", [energy_study, full_study])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(50))
def test_every_sample_is_right_by_the_oracle(make_study, seed):
    study = make_study(seed)
    study.judge(study.run())


@pytest.mark.parametrize("seed", range(50, 70))
def test_answers_depend_on_neither_tier_nor_dictionary(make_study, seed):
    study, warm = make_study(seed, paths=8), Dictionary()
    direct = study.run(method="direct")
    assert direct.stats.solver_calls == direct.stats.dispatches
    assert_same_answers(study.run(dictionary=warm), direct)

    taught_otherwise = Dictionary()
    replace(study, net_load=1.3 * study.net_load[::-1]).run(dictionary=taught_otherwise)
    restored, tiny = read_snapshot(write_snapshot(warm)), Dictionary(0.002)
    for dictionary in (warm, restored, taught_otherwise, tiny, tiny, Dictionary(0)):
        assert_same_answers(study.run(dictionary=dictionary), direct)


@pytest.mark.parametrize("seed", range(70, 76))
def test_answers_depend_on_neither_threads_nor_batches(make_study, seed, monkeypatch):
    study = make_study(seed, paths=200)
    whole = study.run()
    monkeypatch.setattr(simulate, "BATCH", 19)
    for memory_mb in (32, 0.004):
        assert_same_answers(study.run(threads=2, dictionary=Dictionary(memory_mb)), whole)


@pytest.mark.parametrize("seed", range(76, 82))
def test_a_path_is_answered_alone_as_among_others(make_study, seed):
    study = make_study(seed, paths=30)
    alone = replace(
        study,
        net_load=study.net_load[:1],
        available={unit: mw[:1] for unit, mw in study.available.items()},
        failed=None if study.failed is None else study.failed[:1],
    )
    assert_allclose(alone.run().dispatch, study.run().dispatch[:1], 0, 1e-7)


@pytest.mark.parametrize("seed", range(82, 86))
@pytest.mark.parametrize("quadratic", [5e-324, 1e-8, 1e-7, 1e-6, 1e-5])
def test_nearly_flat_quadratic_costs_are_solved_exactly(make_study, quadratic, seed):
    study = make_study(seed)
    case = study.market.case
    costs = tuple(
        replace(cost, quadratic=quadratic) if isinstance(cost, PolynomialCost) else cost
        for cost in case.generators.costs
    )
    case = replace(case, generators=replace(case.generators, costs=costs))
    study = replace(study, market=replace(study.market, case=case))
    assert_same_answers(study.checked(), study.run(method="direct"))
