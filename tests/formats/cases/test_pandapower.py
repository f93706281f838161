"""Files that pandapower saved, against its own `rundcopp` and `rundcpp`."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lmpcast.engine.errors import InputError
from lmpcast.engine.market.solve import solve
from lmpcast.formats.cases.load import load_case
from tests.support.flows import flows_of
from tests.support.pandapower_nets import random_net, triangle

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]

# pandapower's interior-point solver stops early unless it is told otherwise.
EXACTLY = dict.fromkeys(("PDIPM_GRADTOL", "PDIPM_COMPTOL", "PDIPM_COSTTOL"), 1e-10)


@pytest.fixture
def saved(pp, tmp_path):
    def saved(net):
        pp.to_json(net, str(tmp_path / "net.json"))
        return load_case("net.json", tmp_path)

    return saved


@pytest.mark.parametrize("seed", range(6))
def test_a_random_network_has_pandapower_s_own_dispatch(pp, saved, seed):
    case = saved(net := random_net(pp, seed))
    solution = solve(case)
    pp.rundcopp(net, **EXACTLY)
    assert solution.cost == pytest.approx(net.res_cost, abs=1e-3)
    is_live = net.res_bus.va_degree.notna().to_numpy()
    assert_allclose(solution.lmp[: len(net.bus)][is_live], net.res_bus.lam_p[is_live], atol=1e-4)
    assert np.isnan(solution.lmp[: len(net.bus)][~is_live]).all()
    flows = np.nan_to_num(np.r_[net.res_line.p_from_mw, net.res_trafo.p_hv_mw])
    assert_allclose(solution.flow[: len(flows)], flows, atol=1e-4)
    assert solution.shadow_price.any()
    assert case.unmodelled == ()


@pytest.mark.parametrize("name", ["case5", "case24_ieee_rts", "case30", "case118"])
def test_an_example_with_costs_has_pandapower_s_own_prices(pp, saved, name):
    solution = solve(saved(net := getattr(pp.networks, name)()))
    pp.rundcopp(net, **EXACTLY)
    assert solution.cost == pytest.approx(net.res_cost, abs=1e-3)
    assert_allclose(solution.lmp, net.res_bus.lam_p, atol=1e-4)


@pytest.mark.parametrize(
    "name",
    [
        "example_multivoltage",
        "example_simple",
        "create_cigre_network_hv",
        "mv_oberrhein",
        "iceland",
    ],
)
def test_an_example_has_pandapower_s_own_flows(pp, saved, name):
    net = getattr(pp.networks, name)()
    case = saved(net)
    pp.rundcpp(net, numba=False)
    output = np.r_[net.res_gen.p_mw, net.res_ext_grid.p_mw, net.res_sgen.p_mw]
    flows = np.nan_to_num(np.r_[net.res_line.p_from_mw, net.res_trafo.p_hv_mw])
    assert_allclose(flows_of(case, output)[: len(flows)], flows, atol=1e-5)


def derate(pp, net):
    net.line.loc[2, "max_loading_percent"] = 75


def open_the_limited_line(pp, net):
    pp.create_switch(net, 0, 2, "l", closed=False)


def feed_the_load_through_a_switch(pp, net):
    net.load["bus"] = pp.create_bus(net, 230)
    pp.create_switch(net, 2, 3, "b")


def add_a_fixed_unit(pp, net):
    pp.create_sgen(net, 2, 20)


@pytest.mark.parametrize(
    ("change", "cost"),
    [
        (derate, 3900),
        (open_the_limited_line, 1500),
        (feed_the_load_through_a_switch, 2700),
        (add_a_fixed_unit, 1700),
    ],
)
def test_limits_switches_and_fixed_units_count(pp, saved, change, cost):
    change(pp, net := triangle(pp))
    case = saved(net)
    assert solve(case).cost == pytest.approx(cost)
    assert_allclose(case.branches.resistance[:3] * 100 / case.base_mva, 0.01)


def test_what_is_not_modelled_or_may_surprise_is_named(pp, saved, caplog):
    net = triangle(pp)
    net.line.loc[1, "max_loading_percent"] = np.nan
    pp.create_asymmetric_load(net, 1, 1)
    pp.create_tcsc(net, 0, 1, 1, -10, 5, 140)
    pp.create_gen(net, 1, 0, min_p_mw=0, max_p_mw=1, name="gift", controllable=True)
    pp.create_load(net, pp.create_bus(net, 230, name="far"), 5)
    pp.control.ConstControl(net, "load", "p_mw", [0])
    assert set(saved(net).unmodelled) == {"controller (0)", "asymmetric_load (0)", "tcsc (0)"}
    for words in ("unlimited, as in pandapower: line_1", "gives them one: gift", "them: far"):
        assert words in caplog.text


def test_a_file_cannot_have_a_module_imported(pp, tmp_path, monkeypatch):
    (tmp_path / "marker.py").write_text("raise SystemExit('imported')")
    monkeypatch.syspath_prepend(tmp_path)
    document = json.loads(pp.to_json(triangle(pp)))
    document["_object"]["name"] = {"_module": "marker", "_class": "Any", "_object": "{}"}
    (tmp_path / "net.json").write_text(json.dumps(document))
    assert solve(load_case("net.json", tmp_path)).cost == pytest.approx(2700)


@pytest.mark.parametrize(
    ("table", "column", "value", "complaint"),
    [
        ("line", "to_bus", 9, "line 0: it is at unknown bus 9"),
        ("load", "p_mw", np.nan, "load 0: its MW are not a finite number"),
        ("gen", "min_p_mw", 400, r"generator 1 \(gen_0\), at bus 2: no output lies"),
        ("line", "x_ohm_per_km", np.nan, r"branch 1 \(line_0\): its reactance"),
        ("line", "max_i_ka", -1, r"branch 1 \(line_0\): its rating is negative"),
    ],
)
def test_a_faulty_network_is_refused_by_element(pp, saved, table, column, value, complaint):
    net = triangle(pp)
    net[table][column] = value
    with pytest.raises(InputError, match=rf"net\.json: {complaint}"):
        saved(net)
