"""Samples that are answered many at a time get the answers that they get one by one."""

from dataclasses import replace

import numpy as np
import pytest

from lmpcast.engine.dictionary import workspace
from lmpcast.engine.forecast import simulate
from tests.support.judge import assert_same_answers
from tests.support.random_grids import energy_study, full_study, lossy_study

PATHS = 117  # not a whole number of lanes


def with_like_paths(study, rng):
    """Copies of its paths: some exact, some within a nudge, and some that cross an edge."""
    copied = rng.integers(len(study.net_load), size=PATHS)
    spread = rng.choice([0, 1e-8, 1e-3, 0.05], (PATHS, 1))
    net_load = study.net_load[copied]
    return replace(
        study,
        net_load=net_load * rng.normal(1, spread[..., None], net_load.shape),
        available={
            unit: mw[copied] * rng.normal(1, spread) for unit, mw in study.available.items()
        },
        failed=None if study.failed is None else study.failed[copied],
    )


@pytest.mark.parametrize(
    "seed", [*range(8), *(pytest.param(n, marks=pytest.mark.slow) for n in range(8, 60))]
)
@pytest.mark.parametrize("make_study", [energy_study, full_study, lossy_study])
def test_sifted_samples_get_the_answers_of_the_search(make_study, seed, monkeypatch):
    study, efforts = with_like_paths(make_study(seed, 2), np.random.default_rng(seed)), []
    make_work = workspace.make_work

    def recorded(*arguments):
        efforts.append((work := make_work(*arguments)).effort)
        return work

    monkeypatch.setattr(workspace, "make_work", recorded)
    together = study.run()
    assert sum(efforts)[workspace.SIFTED] > PATHS / 4
    efforts.clear()
    monkeypatch.setattr(simulate, "BATCH", 4)  # too few for any region to prove likely
    assert_same_answers(together, study.run())
    assert sum(efforts)[workspace.SIFTED] == 0
