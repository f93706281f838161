"""What the market file's reserves, interfaces, contingencies, failures and hubs come to."""

from math import exp, inf

import pytest

from lmpcast.core.settings import report
from lmpcast.core.settings.setup import load_setup
from lmpcast.engine.errors import InputError
from lmpcast.engine.grid.case import PolynomialCost
from lmpcast.engine.market.conditions import Failure
from tests.support.markets import CASE, SERIES, write_market

PRODUCT = '[[reserves.products]]\nname = "spin"\n'
NEED = '\n[[reserves.requirements]]\nname = "need"\nmw = 10\n'
OFFERED = PRODUCT + "offer = 1" + NEED
INTERFACE = '\n[[interfaces]]\nname = "in"\n'
FARM = '\n[[series]]\nname = "farm"\nkind = "renewable"\ngenerator = 2\n'
FAILURES = "\n[[failures]]\n"
OWN = """
mpc.reserves.zones = [1 1]; mpc.reserves.req = 30; mpc.reserves.cost = [1; 2];
mpc.if.map = [4 3]; mpc.if.lims = [4 -9 9];
"""


@pytest.fixture
def load(tmp_path):
    def run(settings, statements="", series=SERIES):
        path = write_market(tmp_path, settings, series=series)
        path.with_name("small.m").write_text(CASE + statements)
        return load_setup(str(path))

    return run


@pytest.mark.parametrize(
    ("keys", "offer", "cap"),
    [
        ("offer = 3", [3, 3], [inf, inf]),
        ("offer = 3\ngenerators = [2]", [0, 3], [0, inf]),
        ("offer = 3\noffers = { 2 = 5 }\ncap_share = 0.1", [3, 5], [20, 20]),
        ("offer = 3\ncap_share = 0.1\ncap_minutes = 5", [3, 3], [10, 20]),
        ("offers = { 1 = 5 }\ncap_minutes = 10\ncaps = { 1 = 70 }", [5, 0], [70, 0]),
    ],
)
def test_a_product_has_defaults_for_all_units_and_exceptions_for_some(load, keys, offer, cap):
    setup = load(PRODUCT + keys + NEED + "[generators]\nramp_rates = { 2 = 30 }")
    (product,) = setup.market.case.reserves.products
    assert (product.offer.tolist(), product.cap.tolist()) == (offer, cap)


@pytest.mark.parametrize(
    ("place", "units"),
    [
        ("", [1, 1]),
        ("generators = [1]", [1, 0]),
        ('buses = ["North"]', [1, 0]),
        ("area = 2", [0, 1]),
        ("zone = 7", [0, 1]),
    ],
)
def test_a_requirement_counts_the_units_of_its_place(load, place, units):
    (need,) = load(OFFERED + place).market.case.reserves.requirements
    assert (need.generators.tolist(), need.products, need.penalty) == (units, (0,), 1000)


@pytest.mark.parametrize(
    ("keys", "signs"),
    [
        ("lines = [3]\nreversed_lines = [1]", {2: 1, 0: -1}),
        ("area = 2", {0: 1, 2: 1}),
        ("buses = [2]", {0: 1, 1: -1}),
    ],
)
def test_an_interface_is_its_signed_lines_or_the_imports_of_a_place(load, keys, signs):
    (interface,) = load(INTERFACE + keys).market.case.interfaces
    assert dict(zip(interface.branches, interface.signs, strict=True)) == signs


def test_the_files_reserves_and_interfaces_add_to_the_cases_and_replace_their_namesakes(load):
    again = '[[reserves.products]]\nname = "reserve"\noffer = 9\n[penalties]\nreserve = 77'
    setup = load(f"{OFFERED}interface = 4\npenalty = 5{INTERFACE}zone = 7\n{again}", OWN)
    reserves = setup.market.case.reserves
    assert [(one.name, one.offer[0]) for one in reserves.products] == [("reserve", 9), ("spin", 1)]
    assert [
        (one.name, one.products, one.interface, one.penalty) for one in reserves.requirements
    ] == [("zone1", (0,), None, 77), ("need", (0, 1), 0, 5)]
    assert setup.ids.interfaces.ids == ["4", "in"]


def test_the_cases_reserves_and_interfaces_can_be_left_out(load):
    off = "[reserves]\nuse_case_reserves = false\n[lines]\nuse_case_interfaces = false"
    case = load(off, OWN).market.case
    assert (case.reserves.products, case.reserves.requirements, case.interfaces) == ((), (), ())


def test_contingencies_are_listed_or_all_and_a_listed_split_is_refused(load):
    security = load("[penalties]\nline = 900\n[contingencies]\nlines = [3, 1]").market.security
    assert (security.outages.tolist(), security.penalty) == ([0, 2], 900)
    radial = "mpc.branch(2, 11) = 0;"
    assert len(load('[contingencies]\nlines = "all"', radial).market.security.outages) == 3
    with pytest.raises(InputError, match="the loss of branch 3 would split the grid"):
        load("[contingencies]\nlines = [3]", radial)


