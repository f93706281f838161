"""A six-bus grid whose truth is our own dispatch, under conditions that the feed does not tell.

It is quick, and can have any rule of the market. `hidden_grid.py` has a truth that is independent
of the engine. Interval 0 starts at `AT`, and each interval has one scan, at its end.
"""

import json

import numpy as np

from lmpcast.core.messages.codec import encode
from lmpcast.core.runner.forecaster import make_run
from lmpcast.core.settings.setup import load_setup
from lmpcast.engine.dictionary.dictionary import Dictionary
from lmpcast.engine.forecast.simulate import simulate
from lmpcast.engine.market.conditions import Conditions
from tests.support.case_text import branch, bus, case_text, gen
from tests.support.feed import Feed
from tests.support.findings import named
from tests.support.markets import after, netload, scan

HORIZON = 3
LOADS = (0, 90, 60, 160, 110, 80)
# Bus, MW, and the offer's two terms. They run at about 240, 95, 75, 55 and 35 MW.
UNITS = (
    (1, 400, 15, 0.03),
    (2, 200, 20, 0.05),
    (4, 250, 22, 0.05),
    (5, 200, 23, 0.06),
    (6, 150, 24, 0.08),
)
LINES = (
    (1, 2, 0.10),
    (1, 3, 0.12),
    (2, 3, 0.08),
    (3, 4, 0.11),
    (4, 5, 0.07),
    (5, 1, 0.15),
    (2, 4, 0.13),
    (5, 6, 0.09),
    (4, 6, 0.14),
)
RATING = 250
_DICTIONARY = Dictionary()
_GROWTH, _ERROR, _NOISE_MW = 0.004, 0.002, 0.1


class MeasuredGrid:
    """`hidden` holds from interval `start` until just before `end`. Tables are by interval."""

    def __init__(
        self,
        folder,
        hidden=None,
        start=4,
        end=None,
        intervals=10,
        settings="",
        loads=LOADS,
        name="measured",
        **tables,
    ):
        """`loads` are the true shares, and `tables` add rows to those of the case."""
        self.folder, self.intervals = folder, intervals
        count, random = intervals + HORIZON, np.random.default_rng(0)
        self._expected = (sum(LOADS) * (1 + _GROWTH * np.arange(count + 1))).round(2).tolist()
        self._write(name, settings, tables)
        self.setup = load_setup(str(folder))
        total = self._expected[:count] * random.normal(1, _ERROR, count)
        self.load = np.outer(total, loads) / sum(loads)
        holds = range(count)[start:end] if hidden else ()
        markets = self.setup.market.over(
            [hidden if t in holds else Conditions() for t in range(count)]
        )
        self._truth = truth = simulate(markets, self.load[None])
        self.flow, self.dispatch, self.lmp = truth.flow[0], truth.dispatch[0], truth.lmp[0]
        self._metered = self.flow + random.normal(0, _NOISE_MW, self.flow.shape)

    def scans(self, *without):
        """Return new scans, with every field but `bus_load` and those named."""
        return [
            {name: points for name, points in self._scan(t).items() if name not in without}
            for t in range(self.intervals)
        ]

    def bus_loads(self, interval):
        return _by_id(self.load[interval])

    def forecast(self):
        curve = {"mean": self._expected, "std": [2.0] * len(self._expected)}
        return netload() | {"series": {"load": curve}}

    def feed(self, *messages):
        feed = Feed(self.setup, self.forecast(), *messages)
        assert feed.problems == []
        return feed

    def follow(self, scans):
        """Return the findings after each scan, and the last run."""
        feed, found = self.feed(), []
        for one in scans:
            assert feed.send(one) == []
            found.append(named(run := run_of(feed)))
        return found, run

    def errors(self, run):
        """Return the largest error of the means of a run that follows the last scan, by table."""
        ahead = slice(self.intervals, None)
        return {
            name: np.abs(means(run, name) - getattr(self, name)[ahead]).max()
            for name in ("flow", "dispatch", "lmp")
        }

    def _scan(self, t):
        truth, ids = self._truth, self.setup.ids
        prices = {limit: float(price[0, t]) for limit, price in truth.shadow_prices.items()}
        points = {
            "generation": _by_id(self.dispatch[t]),
            "series": {"load": round(float(self.load[t].sum()), 3)},
            "flow": _by_id(self._metered[t]),
            "lmp": _by_id(self.lmp[t]),
            "shadow_price": {
                self.setup.limit_ids.name(limit): price for limit, price in prices.items() if price
            },
        }
        for name in ("storage_output", "stored_energy") if len(ids.storage) else ():
            points[name] = dict(
                zip(ids.storage.ids, getattr(truth, name)[0, t].tolist(), strict=True)
            )
        return scan(5 * (t + 1), **points)

    def _write(self, name, settings, tables):
        rows = {
            "bus": [bus(at, 3 if at == 1 else 1, mw) for at, mw in enumerate(LOADS, 1)],
            "gen": [gen(at, maximum=mw) for at, mw, *_ in UNITS],
            "gencost": [f"2 0 0 3 {square} {price} 0" for *_, price, square in UNITS],
            "branch": [branch(*one, RATING) for one in LINES],
        }
        forecast = (f"{after(5 * t)},load,{mw},2" for t, mw in enumerate(self._expected))
        files = {
            "six.m": case_text(**{key: one + tables.get(key, []) for key, one in rows.items()}),
            "forecast.csv": "\n".join(["interval_start,series,mean,std", *forecast]),
            "market.toml": (
                f'name = "{name}"\ncase = "six.m"\nhorizon = {HORIZON}\nsamples = 100\n'
                f"[generators]\nramp_share_per_minute = 0.1\n[output]\nall_flows = true\n{settings}"
            ),
        }
        self.folder.mkdir(parents=True, exist_ok=True)
        for file, text in files.items():
            (self.folder / file).write_text(text)


def run_of(feed):
    """Return the messages of a run on the feed's state."""
    run = make_run(feed.setup, feed.inputs, _DICTIONARY)
    return json.loads(encode({"run": run.run, "intervals": run.intervals}, "json"))


def means(run, table):
    return np.array([one[table]["mean"] for one in run["intervals"]], float)


def _by_id(values):
    return {str(row): round(float(value), 3) for row, value in enumerate(values, 1)}
