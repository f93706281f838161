"""Learns from the record which explanations to believe, and how wide to draw their paths.

Each explanation forecasts again every recent interval, from several leads and from only what was
known then. Its paths are widened or narrowed until their 90 % band would have held 90 %. The
explanations' shares of the paths are then those that would have given the least CRPS.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtri

from lmpcast.engine.arrays import Bools, Floats, Ints
from lmpcast.engine.price_error.kinds import Kind, explain, split
from lmpcast.engine.price_error.process import Draws, Process, best_habits
from lmpcast.engine.price_error.record import CENT, SHORTFALLS, PriceRecord

PROBES = 8  # points that stand for all in these trials
TRIAL_PATHS = 39  # so that the second from each end bound the 90 % band
MOST_TRIALS = 72  # intervals, at each lead
MEMORY = 48.0  # intervals, in which a trial's weight falls to 1/e
WIDENING = (0.3, 3.0)  # the least and the most
# A short record has not shown all that the error can do. This weighs as much as so many trials.
PRIOR_WIDENING, PRIOR_TRIALS = 1.7, 6.0
LEAST_SHARE = 0.02
SPIKE_NUMBER, SPIKE_INTERVALS = 0.5, 7


@dataclass(frozen=True, eq=False)
class Explanation:
    kind: Kind
    share: float  # of the paths
    process: Process  # of its number, and then of what is left at each point
    usable: Ints  # the intervals that have an innovation
    widening: Floats  # at the fit's leads


@dataclass(frozen=True, eq=False)
class Fit:
    leads: Ints
    explanations: tuple[
        Explanation, ...
    ]  # the operator's comes last, and its share is of all paths


def fit(record: PriceRecord, horizon: int, load_doubt: Floats | None) -> Fit:
    """The record has at least one interval with both prices. If it has the operator's forecasts,
    `load_doubt` is the deviation of the net load by lead, as a share of it."""
    leads = np.unique([1, (horizon + 2) // 3, horizon])
    trials = _Trials(record, leads)
    kinds = [kind for kind in Kind if kind is not Kind.OPERATOR]
    tried = [trials.run(kind) for kind in kinds]
    shares = trials.shares([paths for _, paths in tried])
    found = [
        replace(one, share=float(share)) for (one, _), share in zip(tried, shares, strict=True)
    ]
    if record.operator is not None and np.isfinite(record.operator[:, 0] + record.recorded).any():
        assert load_doubt is not None
        chosen = np.searchsorted(shares.cumsum(), (np.arange(TRIAL_PATHS) + 0.5) / TRIAL_PATHS)
        ours = np.stack([tried[kind][1][:, :, path] for path, kind in enumerate(chosen)], axis=2)
        ours += trials.load_noise(np.take(load_doubt, leads - 1, mode="clip"))
        operator, theirs = trials.run(Kind.OPERATOR)
        found.append(replace(operator, share=float(trials.shares([ours, theirs])[1])))
    return Fit(leads, tuple(trials.at_all_points(one) for one in found if one.share))


class _Trials:
    """Paths are (leads, intervals forecast, paths, probes), and NaN where there was no trial."""

    def __init__(self, record: PriceRecord, leads: Ints) -> None:
        self._whole, self._leads = record, leads
        self._errors: dict[Kind, Floats] = {}
        self._columns = _probes(record)
        self._record = record.at(self._columns)
        count = len(record.recorded)
        self._recency = np.exp((np.arange(count) - count + 1) / MEMORY)
        self._rows = np.arange(count)[-MOST_TRIALS:]
        self._outcome = self._record.recorded[self._rows]
        random = np.random.default_rng(0)
        self._draws = Draws.of(random, TRIAL_PATHS, int(leads.max()))
        noise = random.standard_normal((len(self._rows), TRIAL_PATHS, 1))
        self._bus_noise = self._record.spread[self._rows, None] * noise

    def run(self, kind: Kind) -> tuple[Explanation, Floats]:
        record, rows, leads = self._record, self._rows, self._leads
        self._errors[kind] = whole = split(kind, self._whole) * (kind is not Kind.NONE)
        errors = whole[:, np.append(0, 1 + self._columns)]
        habits = best_habits(errors, leads, self._recency, _spikes(record))
        process = _filtered(errors, *habits, record)
        usable = np.flatnonzero(np.isfinite(whole[:, 1:]).any(axis=1))
        is_modelled = kind not in (Kind.PERSISTENCE, Kind.OPERATOR)
        paths = np.full((len(leads), len(rows), TRIAL_PATHS, len(self._columns)), np.nan)
        widening = np.ones(len(leads))
        for place, (lead, weights) in enumerate(
            zip(leads.tolist(), process.weights(leads), strict=True)
        ):
            if not (is_tried := rows - lead >= usable[0]).any():
                widening[place] = widening[max(place - 1, 0)]
                continue
            origins = rows[is_tried] - lead
            replayed = self._draws.replay(process.innovation, usable, origins, lead)
            noise = np.einsum("opsc,sc->opc", replayed, weights[:lead])
            centre = process.centre(origins, lead)[:, None]
            for is_widened in (False, True):
                drawn = centre + widening[place] * noise
                prices = (
                    explain(kind, record, origins + lead, lead - 1, drawn[..., 0]) + drawn[..., 1:]
                )
                paths[place, is_tried] = prices + is_modelled * self._bus_noise[is_tried]
                if not is_widened:
                    widening[place] = self._widening(paths[place], lead)
        return Explanation(kind, 0.0, process, usable, widening), paths

    def load_noise(self, doubt: Floats) -> Floats:
        """Our trials know each interval's net load, and the operator did not. This evens that out,
        with an error that all paths share and a spread as large."""
        random, rises = np.random.default_rng(1), self._record.rises[self._rows]
        shared = ndtri((random.permutation(len(rises)) + 0.5) / len(rises))
        draws = shared[:, None] + random.standard_normal((len(rises), TRIAL_PATHS))
        moves = [
            np.interp(doubt[:, None] * one, SHORTFALLS, rise)
            for one, rise in zip(draws, rises, strict=True)
        ]
        return np.stack(moves, axis=1)[..., None]

    def at_all_points(self, one: Explanation) -> Explanation:
        columns = np.minimum(np.arange(1 + len(self._whole.points)), 1)
        habits = one.process.stay[columns], one.process.fade[columns]
        return replace(one, process=_filtered(self._errors[one.kind], *habits, self._whole))

    def shares(self, tried: list[Floats]) -> Floats:
        """On a scale like the logarithm's, so that one spike does not decide for hours.

        The CRPS of a mixture is w'Qw, with Q[k, l] = (E|Xk - y| + E|Xl - y| - E|Xk - Xl|) / 2.
        """
        level = self._record.level
        errors = np.arcsinh(np.array(tried) / level) - np.arcsinh(self._outcome / level)[:, None]
        is_known = np.isfinite(errors).all(axis=(0, 3))
        weight = np.broadcast_to(self._recency[self._rows, None], is_known.shape)[is_known]
        if not len(weight):
            return np.full(len(tried), 1 / len(tried))
        errors = np.moveaxis(errors, 3, 1)[:, :, is_known]
        others, weight = np.roll(errors, 1, axis=1), weight / weight.sum()
        missed = np.abs(errors).mean(axis=1) @ weight
        apart = np.array([np.abs(one - others).mean(axis=1) @ weight for one in errors])
        quadratic = (missed[:, None] + missed - (apart + apart.T) / 2) / 2
        # With few trials, explanations that did about as well share the paths.
        trials = self._recency[self._rows] @ is_known.any(axis=(0, 2))
        quadratic += np.diag(np.diag(quadratic).clip(0) / trials + CENT / level / 100)
        sizes, mixes = np.linalg.eigh(quadratic)
        root = np.sqrt(sizes.clip(sizes.max() * 1e-9))
        shares = nnls(root[:, None] * mixes.T, mixes.sum(axis=0) / root)[0]
        shares[shares < LEAST_SHARE * shares.sum()] = 0.0
        return np.asarray(shares / shares.sum())

    def _widening(self, paths: Floats, lead: int) -> float:
        """The 90 % quantile of how far out each outcome was, in half-widths of its band."""
        ordered = np.sort(paths, axis=1)
        low, middle, high = ordered[:, 1], ordered[:, TRIAL_PATHS // 2], ordered[:, -2]
        is_known: Bools = np.isfinite(self._outcome + middle)
        if not is_known.any():
            return 1.0
        half = np.where(self._outcome > middle, high - middle, middle - low)
        reach = (np.abs(self._outcome - middle) / np.maximum(half, CENT / 1000))[is_known]
        weights = np.broadcast_to(self._recency[self._rows, None], is_known.shape)[is_known]
        order = np.argsort(reach)
        needed = reach[order[np.searchsorted(weights[order].cumsum(), 0.9 * weights.sum())]]
        trials = self._recency[self._rows] @ is_known.any(axis=1)
        trials /= np.sqrt(lead)  # as they overlap
        trust = trials / (trials + PRIOR_TRIALS)
        return float(np.clip(needed, *WIDENING) ** trust * PRIOR_WIDENING ** (1 - trust))


def _spikes(record: PriceRecord) -> Floats:
    """The moves beyond which the number, and what is left at each point, have spiked."""
    recent = np.nan_to_num(np.abs(record.recorded[-SPIKE_INTERVALS:]))
    return np.append(SPIKE_NUMBER, np.fmax(np.median(recent, axis=0), record.level))


def _filtered(errors: Floats, stay: Floats, fade: Floats, record: PriceRecord) -> Process:
    """Replayed with either sign, a spike's innovation would foretell a price as far below zero."""
    process = Process.filtered(errors, stay, fade, most := _spikes(record))
    return replace(process, innovation=process.innovation.clip(-most, most))


def _probes(record: PriceRecord) -> Ints:
    """Spread evenly from the point with the smallest errors to that with the largest."""
    size = np.nansum(np.abs(record.recorded - record.tamed), axis=0)
    known = np.flatnonzero(np.isfinite(record.recorded + record.model).any(axis=0))
    ranks = np.linspace(0, len(known) - 1, min(len(known), PROBES)).round().astype(int)
    return np.sort(known[np.argsort(size[known])][ranks])
