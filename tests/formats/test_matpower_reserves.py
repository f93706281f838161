"""`mpc.reserves` and `mpc.if`."""

from math import inf

import pytest

from lmpcast.engine.errors import InputError
from lmpcast.formats.cases.matpower import parse_case
from tests.support.case_text import case_text, gen

UNITS = [gen(ramps=(9, 30, 0)), gen(), gen(ramps=(0, 8, 0))]
ZONES = "mpc.reserves.zones = [1 0 1; 0 0 1]; mpc.reserves.req = [40; 5];"
RESERVES = ZONES + "mpc.reserves.cost = [2; 4];"
INTERFACES = "mpc.if.map = [7 -2; 3 1; 7 1; 9 2]; mpc.if.lims = [7 -Inf 25; 3 -10 20];"


def read(after, units=UNITS):
    return parse_case(case_text(after, gen=units), "small.m")


def test_each_zone_is_a_requirement_on_one_spinning_product():
    case = read(RESERVES)
    (product,) = case.reserves.products
    assert (product.name, product.spinning, case.unmodelled) == ("reserve", True, ())
    assert [
        (one.name, one.mw, one.products, one.generators.tolist())
        for one in case.reserves.requirements
    ] == [("zone1", 40, (0,), [True, False, True]), ("zone2", 5, (0,), [False, False, True])]


@pytest.mark.parametrize(("cost", "qty"), [("2; 4", "20; 20"), ("2; 3; 4", "20; 20; 20")])
def test_offers_are_listed_for_all_units_or_for_those_in_a_zone(cost, qty):
    case = read(f"{ZONES} mpc.reserves.cost = [{cost}]; mpc.reserves.qty = [{qty}];")
    (product,) = case.reserves.products
    assert product.offer[[0, 2]].tolist() == [2, 4]
    assert product.cap.tolist() == [20, 0, 8]


def test_with_no_quantity_the_ten_minute_ramp_is_the_only_cap():
    assert read(RESERVES).reserves.products[0].cap.tolist() == [30, 0, 8]
    assert read(RESERVES, [gen()] * 3).reserves.products[0].cap.tolist() == [inf, 0, inf]


def test_interfaces_with_limits_are_signed_and_named_by_their_numbers():
    assert [
        (one.name, one.branches.tolist(), one.signs.tolist(), one.lower, one.upper)
        for one in read(INTERFACES).interfaces
    ] == [("3", [0], [1], -10, 20), ("7", [1, 0], [-1, 1], -inf, 25)]


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ("mpc.reserves.cost = [];", "reserves needs zones, req, cost, but it has no cost"),
        ("mpc.reserves.zones = [1 1; 0 1];", "there are 2 columns for 3 generators"),
        ("mpc.reserves.zones(2, 1) = 0.5;", "reserves.zones row 2: each entry must be 0 or 1"),
        ("mpc.reserves.req = 5;", "reserves.req has 1 values for 2 zones"),
        ("mpc.reserves.req = [5; -1];", "reserves.req row 2: the requirement is negative (-1)"),
        ("mpc.reserves.cost = 5;", "1 values for 3 generators, of which 2 are in a zone"),
        ("mpc.reserves.cost = [1 2; 3 4];", "reserves.cost must be one column"),
        ("mpc.reserves.cost = [1; NaN];", "reserves.cost row 2: the cost is NaN"),
        ("mpc.reserves.qty = [1; 2; 3];", "reserves.qty has 3 values, but reserves.cost has 2"),
        ("mpc.reserves.qty = [1; -2];", "reserves.qty row 2: the quantity is negative"),
        ("mpc.if.lims = [];", "if needs map, lims, but it has no lims"),
        ("mpc.if.map(2, 2) = -3;", "if.map row 2: the case has no branch 3"),
        ("mpc.if.map(3, 2) = 2;", "if.map row 3: branch 2 is also in row 1"),
        ("mpc.if.lims(2, 1) = 7;", "if.lims row 2: interface 7 is also in row 1"),
        ("mpc.if.lims(2, 1) = 4;", "if.lims row 2: if.map gives interface 4 no branch"),
        ("mpc.if.lims(2, 2) = 30;", "if.lims row 2: no flow lies from 30 to 20 MW"),
    ],
)
def test_a_fault_is_refused_with_its_field_and_cause(change, complaint):
    with pytest.raises(InputError) as raised:
        read(RESERVES + INTERFACES + change)
    assert complaint in str(raised.value)
