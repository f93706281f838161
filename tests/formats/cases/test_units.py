"""The table of units' costs, ramps and limits."""

import numpy as np
import pytest

from lmpcast.engine.errors import InputError
from lmpcast.engine.market.solve import solve
from tests.support.markets import CASE
from tests.support.raw_text import generator, raw_text

COSTS = "generator,price\n1,20\n2,50\n"


def test_costs_and_ramps_come_from_a_table(read):
    units = (
        "Generator;Bus;Price ($/MWh);Quadratic;No load;MW1;Price1;MW2;Price2;Ramp;Maximum;Fuel\n"
        "1_1;1;;;7;40;10,5;200;30;2,5;;coal\n"
        "2;3;24;0,1;;;;;;;150;gas\n"
    )
    case = read(raw_text(), units)
    solution = solve(case)  # unit 2 runs until its cost is unit 1's 30 $/MWh
    np.testing.assert_allclose(solution.dispatch, [60, 30], atol=1e-5)
    assert solution.cost == pytest.approx(7 + 40 * 10.5 + 20 * 30 + 30 * 24 + 0.1 * 30**2)
    np.testing.assert_array_equal(case.generators.ramp_per_minute, [2.5, np.nan])
    assert case.generators.maximum.tolist() == [200, 150]


def test_a_table_changes_only_what_it_gives_of_a_matpower_case(read):
    costs = read(CASE, "generator,price,ramp\n2,5,\n1,,3", name="grid.m").generators.costs
    assert [cost.linear for cost in costs] == [20, 5]


def test_an_idle_unit_with_no_cost_can_never_run_for_nothing(read):
    text = raw_text(generator=[generator(1), generator(3, status=0)])
    units = read(text, "generator,price\n1,20").generators
    assert units.maximum[1] == 0
    assert "no cost for generator 2" in units.faults[1]


@pytest.mark.parametrize(
    ("units", "complaint"),
    [
        ("generator,price\n1,20", "has a cost for generator 2"),
        (COSTS + "1_1,3", "line 4: generator 1 is also on line 2"),
        (COSTS + "3_2,3", "line 4: the case has no generator '3_2'; did you mean '3_1'"),
        ("generator,bus,price\n1,3,20", "line 2: generator 1 is at bus 1, not 3"),
        ("generator,price,rammp\n1,2,3", "unknown column 'rammp'; did you mean 'ramp'"),
        ("generator,price,ramp (MW/h)\n1,2,3", r"unknown column 'ramp \(MW/h\)'"),
        ("generator,price,ramp\n1,2,-3", "line 2: ramp: -3 is negative"),
        ("generator,price,quadratic\n1,2,-3", "line 2: .* concave"),
        ("generator,mw1,price1,mw2,price2\n1,50,30,90,20", "line 2: .* curve falls"),
        ("generator,mw1,price1\n1,50,", "line 2: mw1 and price1 go together"),
        ("generator,price,minimum\n1,2,300", "line 2: the minimum of 300 MW is over"),
    ],
)
def test_a_faulty_table_of_units_is_refused_by_line_and_cause(read, units, complaint):
    with pytest.raises(InputError, match=rf"grid\.units\.csv: .*{complaint}"):
        read(raw_text(), units)


def test_a_spreadsheet_s_formats_for_rows_and_prices_are_read(read):
    case = read(raw_text(), "generator,bus,price\n1E+00,1.0,$20.50\n2.0,3.0,($5)\n")
    assert [cost.linear for cost in case.generators.costs] == [20.5, -5]
