"""Files that pypowsybl saved or reads, against its own DC load flow."""

import zipfile
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lmpcast.engine.errors import InputError
from lmpcast.engine.market.solve import solve
from lmpcast.formats.cases.load import load_case
from tests.support.flows import flows_of

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]

FORMATS = {"xiidm": "XIIDM", "jiidm": "JIIDM", "zip": "CGMES", "raw": "PSS/E"}
UCTE = """\
##C 2007.05.01
##N
##ZFR
FAAAAA11              0 2 400.00 0.00000 0.00000 -300.00 0.00000 0.00000 -900.00 900.000 -900.00
FBBBBB11              0 0        100.000 0.00000 0.00000 0.00000
FAAAAA21              0 0        50.0000 0.00000 0.00000 0.00000
FBBBBB21              0 0        150.000 0.00000 0.00000 0.00000
FBBBBB12              0 0        0.00000 0.00000 0.00000 0.00000
##L
FAAAAA11 FBBBBB11 1 0 2.0000 30.000 0.000000   1000
FAAAAA11 FBBBBB11 2 8 2.0000 30.000 0.000000   1000
FAAAAA21 FBBBBB21 1 0 3.0000 20.000 0.000000    500
FAAAAA11 FBBBBB12 1 0 2.0000 40.000 0.000000   1000
##T
FAAAAA21 FAAAAA11 1 0 230.0 400.0 500.0 0.2000 12.000 0.000000 0.0000   1200
FBBBBB11 FBBBBB21 1 0 410.0 225.0 500.0 0.5000 35.000 0.000000 0.0000    700
FBBBBB11 FBBBBB12 1 0 400.0 400.0 500.0 0.5000 15.000 0.000000 0.0000    700
##R
FAAAAA21 FAAAAA11 1 1.250 10   4
FBBBBB11 FBBBBB12 1                    0.500 90.00 16   5       SYMM
"""


@pytest.fixture(scope="module")
def built(powsybl):
    from tests.support import powsybl_networks  # it imports pandas

    return powsybl_networks


@pytest.fixture
def saved(tmp_path):
    def saved(network, suffix="xiidm"):
        network.save(tmp_path / f"net.{suffix}", FORMATS[suffix])
        return load_case(f"net.{suffix}", tmp_path)

    return saved


def run_dc(powsybl, network):
    settings = powsybl.loadflow.Parameters(
        component_mode=powsybl.loadflow.ComponentMode.ALL_CONNECTED
    )
    for result in powsybl.loadflow.run_dc(network, settings):
        assert result.status.name == "CONVERGED"


def assert_same_flows(powsybl, case, network, by_name=False):
    run_dc(powsybl, network)
    # PowSyBl's DC load flow has no shunts.
    case = replace(case, buses=replace(case.buses, shunt=0 * case.buses.shunt))
    output = case.generators.minimum.copy()  # stands for the units that are fixed
    for name, mw in network.get_generators().p.items():
        output[case.generators.names.index(name)] = -mw
    found = dict(zip(case.branches.names, flows_of(case, np.nan_to_num(output)), strict=True))
    expected = {}
    for table in (network.get_lines(), network.get_2_windings_transformers()):
        expected |= {(by_name and one.name) or one.Index: one.p1 for one in table.itertuples()}
    for one in network.get_3_windings_transformers().itertuples():
        expected |= {f"{one.name or one.Index}_w{n}": getattr(one, f"p{n}") for n in "123"}
    assert_allclose(
        [found[name] for name in expected], np.nan_to_num([*expected.values()]), atol=1e-4
    )


@pytest.mark.parametrize("seed", range(8))
def test_a_random_network_has_powsybl_s_own_flows(powsybl, built, saved, seed):
    network = built.random_network(powsybl, seed)
    case = saved(network, ("xiidm", "jiidm")[seed % 2])
    assert_same_flows(powsybl, case, network)
    assert case.unmodelled == ()
    assert case.buses.shunt.sum() == pytest.approx(2 * 3e-5 * 225**2)


@pytest.mark.parametrize(
    "name",
    [
        *("ieee9", "ieee14", "ieee30", "ieee57", "ieee118", "ieee300"),
        *("eurostag_tutorial_example1_network", "four_substations_node_breaker_network"),
        *("micro_grid_be_network", "micro_grid_nl_network", "metrix_tutorial_six_buses_network"),
    ],
)
def test_an_example_has_powsybl_s_own_flows(powsybl, saved, name):
    network = getattr(powsybl.network, f"create_{name}")()
    assert_same_flows(powsybl, saved(network), network)


@pytest.mark.parametrize(
    "name",
    ["ieee14", "eurostag_tutorial_example1_network", "four_substations_node_breaker_network"],
)
def test_a_cgmes_model_has_powsybl_s_own_flows(powsybl, saved, tmp_path, name):
    case = saved(getattr(powsybl.network, f"create_{name}")(), "zip")
    assert_same_flows(powsybl, case, powsybl.network.load(tmp_path / "net.zip"), by_name=True)


def test_an_xml_file_is_known_by_its_content(powsybl, built, read):
    case = read(built.triangle(powsybl).save_to_string(), name="net.xml")
    assert case.buses.names == ("a", "b", "c")


