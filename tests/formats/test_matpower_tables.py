import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lmpcast.engine.errors import InputError
from lmpcast.engine.grid.case import PolynomialCost
from lmpcast.formats.cases.matpower import parse_case
from tests.support.case_text import branch, bus, case_text, dcline, gen

INF = math.inf


def read(after="", **tables):
    return parse_case(case_text(after, **tables), "small.m")


def test_bus_numbers_with_gaps_and_out_of_order_map_to_rows():
    case = read(
        bus=[bus(70, load=5, shunt=2, area=3, zone=4), bus(9), bus(4000)],
        gen=[gen(at=4000)],
        branch=[branch(9, 70), branch(4000, 9)],
    )
    buses = case.buses
    assert buses.number.tolist() == [70, 9, 4000]
    assert (buses.load[0], buses.shunt[0], buses.area[0], buses.zone[0]) == (5, 2, 3, 4)
    assert case.generators.bus.tolist() == [2]
    assert (case.branches.from_bus.tolist(), case.branches.to_bus.tolist()) == ([1, 2], [0, 1])


def test_isolated_bus_takes_its_units_branches_and_dc_lines_out_of_service():
    case = read(
        bus=[bus(1), bus(2), bus(3, kind=4)],
        gen=[gen(at=1), gen(at=3), gen(at=1, status=-1)],
        branch=[branch(1, 2), branch(2, 3), branch(3, 1), branch(1, 2, status=0)],
        dcline=[dcline(1, 2), dcline(1, 3), dcline(1, 2, status=0)],
    )
    assert case.buses.in_service.tolist() == [True, True, False]
    assert case.generators.in_service.tolist() == [True, False, False]
    assert case.branches.in_service.tolist() == [True, False, False, False]
    assert case.dc_lines.in_service.tolist() == [True, False, False]


def test_rating_of_zero_is_unlimited():
    case = read(branch=[branch(rating=rating) for rating in (0, 250, 1e10, "Inf")])
    assert case.branches.rating.tolist() == [INF, 250, INF, INF]


def test_reactance_keeps_its_sign_and_takes_the_tap_where_zero_means_one():
    case = read(branch=[branch(x=0.2), branch(x=-0.2, tap=0.5, shift=-30), branch(x=0)])
    assert_allclose(case.branches.reactance, [0.2, -0.1, 0])
    assert_allclose(case.branches.shift, [0, -math.pi / 6, 0])


@pytest.mark.parametrize(
    ("written", "degrees"),
    [
        ((0, 0), (-INF, INF)),
        ((-360, 360), (-INF, INF)),
        ((-400, 400), (-INF, INF)),
        ((-30, 20), (-30, 20)),
        ((0, 20), (0, 20)),
        ((-30, 0), (-30, 0)),
        ((0, 360), (0, 360)),
        ((-360, 20), (-360, 20)),
        ((-361, 20), (-INF, 20)),
        ((-30, 361), (-30, INF)),
    ],
)
def test_angle_limits_follow_matpowers_rule(written, degrees):
    branches = read(branch=[branch(angles=written)]).branches
    assert_allclose([*branches.angle_minimum, *branches.angle_maximum], np.radians(degrees))


def test_ramp_is_the_first_given_of_agc_ten_and_thirty_minutes():
    ramps = [(2, 50, 90), (0, 50, 90), (0, 0, 90), (0, 0, 0), ("NaN", 50, 0)]
    case = read(gen=[gen(ramps=each) for each in ramps])
    assert_allclose(case.generators.ramp_per_minute, [2, 5, 3, math.nan, 5])


def test_short_tables_have_no_ramps_or_angle_limits():
    case = read(gen=["1 0 0 0 0 1 100 1 Inf -Inf"], branch=["1 2 0 0.1 0 0 0 0 0 0 1"])
    assert (case.generators.minimum[0], case.generators.maximum[0]) == (-INF, INF)
    assert np.isnan(case.generators.ramp_per_minute[0])
    assert case.branches.angle_maximum[0] == INF


def test_solved_version_1_case_does_not_have_its_flows_read_as_angle_limits():
    text = f"""function [baseMVA, bus, gen, branch, areas, gencost] = old
        baseMVA = 10;
        bus = [{bus(1)}; {bus(2, load=8)}];
        gen = [1 8 0 0 0 1 100 1 50 5];
        branch = [1 2 0 0.1 0 40 0 0 0 0 1 8 9 -8 -9];
        areas = [1 1];
        gencost = [2 0 0 2 15 0];
        return;"""
    case = parse_case(text, "old.m")
    assert (case.base_mva, case.buses.load[1], case.branches.rating[0]) == (10, 8, 40)
    assert (case.branches.angle_minimum[0], case.branches.angle_maximum[0]) == (-INF, INF)
    assert case.generators.costs == (PolynomialCost(linear=15),)


