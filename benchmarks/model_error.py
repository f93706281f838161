"""Learning from recorded prices: scores on simulated markets, and what it and losses cost."""

import json
import statistics
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.backtest import lmpcast
from benchmarks.measure import one_core, table
from benchmarks.workload import HARD, SAMPLES
from lmpcast.core.runner.forecaster import make_run
from lmpcast.core.runner.offline import inputs_from_files
from lmpcast.core.settings.market_file import forecast_beside
from lmpcast.core.settings.setup import load_setup
from lmpcast.engine.dictionary.dictionary import Dictionary
from lmpcast.engine.market.blocks.losses import Losses
from tests.support.markets import START, scan
from tests.support.true_market import TRUTHS, write_true_market

INTERVALS, EVERY, ROUNDS = 288, 3, 3


def run(workloads):
    header = [
        "The truth",
        "90 % band",
        "CRPS",
        "Persistence MAE",
        "90 % band, unlearned",
        "CRPS, unlearned",
    ]
    table("A day of a market that differs from its model", header, map(_scores, TRUTHS))
    with one_core():
        header = ["Workload", "Seconds", "Losses", "Learning", "Both"]
        table("A run's time, against one with neither", header, map(_cost, workloads))


def _scores(truth):
    found = []
    for prices in ("learned", "model"):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            command = write_true_market(folder, truth, INTERVALS, settings=f'prices = "{prices}"')
            options = ("--prices", folder / "prices.csv", "--every", str(EVERY))
            found.append(json.loads(lmpcast(*command, *options))["overall"])
    learned, plain = ([f"{one['coverage']['0.9']:.1%}", f"{one['crps']:.3f}"] for one in found)
    return [truth.capitalize(), *learned, f"{found[0]['persistence_mae']:.3f}", *plain]


def _cost(name):
    """With two hours of prices at 20 buses, about 8 % above the model's."""
    plain = load_setup(name).overriding(samples=HARD.get(name, SAMPLES))
    lossy = replace(plain, market=replace(plain.market, losses=Losses()))
    random, buses = np.random.default_rng(0), plain.ids.buses.ids
    first = _inputs(plain, None)
    level = np.nanmean(
        np.array(make_run(plain, first, Dictionary()).intervals[0]["lmp"]["mean"], float)
    )
    chosen = buses[:: len(buses) // 20]
    scans = [
        scan(minutes, lmp={bus: level * random.normal(1.08, 0.02) for bus in chosen})
        for minutes in range(-120, 1, 5)
    ]
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "t.json")).write_text(json.dumps(scans))
        learned = _inputs(plain, path)
    studies = [(plain, first), (lossy, first), (plain, learned), (lossy, learned)]
    rounds = np.array([[_seconds(*study) for study in studies] for _ in range(ROUNDS)])
    ratios = np.median(rounds[:, 1:] / rounds[:, :1], axis=0)
    return [
        f"`{name}`",
        f"{statistics.median(rounds[:, 0]):.2f}",
        *(f"{one:.2f}" for one in ratios),
    ]


def _inputs(setup, telemetry):
    return inputs_from_files(setup, START, forecast_beside(setup.path), telemetry, None)


def _seconds(setup, inputs):
    started = time.process_time()
    make_run(setup.portable(), inputs, Dictionary())
    return time.process_time() - started
