import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from lmpcast.engine.errors import InputError
from lmpcast.engine.grid.case import PiecewiseCost, PolynomialCost
from lmpcast.formats.cases.matpower import parse_case
from tests.support.case_text import case_text, gen


def units(**tables):
    return parse_case(case_text(**tables), "small.m").generators


@pytest.mark.parametrize(
    ("row", "cost"),
    [
        ("2 9 9 3 0.1 20 300", PolynomialCost(300, 20, 0.1)),
        ("2 0 0 2 20 300 8 8", PolynomialCost(300, 20)),
        ("2 0 0 5 0 0 0.1 20 300", PolynomialCost(300, 20, 0.1)),
        ("2 0 0 1 300", PolynomialCost(300)),
        ("2 0 0 0", PolynomialCost()),
        ("1 0 0 3 10 50 20 150 40 550 0 NaN", PiecewiseCost((10, 20, 40), (10, 20), 50)),
        ("1 0 0 4 0 0 10 100 10 100 20 300", PiecewiseCost((0, 10, 20), (10, 20), 0)),
        ("1 0 0 2 -30 -900 0 0", PiecewiseCost((-30, 0), (30,), -900)),
    ],
)
def test_cost_takes_ncost_values_from_the_left(row, cost):
    assert units(gencost=[row]).costs == (cost,)


def test_reactive_costs_in_a_doubled_table_are_left_alone():
    assert units(gencost=["2 0 0 3 0 20 0", "2 0 0 3 -1 0 0"]).costs == (PolynomialCost(0, 20),)


@pytest.mark.parametrize("rows", [None, []])
def test_case_without_gencost_has_no_costs(rows):
    assert units(gencost=rows).costs is None


def test_unit_fixed_at_one_output_needs_only_one_point():
    fixed = units(gen=[gen(minimum=5, maximum=5)], gencost=["1 0 0 2 5 70 5 70"])
    assert fixed.costs == (PolynomialCost(constant=70),)


@settings(deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(st.floats(2, 50), st.sampled_from([0, 0, 0, 3.3])), min_size=2, max_size=8),
    st.floats(-40, 90),
)
def test_curve_bent_by_rounding_becomes_convex_and_costs_what_matpower_charges(steps, price):
    widths, rises = np.array(steps).T
    mw = 10 + np.append(0, widths.cumsum())
    dollars = (500 + np.append(0, (widths * (price + rises.cumsum())).cumsum())).round(2)
    points = " ".join(f"{x} {y}" for x, y in zip(mw, dollars, strict=True))
    (cost,) = units(gencost=[f"1 0 0 {len(mw)} {points}"]).costs

    assert (np.diff(cost.mw) > 0).all()
    assert (np.diff(cost.slopes) >= 0).all()
    outputs = np.linspace(mw[0], mw[-1], 200)
    at_breaks = cost.first_cost + np.append(0, (np.diff(cost.mw) * cost.slopes).cumsum())
    lines = dollars[:-1] + np.diff(dollars) / np.diff(mw) * (outputs[:, None] - mw[:-1])
    assert_allclose(np.interp(outputs, cost.mw, at_breaks), lines.max(axis=1), rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("2 0 0 4 0.01 0 20 0", "degree 3"),
        ("2 0 0 3 -0.1 20 0", "concave"),
        ("2 0 0 3 20 0", "NCOST 3 needs 3 values, but 2 follow"),
        ("2 0 0 1.5 20 0", "NCOST is 1.5"),
        ("2 0 0 2 NaN 0", "NaN or infinite"),
        ("3 0 0 2 20 0", "MODEL is 3"),
        ("1 0 0 3 0 0 10 200 20 399", "the slope falls from 20 to 19.9 $/MWh at 10 MW"),
        ("1 0 0 3 0 0 10 100 10 150", "two values at 10 MW"),
        ("1 0 0 3 0 0 10 100 0 0", "must rise in MW"),
        ("1 0 0 1 10 100", "two different points"),
    ],
)
def test_unusable_cost_is_refused_in_service_and_holds_the_unit_at_zero_otherwise(row, cause):
    with pytest.raises(InputError) as error:
        units(gencost=[row])
    assert "gencost row 1: the cost of generator 1" in str(error.value)
    assert cause in str(error.value)

    idle = units(gen=[gen(status=0, minimum=10)], gencost=[row])
    assert idle.faults == {0: str(error.value)}
    assert (idle.minimum[0], idle.maximum[0], idle.costs[0]) == (0, 0, PolynomialCost())


def test_crossed_limits_of_a_unit_out_of_service_are_kept_as_its_fault():
    read = units(gen=[gen(), gen(status=0, minimum=120), gen(status=0)])
    assert list(read.faults) == [1]
    assert read.maximum.tolist() == [100, 0, 100]


def test_gencost_with_too_few_rows_is_refused():
    with pytest.raises(InputError, match="gencost has 1 rows, but gen has 2"):
        units(gen=[gen(), gen()], gencost=["2 0 0 2 20 0"])
