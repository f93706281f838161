"""Days of forecasts and actuals for the three-bus market, from a known process."""

import numpy as np

from tests.support.markets import after, write_market

DAY = 288


def actual_series(intervals, seed=0):
    """(intervals, 2): a load that wanders about 100 MW, and wind about 10."""
    shocks = np.random.default_rng(seed).standard_t(5, (intervals, 2)) * [2.0, 0.3]
    errors = np.zeros_like(shocks)
    for t in range(1, intervals):
        errors[t] = 0.95 * errors[t - 1] + shocks[t]
    return np.array([100, 10]) + errors


def write_history(folder, before=DAY, ahead=40, settings="", actual=None):
    """A market with forecast.csv and actual.csv, from `before` intervals before `AT`."""
    market = write_market(folder, settings)
    actual = actual_series(before + ahead) if actual is None else actual
    stamps = [after(5 * t) for t in range(-before, ahead)]
    forecast = [f"{stamp},{row}" for stamp in stamps for row in ("load,100,8", "wind,10,1")]
    rows = [
        f"{stamp},{name},{value!r}"
        for stamp, values in zip(stamps, actual.tolist(), strict=True)
        for name, value in zip(("load", "wind"), values, strict=True)
    ]
    (folder / "forecast.csv").write_text("\n".join(["interval_start,series,mean,std", *forecast]))
    (folder / "actual.csv").write_text("\n".join(["interval_start,series,value", *rows]))
    return market
