"""Networks built with pypowsybl's own functions. `powsybl` is that package."""

import numpy as np
import pandas as pd


def triangle(powsybl):
    """Two units, 150 MW of load, and a limit of 80 MW that is given in amperes."""
    network = powsybl.network.create_empty()
    _add_buses(network, dict.fromkeys("abc", 230))
    for name in ("ab", "bc", "ac"):
        network.create_lines(id=name, r=5.29, x=52.9, **_ends(*name))
    limit(network, "ac", "TWO", "CURRENT", 80_000 / 230 / 3**0.5)
    for bus, mw in (("a", 90), ("b", 60)):
        _add_unit(network, bus, mw)
    network.create_loads(id="load", p0=150, q0=0, **_at("c"))
    return network


def limit(network, element, side, kind, value, seconds=-1, **group):
    network.create_loading_limits(
        element_id=element,
        side=side,
        type=kind,
        value=float(value),
        name="limit",
        acceptable_duration=seconds,
        **group,
    )


def random_network(powsybl, seed):
    """Every kind of element that carries MW. `h0x` is a second bus in the level of `h0`."""
    rng, network = np.random.default_rng(seed), powsybl.network.create_empty()
    high, low = ([f"{kind}{n}" for n in range(4)] for kind in "hl")
    _add_buses(
        network,
        dict(zip([*high, *low, "t0"], [400, 380, 400, 400] + [225] * 4 + [20], strict=True)),
    )
    network.create_buses(id="h0x", voltage_level_id="level h0")
    for name, is_open in (("coupler", False), ("spare", True)):
        ends = {"voltage_level_id": "level h0", "bus1_id": "h0", "bus2_id": "h0x"}
        network.create_switches(id=name, kind="BREAKER", open=is_open, **ends)
    ring = [pair for buses in (high, low) for pair in zip(buses, np.roll(buses, 1), strict=True)]
    for start, end in [*ring, ("h0x", "h2"), ("l0", "l2")]:
        r, x = rng.uniform((1, 10), (4, 60))
        network.create_lines(id=start + end, r=r, x=x, b1=1e-5, b2=1e-5, **_ends(start, end))
    network.update_lines(id="l0l2", **{f"connected{rng.integers(1, 3)}": False})
    _add_transformers(network, rng)
    _add_borders(network, rng)
    _add_hvdc(network, rng)
    for bus in [*high, *low, "t0", "h0x"]:
        network.create_loads(id=f"load {bus}", p0=rng.uniform(20, 80), q0=0, **_at(bus))
    for bus in ("h0", "h3", "l1", "l2"):
        _add_unit(network, bus, rng.uniform(100, 200))
    network.update_loads(id="load l3", connected=False)
    network.update_generators(id="unit l2", connected=False)
    battery = {"min_p": -30, "max_p": 30, "target_p": rng.uniform(-30, 30), "target_q": 0}
    network.create_batteries(id="battery", **battery, **_at("l3"))
    network.create_extensions("activePowerControl", id="battery", participate=False, droop=1.0)
    network.create_shunt_compensators(
        _frame("shunt", model_type="LINEAR", section_count=2, **_at("l0")),
        _frame("shunt", g_per_section=3e-5, b_per_section=1e-4, max_section_count=3),
    )
    return network


def _add_transformers(network, rng):
    for start, end in (("h0", "l0"), ("h1", "l1"), ("l2", "h2")):
        rated = rng.uniform(0.95, 1.05, 2) * [400 if bus[0] == "h" else 225 for bus in (start, end)]
        values = {"rated_u1": rated[0], "rated_u2": rated[1], "r": 0.5, "x": rng.uniform(15, 40)}
        network.create_2_windings_transformers(id=start + end, **values, **_ends(start, end))
    legs = {
        f"{key}{side}": value
        for side, kv in enumerate((410, 220, 21), 1)
        for key, value in (("rated_u", kv), ("r", 0.4), ("x", rng.uniform(20, 50)))
    }
    network.create_3_windings_transformers(
        id="star", rated_u0=410, **legs, **_ends("h3", "l3", "t0")
    )

    def steps(name, **more):
        rho, x = rng.uniform((0.95, -9), (1.05, 9), (3, 2)).T
        return pd.DataFrame(
            {"r": 0.0, "x": x, "g": 0.0, "b": 0.0, "rho": rho, **more},
            pd.Index([name] * 3, name="id"),
        )

    for name, side in (("h0l0", {}), ("star", {"side": "TWO"})):
        changer = _frame(name, low_tap=0, tap=rng.integers(3), oltc=False, **side)
        network.create_ratio_tap_changers(changer, steps(name))
    for name, side in (("h1l1", {}), ("star", {"side": "ONE"})):
        changer = _frame(
            name, low_tap=0, tap=rng.integers(3), regulation_mode="CURRENT_LIMITER", **side
        )
        network.create_phase_tap_changers(changer, steps(name, alpha=rng.uniform(-5, 5, 3)))


def _add_borders(network, rng):
    def line(**more):
        return {
            "r": 1,
            "x": rng.uniform(10, 30),
            "g": 0,
            "b": 0,
            "p0": rng.uniform(9, 40),
            "q0": 0,
            **more,
        }

    for bus in ("h1", "h3"):
        network.create_boundary_lines(id=f"half {bus}", **line(pairing_key="X", **_at(bus)))
    network.create_tie_lines(id="tie", boundary_line1_id="half h1", boundary_line2_id="half h3")
    network.create_boundary_lines(id="export", **line(**_at("l1")))
    network.create_boundary_lines(
        _frame("import", **line(**_at("l2"))),
        _frame("import", min_p=0, max_p=99, target_p=55, target_q=0, voltage_regulator_on=False),
    )


def _add_hvdc(network, rng):
    for kind, buses, more in (
        ("vsc", ("h2", "l0"), {"voltage_regulator_on": False, "target_q": 0}),
        ("lcc", ("h1", "l3"), {"power_factor": 0.9}),
    ):
        create = getattr(network, f"create_{kind}_converter_stations")
        for bus in buses:
            create(id=f"{kind} {bus}", loss_factor=rng.uniform(0.5, 2), **more, **_at(bus))
        network.create_hvdc_lines(
            id=kind,
            converter_station1_id=f"{kind} {buses[0]}",
            converter_station2_id=f"{kind} {buses[1]}",
            r=rng.uniform(1, 9),
            nominal_v=320,
            max_p=200,
            target_p=rng.uniform(20, 90),
            converters_mode=rng.choice(
                ["SIDE_1_RECTIFIER_SIDE_2_INVERTER", "SIDE_1_INVERTER_SIDE_2_RECTIFIER"]
            ),
        )


def _add_buses(network, voltages):
    network.create_substations(id="site")
    for bus, kv in voltages.items():
        level = {"substation_id": "site", "topology_kind": "BUS_BREAKER", "nominal_v": kv}
        network.create_voltage_levels(id=f"level {bus}", **level)
        network.create_buses(id=bus, voltage_level_id=f"level {bus}")


def _add_unit(network, bus, mw):
    values = {"min_p": 0, "max_p": 900, "target_p": mw, "target_q": 0}
    network.create_generators(id=f"unit {bus}", voltage_regulator_on=False, **values, **_at(bus))


def _at(bus, side=""):
    return {f"voltage_level{side}_id": f"level {bus[:2]}", f"bus{side}_id": bus}


def _ends(*buses):
    return {key: one for side, bus in enumerate(buses, 1) for key, one in _at(bus, side).items()}


def _frame(name, **values):
    return pd.DataFrame([values], pd.Index([name], name="id"))
