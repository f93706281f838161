"""What `solve` prints of prices that are not unique."""

import pytest

from lmpcast.engine.market.solve import solve
from lmpcast.views.terminal.solution import solution_document, solution_report
from tests.support.grids import Line, Unit, make_case, triangle


@pytest.mark.parametrize(
    ("case", "ranges", "said"),
    [
        (
            triangle(),
            {"2": [20, 35], "3": [20, 50]},
            ["buses 2 (20.00 to 35.00 $/MWh), 3 (20.00 to 50.00 $/MWh)."],
        ),
        (
            make_case([0, 60], [Unit(0, 20)], [Line(0, 1, 60)]),
            {"2": [20, None]},
            ["bus 2 (20.00 $/MWh or more)."],
        ),
        (
            make_case([30], [Unit(0, 20, 50, 30)]),
            {"1": [None, 20]},
            ["bus 1 (20.00 $/MWh or less)."],
        ),
        (make_case([30], [Unit(0, 20)]), {}, []),
    ],
)
def test_only_buses_whose_price_is_not_unique_are_given_a_range(case, ranges, said):
    solution, lead = solve(case), "\nThe price is not unique at "
    assert solution_document(case, solution)["lmp_range"] == ranges
    lines = [part for part in solution_report(case, solution) if "unique" in str(part)]
    assert lines == [lead + rest for rest in said]
