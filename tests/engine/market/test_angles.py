"""HiGHS's sparse form, in bus angles, is the same program as the dense one."""

import pytest

from lmpcast.engine.dictionary import highs, solver
from tests.support.random_grids import energy_study, full_study, lossy_study


@pytest.mark.parametrize("make_study", [energy_study, full_study, lossy_study])
@pytest.mark.parametrize("seed", [*range(4), *range(8, 30)])
@pytest.mark.parametrize("dense_rows", [0, 2], ids=["from the start", "once rows are many"])
def test_highs_alone_is_right_in_bus_angles(make_study, seed, dense_rows, monkeypatch):
    real = solver.Search
    monkeypatch.setattr(solver, "Search", lambda *fields: real(*fields)._replace(rounds=0))
    monkeypatch.setattr(highs, "is_sparse_quicker", lambda rows, _: len(rows.ids) > dense_rows)
    stats = make_study(seed, paths=2).checked().stats
    assert stats.solver_calls == stats.dispatches
