"""Score forecasts of flows, outputs and congestion, beside repeating the last scan.

The daemon and the backtest both score through these functions.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lmpcast.core.messages.codec import Message
from lmpcast.core.settings.setup import Setup
from lmpcast.core.state.recorded import Binding
from lmpcast.engine.arrays import Floats, Ints
from lmpcast.engine.estimation.findings import FindingKind
from lmpcast.engine.market.block import Limit
from lmpcast.engine.summaries.scores import brier

_LEVELS = (0.05, 0.5, 0.95)
_SAME_MW = 0.01  # nearer than this, two values differ by a feed's rounding alone
_MOVED = (FindingKind.LOWER_LIMIT, FindingKind.HIGHER_LIMIT)  # from where the rating says

Claims = dict[Limit, tuple[float, float]]  # the run's odds and the last scan's; NaN to leave it out


class Distrust(NamedTuple):
    """What a run's findings say cannot be judged by the recorded flows."""

    meters: list[int]  # branches
    limits: set[Limit]

    @classmethod
    def of(cls, setup: Setup, findings: Iterable[Message]) -> "Distrust":
        meters, limits = [], set()
        for one in findings:
            if one["kind"] == FindingKind.BAD_FLOW_METER:
                meters.append(setup.ids.branches.row(one["id"]))
            elif one["kind"] in _MOVED and (row := setup.limit_ids.find(one["id"])) is not None:
                limits.add(setup.limit_ids.limit(row))
        for row, interface in enumerate(setup.market.case.interfaces if meters else ()):
            if np.isin(interface.branches, meters).any():
                limits.add(Limit(interface=row))
        return cls(meters, limits | set(map(Limit, meters)))


def megawatt_claims(
    quantity: str,
    rows: Ints,
    quantiles: Mapping[float, Floats],
    last: Floats,
    distrust: Distrust,
) -> tuple[Ints, Floats]:
    """Return the rows that can be scored, and their 5 %, 50 % and 95 % quantiles and last readings.

    A level that is not published is interpolated. The band is NaN if the levels do not reach it.
    """
    levels = sorted(quantiles)
    table = np.array([quantiles[level] for level in levels], float)
    weights = np.array([np.interp(_LEVELS, levels, one) for one in np.eye(len(levels))]).T
    claims = np.vstack([weights @ table, last[rows]])
    is_kept = np.isfinite(claims).all(axis=0)
    if quantity == "flow":
        is_kept &= ~np.isin(rows, distrust.meters)
    if levels[0] > _LEVELS[0] or levels[-1] < _LEVELS[-1]:
        claims[[0, 2]] = np.nan
    return rows[is_kept], claims[:, is_kept]


def megawatt_scores(claims: Floats, outcome: Floats) -> Floats:
    """Return the median's absolute error, the last scan's, and 1 or 0 for being inside the band.

    The columns are the items that have an outcome. An idle unit or an open line is left out if all
    agree on its zero, as it would only flatter the band.
    """
    is_idle = ~(np.abs(np.vstack([claims, outcome])) > _SAME_MW).any(axis=0)
    is_scored = np.isfinite(outcome) & ~is_idle
    (low, median, high, last), outcome = claims[:, is_scored], outcome[is_scored]
    is_inside = (low - _SAME_MW <= outcome) & (outcome <= high + _SAME_MW)
    inside = np.where(np.isnan(low), np.nan, is_inside)
    return np.array([np.abs(median - outcome), np.abs(last - outcome), inside], float)


def congestion_claims(
    odds: Iterable[tuple[Limit, float]], last: Binding, distrust: Distrust
) -> Claims:
    """Set a run's odds, with both directions together, beside the limits that bound last."""
    summed: defaultdict[Limit, float] = defaultdict(float)
    for limit, probability in odds:
        summed[limit] += probability
    claims = {limit: (min(summed[limit], 1.0), last.of(limit)) for limit in {*summed, *last.limits}}
    if last.source == "flows":
        claims |= dict.fromkeys(distrust.limits, (np.nan, np.nan))
    return claims


class Cases(NamedTuple):
    """The limits that anyone gave odds or that bound. All the others were rightly called free."""

    limits: Sequence[Limit]
    odds: Floats
    last: Floats
    happened: Floats
    total: int  # with those others

    @classmethod
    def of(cls, claims: Claims, outcome: Binding, count: int) -> "Cases":
        """A limit that bound with no claim made of it was given odds of zero."""
        limits = sorted({*claims, *outcome.limits})
        rows = [(*claims.get(limit, (0.0, 0.0)), outcome.of(limit)) for limit in limits]
        table = np.reshape(rows, (-1, 3))
        is_known = np.isfinite(table).all(axis=1)
        known = [limit for limit, keep in zip(limits, is_known, strict=True) if keep]
        odds, last, happened = table[is_known].T
        return cls(known, odds, last, happened, count or len(known))

    def brier_sum(self, odds: Floats) -> float:
        return float(brier(odds, self.happened).sum())