def test_cgmes_profiles_may_lie_in_a_folder_or_in_archives_of_their_own(powsybl, saved, tmp_path):
    expected = saved(powsybl.network.create_ieee9(), "zip").branches.reactance
    with zipfile.ZipFile(tmp_path / "net.zip") as archive:
        archive.extractall(tmp_path / "folder")
    with zipfile.ZipFile(tmp_path / "nested.zip", "w") as outer:
        for path in (tmp_path / "folder").iterdir():
            with (
                outer.open(f"day/{path.stem}.zip", "w") as file,
                zipfile.ZipFile(file, "w") as inner,
            ):
                inner.write(path, path.name)
    for name in ("folder", "nested.zip"):
        assert_allclose(load_case(name, tmp_path).branches.reactance, expected)


@pytest.mark.parametrize("name", ["ieee14", "ieee118", "eurostag_tutorial_example1_network"])
def test_a_raw_file_that_powsybl_wrote_has_its_flows(powsybl, saved, tmp_path, name):
    case = saved(getattr(powsybl.network, f"create_{name}")(), "raw")
    assert_same_sizes_of_flow(powsybl, case, powsybl.network.load(tmp_path / "net.raw"))


def test_a_ucte_file_has_powsybl_s_own_flows(powsybl, read, tmp_path):
    case = read(UCTE, name="net.uct")
    assert_same_sizes_of_flow(powsybl, case, powsybl.network.load(tmp_path / "net.uct"))
    assert case.branches.rating[0] == pytest.approx(3**0.5 * 380)


def assert_same_sizes_of_flow(powsybl, case, network):
    """The two readers name, order and direct the branches each in their own way."""
    run_dc(powsybl, network)
    units = network.get_generators().sort_index(
        key=lambda ids: ids.str.extract(r"(\d+)")[0].astype(int)
    )
    order = np.argsort(case.buses.number[case.generators.bus], kind="stable")
    found = flows_of(case, -units.p.to_numpy()[np.argsort(order)])
    expected = np.nan_to_num(network.get_branches().p1)
    assert_allclose(np.sort(np.abs(found)), np.sort(np.abs(expected)), atol=1e-4)


@pytest.mark.parametrize("suffix", ["xiidm", "jiidm", "zip"])
def test_a_limit_in_amperes_binds(powsybl, built, saved, tmp_path, suffix):
    (tmp_path / "net.units.csv").write_text("generator,price\nunit a,10\nunit b,30\n")
    case = saved(built.triangle(powsybl), suffix)
    assert solve(case).cost == pytest.approx(2700)
    assert_allclose(case.branches.resistance, 0.01)


def test_a_rating_is_the_least_permanent_limit_that_is_selected(powsybl, built, saved, caplog):
    network = built.triangle(powsybl)
    built.limit(network, "ab", "ONE", "ACTIVE_POWER", 70)
    built.limit(network, "ab", "TWO", "APPARENT_POWER", 60)
    for line, season, mw in (("ab", "summer", 5), ("bc", "summer", 40), ("bc", "winter", 50)):
        built.limit(network, line, "ONE", "ACTIVE_POWER", mw, group_name=season)
    assert_allclose(saved(network).branches.rating, [60, 40, 80])
    assert "get the least of all their groups: bc" in caplog.text


def test_the_limits_of_windings_ties_and_borders_are_at_their_own_voltage(powsybl, built, saved):
    network = built.random_network(powsybl, 0)
    limits = {
        "l2h2": ("TWO", 400),
        "star": ("THREE", 20),
        "half h1": ("NONE", 380),
        "export": ("NONE", 225),
    }
    for element, (side, _) in limits.items():
        built.limit(network, element, side, "CURRENT", 1000)
    branches = saved(network).branches
    found = [
        branches.rating[branches.names.index(one)] for one in ("l2h2", "star_w3", "tie", "export")
    ]
    assert_allclose(found, [3**0.5 * kv for _, kv in limits.values()])


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("ac_dc_monopolar_network", "voltage source converters"),
        ("dc_detailed_lcc_bipole_ground_return_network", "dc lines"),
        ("dc_detailed_vsc_symmetrical_monopole_network", "voltage source converters"),
    ],
)
def test_a_detailed_dc_grid_is_named_as_left_out(powsybl, saved, name, words):
    assert words in "; ".join(saved(getattr(powsybl.network, f"create_{name}")()).unmodelled)


def test_controls_that_are_held_still_are_named(powsybl, saved, caplog):
    network = powsybl.network.create_four_substations_node_breaker_network()
    droop = {"id": "HVDC1", "droop": 1.0, "p0": 0.0, "enabled": True}
    network.create_extensions("hvdcAngleDroopActivePowerControl", **droop)
    network.update_phase_tap_changers(id="TWT", regulation_value=9.0, target_deadband=1.0)
    network.update_ratio_tap_changers(id="TWT", regulating=False)
    network.update_phase_tap_changers(id="TWT", regulating=True)
    assert saved(network).unmodelled == ("HVDC lines' AC emulation (HVDC1)",)
    for words in ("held at their set points: HVDC1, HVDC2", "set to regulate: TWT"):
        assert words in caplog.text


def test_a_damaged_file_is_refused(powsybl, built, read):
    text = built.triangle(powsybl).save_to_string()
    with pytest.raises(InputError, match=r"net\.xiidm: it cannot be read as an IIDM network"):
        read(text[: len(text) // 2], name="net.xiidm")
