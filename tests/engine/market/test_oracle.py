"""The judge is only worth having if it refuses wrong answers. These are worked out by hand."""

import numpy as np
import pytest

from tests.support.grids import make_market, triangle
from tests.support.judge import Answer, judge
from tests.support.oracle import Sample

NO_RESERVES = (np.zeros((0, 2)), np.zeros(0), np.zeros(0))


def verdict(load, cheap, lmp, quadratic=0.0, previous=None, **changes):
    """On the triangle, with `cheap` MW from the first unit and the rest from the second."""
    dispatch = np.array([cheap, load - cheap], float)
    cost = dispatch @ [20, 50] + quadratic * dispatch @ dispatch
    answer = Answer(cost, np.array(lmp, float), dispatch, cheap * np.r_[1, 1, 2] / 3, *NO_RESERVES)
    sample = Sample(make_market(triangle(quadratic), ramp=10), np.r_[0.0, 0.0, load], previous)
    try:
        judge(sample, answer._replace(**changes))
    except AssertionError as error:
        return str(error)
    return "right"


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, "right"),
        ({"cheap": 89.999}, "it costs"),
        ({"cheap": 90.001}, "it costs"),
        ({"lmp": [20, 35.01, 50]}, "the prices are"),
        ({"lmp": [20, np.nan, 50]}, "no price"),
        ({"cost": 3300.01}, "it says"),
        ({"flow": np.array([30.001, 30.001, 59.999])}, "do not fit together"),
        ({"previous": np.array([79.0, 30.0])}, "dispatch out of bounds"),
    ],
)
def test_judge_names_a_small_fault(changes, expected):
    assert expected in verdict(**{"load": 120, "cheap": 90, "lmp": [20, 35, 50], **changes})


@pytest.mark.parametrize(
    ("lmp", "expected"),
    [
        ([20, 20, 20], "right"),
        ([20, 25, 30], "right"),
        ([20, 35, 50], "right"),
        ([20, 35.5, 51], "the prices are"),
        ([20, 20, 50], "the prices are"),  # each lies between its own slopes, but not all at once
    ],
)
def test_judge_accepts_only_the_prices_that_support_a_kink(lmp, expected):
    assert expected in verdict(90, 90, lmp)


@pytest.mark.parametrize(("cheap", "expected"), [(55, "right"), (55.001, "it costs")])
def test_judge_finds_the_optimum_of_quadratic_costs(cheap, expected):
    assert expected in verdict(80, cheap, [75, 75, 75], quadratic=0.5)
