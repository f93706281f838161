"""Make a backtest's runs, and add up their scores by phase and by lead time."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lmpcast.core.messages.codec import Message
from lmpcast.core.runner.correction import correct
from lmpcast.core.runner.forecaster import interval_messages, net_load_model, run_engine
from lmpcast.core.settings.setup import Setup
from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.dictionary.dictionary import Dictionary
from lmpcast.engine.forecast.simulate import dispatch_mean_path
from lmpcast.engine.market.market import Market
from lmpcast.engine.scenarios.dynamics import HOUR
from lmpcast.engine.summaries import scores
from lmpcast.engine.summaries.correction import hub_weights
from lmpcast.engine.summaries.results import Forecast, IntervalSummary
from lmpcast.formats.export import PRICE_FIELDS
from lmpcast.studies.backtest.past import Trial
from lmpcast.studies.backtest.traces import Trace, Tracing

OF_PRICES = (
    "crps",
    "point_mae",
    "persistence_mae",
    "persistence_crps",
    "pinball",
    *map(str, scores.BANDS),
)
OF_OPERATOR = ("crps_beside_operator", "operator_mae", "operator_crps")
OF_CONGESTION = ("brier", "point_brier", "persistence_brier")
MEASURES = (*OF_PRICES, *OF_CONGESTION, *OF_OPERATOR)
PHASES = 6  # the boundary itself, and then each fifth of an interval


@dataclass(frozen=True, eq=False)
class Totals:
    runs: Ints  # (PHASES,)
    intervals: frozenset[int]  # those in which runs were made
    sums: Floats  # (PHASES, leads, measures)
    counts: Floats
    binned: Floats  # (leads, COUNTS)
    by_hour: Mapping[int, Floats]  # the (leads, measures) sums, by the hour of their runs

    def __add__(self, other: "Totals") -> "Totals":
        runs, intervals = self.runs + other.runs, self.intervals | other.intervals
        sums, counts = self.sums + other.sums, self.counts + other.counts
        both = {hour: self.by_hour.get(hour, 0.0) + one for hour, one in other.by_hour.items()}
        return Totals(
            runs, intervals, sums, counts, self.binned + other.binned, {**self.by_hour, **both}
        )


class Judged(NamedTuple):
    totals: Totals
    traces: list[Trace]
    intervals: list[Message]  # every run's, if they are to be exported


def judge(setup: Setup, trials: Sequence[Trial], tracing: Tracing, is_exported: bool) -> Judged:
    """Starts from an empty dictionary, so that not even rounding depends on where this runs."""
    horizon, step = setup.settings.horizon, setup.settings.interval_seconds
    sums, counts = np.zeros((2, PHASES, horizon, len(MEASURES)))
    runs, binned, traces = np.zeros(PHASES, np.int64), np.zeros((horizon, COUNTS)), []
    dictionary = Dictionary(setup.settings.dictionary.memory_mb)
    by_hour: defaultdict[int, Floats] = defaultdict(lambda: np.zeros(sums.shape[1:]))
    exported: list[Message] = []
    for trial in trials:
        result, by_lead = _scores(setup, trial, dictionary)
        if is_exported:
            messages = interval_messages(setup, trial.inputs, result)
            exported += ({key: one[key] for key in PRICE_FIELDS if key in one} for one in messages)
        phase = math.ceil(trial.inputs.as_of % step * (PHASES - 1) / step)
        runs[phase] += 1
        for lead, (groups, bins) in enumerate(by_lead):
            # A forecast and its baselines are scored on the same cases.
            known = [group[:, np.isfinite(group).all(axis=0)] for group in groups]
            sums[phase, lead] += (more := np.concatenate([group.sum(axis=1) for group in known]))
            by_hour[int(trial.inputs.as_of // HOUR)][lead] += more
            counts[phase, lead] += [len(measure) for group in known for measure in group]
            binned[lead] += bins
            start, outcome = trial.inputs.outlook.starts[lead], trial.outcomes.lmp[lead + 1]
            if trial.is_traced:
                lmp = result.intervals[lead].prices.lmp
                traces += tracing.trace(lead, start, lmp, outcome[: len(setup.ids.buses)])
    intervals = frozenset(int(trial.inputs.as_of // step) for trial in trials)
    return Judged(Totals(runs, intervals, sums, counts, binned, dict(by_hour)), traces, exported)


def _scores(
    setup: Setup, trial: Trial, dictionary: Dictionary
) -> tuple[Forecast, list[tuple[tuple[Floats, ...], Floats]]]:
    """And by lead: each group of measures, by location or branch; the COUNTS."""
    inputs, lmp, congested = trial.inputs, trial.outcomes.lmp, trial.outcomes.congested
    model, levels = net_load_model(setup, inputs), setup.report.quantiles
    batches: defaultdict[int, list[Floats]] = defaultdict(list)
    markets: list[Market] = []
    result = run_engine(
        setup,
        inputs,
        model,
        dictionary=dictionary,
        on_markets=markets.extend,
        correction=correct(setup, inputs, model).correction,
        on_samples=lambda lead, prices: batches[lead].append(_with_hubs(prices, setup)),
    )
    point = dispatch_mean_path(markets, model, inputs.start_mw, dictionary, inputs.ramp_left)
    point_lmp = point.lmp.clip(*setup.settings.uncertainty.price_limits)
    found: list[tuple[tuple[Floats, ...], Floats]] = []
    for lead, summary in enumerate(result.intervals):
        ordered, price = np.sort(np.hstack(batches.pop(lead))), lmp[lead + 1]
        ranges = scores.pit_range(ordered, price)
        crps, (persistence, *operator) = scores.crps(ordered, price), trial.rivals[:, lead]
        of_prices = [
            crps,
            np.abs(_with_hubs(point_lmp[lead, :, None], setup)[:, 0] - price),
            np.abs(lmp[0] - price),
            persistence,
            scores.pinball(scores.sample_quantiles(ordered, levels), levels, price).mean(axis=1),
            *(scores.coverage(*ranges, band) for band in scores.BANDS),
        ]
        odds = [_congestion_odds(summary, congested.shape[1]), point.congested[lead], congested[0]]
        groups = np.array(of_prices), scores.brier(np.array(odds), congested[lead + 1])
        buses, lines = (np.isfinite(group).all(axis=0) for group in groups)
        pit = pit_counts(ranges[0][buses], ranges[1][buses])
        bins = np.append(pit, odds_counts(odds[0][lines], congested[lead + 1, lines]))
        found.append(((*groups, np.array([crps, *operator])), bins))
    return result, found


def _with_hubs(prices: Floats, setup: Setup) -> Floats:
    """(buses, samples) → (locations, samples)."""
    if not setup.report.hubs:
        return prices
    weights = hub_weights(setup.report.hubs, len(prices)) * np.isfinite(prices[:, 0])
    totals = weights.sum(axis=1, keepdims=True)
    return np.vstack([prices, weights @ np.nan_to_num(prices) / np.where(totals, totals, np.nan)])


def _congestion_odds(summary: IntervalSummary, branches: int) -> Floats:
    odds = np.zeros(branches)
    for one in summary.congestion:
        if one.limit.branch >= 0 and one.limit.outage < 0:
            odds[one.limit.branch] += one.probability
    return odds


PIT_BINS = 20
ODDS_BINS = 10
COUNTS = PIT_BINS + 3 * ODDS_BINS  # for one lead: `pit_counts`, then `odds_counts`


def pit_counts(low: Floats, high: Floats) -> Floats:
    """Each randomised PIT is spread evenly over its range, so nothing is drawn."""
    edges = np.linspace(0, 1, PIT_BINS + 1)[:, None]
    return np.asarray(np.diff(((edges - low) / (high - low)).clip(0, 1).sum(axis=1)))


def odds_counts(odds: Floats, happened: Floats) -> Floats:
    """By bin of the odds: the cases, then the sum of their odds, then how many happened."""
    bins = np.minimum((odds * ODDS_BINS).astype(int), ODDS_BINS - 1)
    return np.concatenate([np.bincount(bins, each, ODDS_BINS) for each in (None, odds, happened)])


def calibration(counts: Floats) -> Message:
    pit, by_odds = counts[:PIT_BINS], counts[PIT_BINS:].reshape(3, ODDS_BINS)
    return {
        "pit": (pit / pit.sum()).tolist(),
        "reliability": [
            {"forecast": odds / cases, "observed": happened / cases, "cases": int(cases)}
            for cases, odds, happened in by_odds.T.tolist()
            if cases
        ],
    }
