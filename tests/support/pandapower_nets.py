"""Networks built with pandapower's own functions. `pp` is that package."""

import numpy as np


def triangle(pp):
    """Units at 10 and 30 $/MWh, 150 MW of load and an 80 MW limit, which costs 2,700 $/h."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 230)
    for start, end, mw in ((0, 1, 900), (1, 2, 900), (0, 2, 80)):
        ka = mw / 230 / 3**0.5
        pp.create_line_from_parameters(net, start, end, 1, 5.29, 52.9, 0, ka)
    net.line["max_loading_percent"] = 100.0
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=300)
    pp.create_gen(net, 1, 0, min_p_mw=0, max_p_mw=300, controllable=True)
    pp.create_poly_cost(net, 0, "ext_grid", 10)
    pp.create_poly_cost(net, 0, "gen", 30)
    pp.create_load(net, 2, 150)
    return net


def random_net(pp, seed):
    """Every kind of element that `rundcopp` dispatches, on buses whose indices have gaps."""
    rng = np.random.default_rng(seed)
    net = pp.create_empty_network(sn_mva=(1, 100, 250)[seed % 3])
    indices = rng.permutation(40)[:12]
    voltages = [220] * 5 + [110] * 5 + [20] * 2
    buses = [pp.create_bus(net, kv, index=at) for kv, at in zip(voltages, indices, strict=True)]
    high, low, tertiary = buses[:5], buses[5:10], buses[10:]
    _add_lines(pp, net, rng, high, "490-AL1/64-ST1A 220.0")
    _add_lines(pp, net, rng, low, "243-AL1/39-ST1A 110.0")
    _add_transformers(pp, net, rng, high, low, tertiary)
    pp.create_impedance(net, high[1], low[3], 0.01, rng.uniform(0.05, 0.1), rng.uniform(15, 40))
    pp.create_switch(net, *tertiary, "b")
    pp.create_switch(net, low[1], low[4], "b", closed=rng.random() < 0.5, z_ohm=rng.uniform(9, 20))
    _add_fixed_injections(pp, net, rng, buses)
    _add_offers(pp, net, rng, buses, is_quadratic=seed % 2)
    dead, stranded = pp.create_bus(net, 110, in_service=False), pp.create_bus(net, 110)
    pp.create_line(net, low[0], dead, 5, "243-AL1/39-ST1A 110.0", max_loading_percent=100)
    pp.create_loads(net, [dead, stranded], 7)
    return net


def _add_lines(pp, net, rng, buses, kind):
    ring = list(zip(buses, np.roll(buses, 1), strict=True))
    for ends in [*ring, buses[0:3:2], buses[1:4:2], buses[2:5:2]]:
        last = pp.create_line(
            net,
            *ends,
            rng.uniform(10, 60),
            kind,
            df=rng.uniform(0.7, 1),
            parallel=rng.integers(1, 3),
            max_loading_percent=rng.uniform(8, 30),
        )
    net.line.loc[last, "in_service"] = False
    pp.create_switch(net, rng.choice(buses[1:4:2]), last - 1, "l", closed=False)
    pp.create_switch(net, buses[0], last - 2, "l", closed=True)


def _add_transformers(pp, net, rng, high, low, tertiary):
    for at, changer in enumerate(("Ratio", "Symmetrical", "Ideal", "Ratio")):
        last = pp.create_transformer_from_parameters(
            net,
            *(high[at], low[at], rng.uniform(80, 150), rng.uniform(215, 235), 115),
            *(0.3, rng.uniform(9, 14), 50, 0.06),
            shift_degree=rng.uniform(-1, 1),
            tap_side=rng.choice(["hv", "lv"]),
            tap_neutral=0,
            tap_pos=rng.integers(-3, 4),
            tap_step_percent=np.nan if changer == "Ideal" else 1.5,
            tap_step_degree={"Ratio": 0, "Symmetrical": 20, "Ideal": 0.3}[changer],
            tap_changer_type=changer,
            parallel=rng.integers(1, 3),
            df=rng.uniform(0.8, 1),
            max_loading_percent=rng.uniform(15, 50),
        )
    pp.create_switch(net, low[3], last, "t", closed=False)
    for at, bus in zip((4, 2), tertiary, strict=True):
        last = pp.create_transformer3w_from_parameters(
            net,
            *(high[at], low[at], bus, 225, 110, 21, 120, 90, 60),
            *(*rng.uniform(9, 12, 3), 0.3, 0.3, 0.3, 30, 0.1),
            shift_mv_degree=rng.uniform(-1, 1),
            shift_lv_degree=rng.uniform(-1, 1),
            tap_side=rng.choice(["hv", "mv", "lv"]),
            tap_neutral=0,
            tap_pos=rng.integers(-3, 4),
            tap_step_percent=1.2,
            tap_changer_type="Ratio",
            tap_at_star_point=rng.random() < 0.5,
            max_loading_percent=rng.uniform(20, 60),
        )
    pp.create_switch(net, rng.choice([high[2], low[2], tertiary[1]]), last, "t3", closed=False)


def _add_fixed_injections(pp, net, rng, buses):
    for bus in buses:
        pp.create_load(net, bus, rng.uniform(10, 50), scaling=rng.uniform(0.5, 1.2))
    at, mw = iter(rng.choice(buses, 9)), iter(rng.uniform(2, 12, 11))
    pp.create_load(net, next(at), next(mw), in_service=False)
    pp.create_sgen(net, next(at), next(mw), scaling=0.8, controllable=False, max_p_mw=7)
    pp.create_gen(net, next(at), next(mw), controllable=False, min_p_mw=0, max_p_mw=99)
    pp.create_storage(net, next(at), next(mw) - 7, 100, scaling=0.9, controllable=False)
    pp.create_motor(net, next(at), next(mw), 0.9, efficiency_percent=90, loading_percent=80)
    pp.create_ward(net, next(at), next(mw), 1, next(mw), 1)
    pp.create_xward(net, next(at), next(mw), 1, next(mw), 1, 1, 10, 1.0)
    bus = next(at)
    pp.create_shunt(net, bus, 1, next(mw), vn_kv=net.bus.vn_kv[bus] * 1.1, step=2, max_step=3)


def _add_offers(pp, net, rng, buses, is_quadratic):
    """pandapower cannot mix quadratic costs with piecewise-linear ones."""

    def cost(index, kind, price):
        if is_quadratic:
            quadratic = rng.uniform(0.01, 0.05) * (kind in ("gen", "sgen", "ext_grid"))
            pp.create_poly_cost(
                net, index, kind, price, rng.uniform(0, 9), cp2_eur_per_mw2=quadratic
            )
        elif kind == "gen":
            pp.create_pwl_cost(net, index, kind, [[5, 40, price], [40, 150, price + 7]])
        else:
            pp.create_poly_cost(net, index, kind, price)

    def flexible(low, high):
        return {"min_p_mw": low, "max_p_mw": high, "controllable": True}

    cost(pp.create_ext_grid(net, buses[0], min_p_mw=-50, max_p_mw=400), "ext_grid", 15)
    for bus in rng.choice(buses[:10], 3):
        cost(pp.create_gen(net, bus, 0, **flexible(5, 150)), "gen", rng.uniform(10, 40))
    pp.create_gen(net, buses[1], 0, in_service=False, **flexible(0, 99))
    for bus in buses:
        cost(pp.create_sgen(net, bus, 0, **flexible(0, 90)), "sgen", rng.uniform(60, 90))
    cost(pp.create_load(net, buses[7], 5, **flexible(3, 40)), "load", -rng.uniform(20, 70))
    cost(
        pp.create_storage(net, buses[3], 0, 50, **flexible(-9, 12)), "storage", -rng.uniform(9, 40)
    )
    ends, setting = (buses[0], buses[8])[:: rng.choice([1, -1])], rng.choice([5, -5])
    fixed_loss = 0.4 * (net.sn_mva == 1)  # pandapower's OPF takes these MW for per unit
    link = pp.create_dcline(net, *ends, setting, rng.uniform(1, 4), fixed_loss, 1, 1, max_p_mw=25)
    cost(link, "dcline", rng.uniform(0, 2))
