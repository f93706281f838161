"""The 118-bus grid, with its load and units going in straight lines to each interval's dispatch.

Times are seconds after `AT`. The oracle judges every dispatch.
"""

import functools

import numpy as np

from lmpcast.core.settings.market_file import find_market
from lmpcast.core.settings.setup import load_setup
from lmpcast.engine.forecast.simulate import simulate
from tests.support.judge import judge_simulation
from tests.support.markets import after, netload, scan

BEFORE = 3  # intervals before `AT`
UP = (4400,) * 2 + tuple(range(4400, 6401, 200)) + (6400,) * 9
DOWN = UP[:BEFORE] + tuple(range(4200, 3000, -200)) + (3200,) * 13


class StraightGrid:
    """`loads` are reached at the ends of the intervals from `BEFORE` intervals before `AT`."""

    def __init__(self, loads=UP):
        self.loads, market = np.array(loads, float), load_setup("ieee118").market
        self.weights = market.case.buses.load / market.case.buses.load.sum()
        net_load = np.outer(self.loads, self.weights)[None]
        start = simulate(market, net_load[:, :1]).dispatch[0, 0]
        result = simulate(market, net_load, start)
        judge_simulation(result, market, net_load, start)
        self.dispatch, self.prices = result.dispatch[0], result.lmp[0] @ self.weights

    def scan(self, second, set_points=False):
        ends = 300 * (np.arange(len(self.loads)) + 1 - BEFORE)
        outputs = [np.interp(second, ends, unit) for unit in self.dispatch.T]
        load = float(np.interp(second, ends, self.loads))
        points = {"generation": _by_id(outputs), "series": {"load": load}}
        if set_points:
            points["set_point"] = _by_id(self.dispatch[np.searchsorted(ends, second)])
        return scan(second / 60, **points)

    def scans(self, until, every=60, first=-600, **options):
        return [self.scan(second, **options) for second in (*range(first, until, every), until)]

    def forecast(self, std=0):
        curve = {"mean": self.loads.tolist(), "std": [std] * len(self.loads)}
        return netload(-5 * BEFORE, issued=-60, wind=None) | {"series": {"load": curve}}

    def write_market(self, folder, model="conditional", settings="", name="small", std=0):
        source = find_market("ieee118")
        text = source.read_text().replace('"ieee118"', f'"{name}"').replace("10000", "200")
        text = text.replace("bus_noise = 0.0015", "").replace("independent", model)
        folder.mkdir(exist_ok=True)
        (path := folder / "market.toml").write_text(text.replace("= 12", "= 6") + settings)
        rows = [f"{after(5 * (t - BEFORE))},load,{mw},{std}" for t, mw in enumerate(self.loads)]
        (folder / "forecast.csv").write_text("\n".join(["interval_start,series,mean,std", *rows]))
        return path

    def price_errors(self, run):
        """$/MWh in the load-weighted price of each of a run's intervals."""
        true = {after(5 * (t - BEFORE)): price for t, price in enumerate(self.prices)}
        return [
            abs(np.dot(one["lmp"]["mean"], self.weights) - true[one["interval_start"]])
            for one in run["intervals"]
        ]


straight_grid = functools.cache(StraightGrid)


def _by_id(outputs):
    return {str(row + 1): float(mw) for row, mw in enumerate(outputs)}