def test_failure_rates_become_chances_for_an_interval_and_a_later_table_wins(load):
    tables = (
        "lines = [3]\nrate_per_hour = 1.2",
        'generators = "all"\nmttf_hours = 2',
        "generators = [1]\nrate_per_hour = 0",
    )
    assert load(FAILURES + FAILURES.join(tables)).market.failures == (
        Failure("generator", 1, pytest.approx(1 - exp(-1 / 24))),
        Failure("branch", 2, pytest.approx(1 - exp(-0.1))),
    )


def test_events_are_priced_at_the_stated_buses_else_the_watched_else_all(load, monkeypatch):
    failing = FAILURES + "lines = [3]\nmttf_hours = 9\n"
    assert load(failing).report.event_buses is None
    assert load(failing + "[watch]\nbus_pairs = [[3, 1]]").report.event_buses == (2, 0)
    assert load(failing + "[output]\nevent_buses = [2]").report.event_buses == (1,)
    monkeypatch.setattr(report, "_MOST_UNASKED_EVENT_PRICES", 2)
    assert load(failing + '[output]\nevent_buses = "all"').report.event_buses is None
    with pytest.raises(InputError, match="very large messages; list the buses"):
        load(failing)


def test_a_curtailable_unit_is_in_service_unramped_at_its_offer_and_holds_no_reserve(load):
    market = load(OFFERED, "mpc.gen(2, [8 10]) = [0 50];", SERIES + FARM + "offer = -5").market
    units = market.case.generators
    assert (units.in_service[1], units.minimum[1], market.ramp[1]) == (True, 0, inf)
    assert units.costs[1] == PolynomialCost(linear=-5)
    assert market.case.reserves.products[0].cap[1] == 0
    assert load("[generators]\nramp_rates = { 2 = 3 }", series=FARM).market.ramp[1] == 15


def test_a_hub_is_weighted_as_stated_or_by_positive_load(load):
    hubs = '[[hubs]]\nname = "a"\nbuses = { 1 = 3, 2 = 1 }\n[[hubs]]\nname = "b"\narea = 2'
    stated, by_load = load(hubs, "mpc.bus(2, 3) = -10;").report.hubs
    assert (stated.buses, stated.weights) == ((0, 1), (0.75, 0.25))
    assert (by_load.buses, by_load.weights) == ((2,), (1,))


def test_each_feature_changes_the_fingerprint(load):
    features = (
        *("", OFFERED, INTERFACE + "area = 2", "[contingencies]\nlines = [1]"),
        *(FAILURES + "lines = [1]\nmttf_hours = 9", '[[hubs]]\nname = "a"', '[[hubs]]\nname = "b"'),
    )
    assert len({load(one).fingerprint for one in features}) == len(features)


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        (PRODUCT + NEED, "reserves.products[1]: give offer"),
        (PRODUCT + "offer = 1", "reserve product 'spin': no requirement counts it"),
        (PRODUCT + "offers = { 1 = 1 }\ncaps = { 2 = 5 }" + NEED, "2 has a cap but no offer"),
        (PRODUCT + "offers = { 7 = 1 }" + NEED, "'spin': offers: the case has no generator '7'"),
        (NEED, "requirement 'need': the market has no reserve product to meet it"),
        (OFFERED + NEED, "reserves.requirements: the name 'need' is given twice"),
        (OFFERED + 'products = ["spim"]', "no reserve product 'spim'; did you mean 'spin'?"),
        (OFFERED + "buses = [2]", "it has no generator and no interface"),
        (OFFERED + "zone = 7\narea = 2", "a requirement has one place"),
        (OFFERED + f'interface = "in"{INTERFACE}area = 2', "'in' has no upper limit"),
        (INTERFACE, "interfaces[1]: give either its lines, or the area"),
        (INTERFACE + "lines = [1]\nreversed_lines = [1]", "branch 1 is given twice"),
        (INTERFACE + "buses = [1, 2, 3]", "interface 'in': no branch leads into that place"),
        (INTERFACE + "area = 2\nlower = 2\nupper = 1", "lower, 2 MW, is over upper, 1 MW"),
        ('[contingencies]\nlines = "any"', "contingencies.lines: should be a list of ids or 'all'"),
        ("[contingencies]\nlines = [1]\nrating_scale = 0.9", "rating_scale: should be greater"),
        (FAILURES + "lines = [1]", "failures[1]: give one of rate_per_hour, mttf_hours"),
        (FAILURES + "mttf_hours = 5", "give the generators or lines that may fail"),
        (FAILURES + "lines = [9]\nmttf_hours = 5", "failures[1]: lines: the case has no branch"),
        (FARM + "bus = 1", "a series has one place"),
        (FARM + FARM.replace("farm", "too"), "generator 2 already has the series 'farm'"),
        (FARM.replace("renewable", "load"), "a generator's series is of kind 'renewable'"),
        (FARM.replace("generator", "offer"), "offer needs generator"),
        ('[[hubs]]\nname = "a"\narea = 1', "hub 'a': the case has no load there"),
    ],
)
def test_a_fault_is_named_with_its_table_and_cause(load, settings, complaint):
    with pytest.raises(InputError) as raised:
        load(settings)
    assert complaint in str(raised.value)
