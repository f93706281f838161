"""A market that is not the one that lmpcast is told of, cleared by DAQP and not by our engine.

The grid is the 118-bus workload's. Its load follows a daily curve, and strays from it.
"""

import daqp
import numpy as np

from lmpcast.core.settings.market_file import find_market
from lmpcast.core.settings.setup import load_setup
from lmpcast.engine.market.market import islanding_branches
from tests.support.markets import after
from tests.support.oracle import power_flow

BEFORE = 12  # intervals of history before `AT`
TRUTHS = ("as told", "dearer offers", "drifting offers", "derating", "outage", "all three")
_EQUALITY = 5


def write_true_market(folder, truth, intervals, seed=0, buses=None, settings=""):
    """With forecast.csv, actual.csv and prices.csv. Prices are recorded at `buses`, or at all."""
    random, count = np.random.default_rng(seed), BEFORE + intervals + 12
    forecast = 4300 + 450 * np.sin(2 * np.pi * np.arange(count) / 288 - 1 + seed)
    load = forecast + _wander(random, count, 15.0, 0.95)
    prices = _prices(truth, load, random)
    text = find_market("ieee118").read_text().replace("independent", "conditional")
    text = text.replace("bus_noise = 0.0015", "").replace("10000", "400")
    folder.mkdir(exist_ok=True)
    (folder / "market.toml").write_text(text.replace("[uncertainty]", f"[uncertainty]\n{settings}"))
    stamps = [after(5 * (t - BEFORE)) for t in range(count)]
    tables = {
        "forecast": ["interval_start,series,mean,std"],
        "actual": ["interval_start,series,value"],
        "prices": ["interval_start,bus,lmp"],
    }
    for stamp, mean, mw, row in zip(stamps, forecast, load.tolist(), prices, strict=True):
        tables["forecast"].append(f"{stamp},load,{mean:.1f},80")
        tables["actual"].append(f"{stamp},load,{mw!r}")
        tables["prices"] += (f"{stamp},{bus},{row[bus - 1]:.2f}" for bus in buses or range(1, 119))
    for name, lines in tables.items():
        (folder / f"{name}.csv").write_text("\n".join(lines))
    return ("backtest", folder, "--from", after(0), "--to", after(5 * intervals), "--json")


def _wander(random, count, step, kept, *shape):
    values = step * random.standard_normal((count, *shape))
    for t in range(1, count):
        values[t] += kept * values[t - 1]
    return values


def _prices(truth, load, random):
    market = load_setup("ieee118").market
    case, units = market.case, market.case.generators
    ptdf = power_flow(case, case.branches.in_service, np.eye(len(case.buses.load)))
    weights, count = case.buses.load / case.buses.load.sum(), len(load)
    costs = np.array([(2 * one.quadratic, one.linear) for one in units.costs]).T
    dearer = np.full(
        (count, len(units.bus)), 1.0 if truth in ("as told", "derating", "outage") else 1.08
    )
    if truth in ("drifting offers", "all three"):
        dearer *= np.exp(
            _wander(random, count, 0.003, 0.99, 1)
            + _wander(random, count, 0.003, 0.99, len(units.bus))
        )
    rating, most, last, found = market.rating.copy(), units.maximum.copy(), None, []
    line, derated = 0, ()
    for t, mw in enumerate(load):
        low, high = units.minimum, most
        if last is not None:
            low, high = np.maximum(low, last - market.ramp), np.minimum(high, last + market.ramp)
        lines = np.flatnonzero(np.isfinite(rating))
        drawn = ptdf[lines] @ (mw * weights)
        rows = np.vstack([np.ones(len(low)), ptdf[lines][:, units.bus]]).copy("C")  # for DAQP
        upper, lower = (
            np.r_[high, mw, drawn + rating[lines]],
            np.r_[np.minimum(low, high), mw, drawn - rating[lines]],
        )
        sense = np.zeros(len(upper), np.int32)
        sense[len(low)] = _EQUALITY
        curvature, linear = (costs * dearer[t]).copy("C")
        last, _, flag, info = daqp.solve(np.diag(curvature), linear, rows, upper, lower, sense)
        assert flag == 1, f"interval {t} has no dispatch"
        duals = -info["lam"][len(low) :]
        found.append(duals[0] + duals[1:] @ ptdf[lines])
        if t == 0 and truth in ("derating", "all three"):
            flows = np.abs(ptdf[:, units.bus] @ last - ptdf @ (mw * weights))
            line = np.argmax(flows * np.isinf(rating) * ~islanding_branches(case))
            derated = np.linspace(1, 0.85, 6) * flows[line]
        if len(derated):  # in steps that the ramps can follow
            rating[line], derated = derated[0], derated[1:]
        if t >= count // 3 and truth in ("outage", "all three"):  # it runs down, and stays off
            unit = np.argsort(-units.maximum)[1]
            most[unit] = max(last[unit] - market.ramp[unit], 0.0)
    return found
