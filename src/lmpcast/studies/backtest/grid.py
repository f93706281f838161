"""Score one run's flows, outputs and congestion, lead by lead."""

from collections.abc import Collection, Sequence

import numpy as np

from lmpcast.core.runner.grid_measures import (
    Cases,
    Distrust,
    congestion_claims,
    megawatt_claims,
    megawatt_scores,
)
from lmpcast.core.state.recorded import FIELD_OF
from lmpcast.engine.arrays import Floats
from lmpcast.engine.market.block import Limit
from lmpcast.engine.summaries.results import IntervalSummary
from lmpcast.studies.backtest.past import Trial

OF_CONGESTION = ("brier", "point_brier", "persistence_brier")
OF_MEGAWATTS = {
    quantity: (f"{quantity}_mae", f"persistence_{quantity}_mae", f"{quantity}_coverage")
    for quantity in FIELD_OF
}
ODDS_BINS = 10


def congestion_totals(
    trial: Trial,
    intervals: Sequence[IntervalSummary],
    point: Sequence[Collection[Limit]],
    distrust: Distrust,
) -> tuple[Floats, Floats]:
    """Return the sums and counts of `OF_CONGESTION`, each by lead, and each lead's `_binned`."""
    totals = np.zeros((2, len(intervals), len(OF_CONGESTION)))
    bins = np.zeros((len(intervals), 3 * ODDS_BINS))
    last, *outcomes = trial.outcomes.binding
    for lead, (summary, outcome) in enumerate(zip(intervals, outcomes, strict=True)):
        if last is None or outcome is None or last.source != outcome.source:
            continue
        # The point forecast may name a limit that no sample reached.
        odds = [(one.limit, one.probability) for one in summary.congestion]
        odds += [(limit, 0.0) for limit in point[lead]]
        cases = Cases.of(congestion_claims(odds, last, distrust), outcome, last.count)
        certain = np.array([limit in point[lead] for limit in cases.limits], float)
        totals[0, lead] = [cases.brier_sum(one) for one in (cases.odds, certain, cases.last)]
        totals[1, lead], bins[lead] = cases.total, _binned(cases)
    return totals, bins


def megawatt_totals(
    quantity: str,
    trial: Trial,
    intervals: Sequence[IntervalSummary],
    levels: Sequence[float],
    distrust: Distrust,
) -> Floats:
    """Return the sums and counts of the quantity's `OF_MEGAWATTS`, each by lead."""
    totals = np.zeros((2, len(intervals), len(OF_MEGAWATTS[quantity])))
    last = trial.inputs.last_scan.values.get(quantity)
    outcomes = trial.outcomes.megawatts.get(quantity)
    if last is None or outcomes is None:
        return totals
    for lead, summary in enumerate(intervals):
        table = summary.flow if quantity == "flow" else summary.dispatch
        quantiles = dict(zip(levels, table.quantiles, strict=True))
        rows, claims = megawatt_claims(quantity, table.items, quantiles, last, distrust)
        scores = megawatt_scores(claims, outcomes[lead, rows])
        totals[:, lead] = np.nansum(scores, axis=1), np.isfinite(scores).sum(axis=1)
    return totals


def _binned(cases: Cases) -> Floats:
    """By bin of the odds: the cases, then the sum of their odds, then how many happened."""
    bins = np.minimum((cases.odds * ODDS_BINS).astype(int), ODDS_BINS - 1)
    weights = (None, cases.odds, cases.happened)
    counts = np.concatenate([np.bincount(bins, one, ODDS_BINS) for one in weights], dtype=float)
    counts[0] += max(cases.total - len(bins), 0)
    return counts
