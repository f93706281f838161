"""Counts that show whether a forecast's odds can be taken at their word."""

import numpy as np

from lmpcast.engine.arrays import Floats
from lmpcast.streamer.messages.codec import Message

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
