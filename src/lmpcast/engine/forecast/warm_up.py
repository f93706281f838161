"""Compiles every kernel, or loads it from the cache, by running a two-bus market."""

import numpy as np

from lmpcast.engine.dictionary.dictionary import Dictionary
from lmpcast.engine.dictionary.snapshot import read_snapshot, write_snapshot
from lmpcast.engine.forecast.request import Budget, Report
from lmpcast.engine.forecast.run import forecast
from lmpcast.engine.grid.case import Branches, Buses, Case, DcLines, Generators, PolynomialCost
from lmpcast.engine.market.market import Market
from lmpcast.engine.scenarios.independent import IndependentModel
from lmpcast.engine.scenarios.series import Outlook, Place, Series


def warm_up() -> None:
    pair, one, none = np.arange(2), np.ones(1), np.zeros(0)
    on, nowhere = pair >= 0, pair[:0]
    costs = (PolynomialCost(0, 10, 0.1), PolynomialCost(0, 30))
    case = Case(
        name="warm-up",
        base_mva=100.0,
        buses=Buses(pair + 1, on, 50.0 * pair, 0.0 * pair, pair, pair),
        generators=Generators(pair, on, 0.0 * pair, 100.0 * on, 10.0 * on, costs),
        branches=Branches(pair[:1], pair[1:], on[:1], one, 0 * one, 50 * one, -9 * one, 99 * one),
        dc_lines=DcLines(nowhere, nowhere, on[:0], none, none, none, none, ()),
    )
    market = Market(case, case.branches.rating, 50.0 * on)
    series = [Series("load", "load", Place.by_load(case, on), bus_noise=0.1)]
    model = IndependentModel(case, series, Outlook((0,), 50 * one[None], one[None]), seed=0)
    report, budget, dictionary = Report(all_flows=True), Budget(samples=300), Dictionary(1)
    forecast(market, model, report=report, budget=budget, dictionary=dictionary)
    forecast(market, model, budget=Budget(2), method="direct")
    read_snapshot(write_snapshot(dictionary), 1).open(market.model.program)