def test_struct_may_have_any_name():
    assert parse_case(case_text().replace("mpc", "grid"), "small.m").buses.load.sum() == 90


def test_names_come_from_the_first_column():
    case = read(
        "mpc.bus_name = {\n'St John''s  ';\n'50% ]; }';\n\"Zürich\"\n};\n"
        "mpc.gen_name = {\n'CT_1'\t'CT'\t'Oil';\n};\n"
        "mpc.branch_name = {'north', 'south'};"
    )
    assert case.buses.names == ("St John's", "50% ]; }", "Zürich")
    assert case.generators.names == ("CT_1",)
    assert case.branches.names == ("north", "south")
    assert read().buses.names == ()


def test_dc_line_keeps_its_losses_and_cost():
    lines = read(
        dcline=[dcline(minimum=5, fixed_loss=1, loss_share=0.02)], dclinecost=["2 0 0 2 7 0"]
    ).dc_lines
    assert (lines.from_bus[0], lines.to_bus[0], lines.minimum[0], lines.maximum[0]) == (0, 2, 5, 50)
    assert (lines.fixed_loss[0], lines.loss_share[0]) == (1, 0.02)
    assert lines.costs == (PolynomialCost(linear=7),)
    assert read(dcline=[dcline()]).dc_lines.costs == (PolynomialCost(),)


def test_reverse_limit_of_a_dc_line_holds_at_its_to_bus():
    sent = read(dcline=[dcline(minimum=-40, fixed_loss=1, loss_share=0.05)]).dc_lines.minimum[0]
    assert sent - (1 + 0.05 * sent) == pytest.approx(-40)


def test_fields_that_would_change_the_dispatch_are_listed():
    extras = "mpc.softlims.RATE_A = 1; mpc.A = [1 0]; mpc.N = []; mpc.areas = 1;"
    assert read(extras).unmodelled == ("A", "softlims")


def test_error_names_file_line_table_row_and_cause():
    with pytest.raises(InputError) as error:
        read(bus=[bus(1), "% " + bus(7), bus(2), bus(1)])
    assert str(error.value) == "small.m, line 8: bus row 3: bus 1 is also in row 1"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bus": None}, "defines no bus"),
        ({"bus": []}, "bus table is empty"),
        ({"bus": [bus(1.5)]}, "bus row 1: BUS_I is 1.5, not a whole number"),
        ({"bus": [bus(1, kind=5)]}, "BUS_TYPE is 5"),
        ({"bus": [bus(1), bus(2, load="NaN")]}, "bus row 2: PD is NaN"),
        ({"bus": [bus(1, load="Inf")]}, "PD is infinite"),
        ({"gen": [gen(at=8)]}, "gen row 1: GEN_BUS 8 is not in the bus table"),
        ({"gen": [gen(maximum="NaN")]}, "PMAX is NaN"),
        ({"gen": [gen(minimum=120)]}, "no output lies from PMIN 120 to PMAX 100"),
        ({"gen": [gen(ramps=(0, -5, 0))]}, "RAMP_10 is negative"),
        ({"gen": ["1 0 0 0 0 1 100 1 50"]}, "there are 9 columns, but PMIN is column 10"),
        ({"branch": [branch(), branch(2, 0)]}, "branch row 2: T_BUS 0 is not in the bus table"),
        ({"branch": [branch(x="0/0")]}, "BR_X is NaN"),
        ({"branch": [branch(rating=-1)]}, "RATE_A is negative"),
        ({"branch": [branch(angles=(30, -30))]}, "no angle lies from ANGMIN 30 to ANGMAX -30"),
        ({"dcline": [dcline(end=9)]}, "dcline row 1: T_BUS 9 is not in the bus table"),
        ({"dcline": [dcline(minimum=60)]}, "dcline row 1: no output lies"),
        ({"dcline": [dcline(loss_share=2)]}, "LOSS1 is 2"),
        ({"after": "mpc.baseMVA = 0;"}, "baseMVA must be one positive number"),
        ({"after": "mpc.version = '3';"}, "version must be"),
        ({"after": "mpc.gen = 'none';"}, "gen must be a matrix"),
        ({"after": "mpc.bus_name = {'a'; 'b'};"}, "bus_name has 2 names for 3 rows"),
    ],
)
def test_bad_table_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        read(**change)
