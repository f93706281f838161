"""A filter that follows the buses' loads and the flows' offsets from interval to interval.

Its gain comes from fixed, independent variances, so that each step is one sparse solve. A few
draws of its own error go through the same steps, and so give its true spread.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.special import softmax

from lmpcast.engine.arrays import Bools, Floats
from lmpcast.engine.estimation.findings import Finding, FindingKind, Rivals
from lmpcast.engine.estimation.fit import root_mean_square, signs
from lmpcast.engine.estimation.flow_fit import EVENT, FlowFit, Sources, effects
from lmpcast.engine.estimation.measured import Measured, resistances
from lmpcast.engine.estimation.noise import DRIFTS, FLOW_METERS, UNIT_METERS, Noise, meter_variance
from lmpcast.engine.grid.case import Case
from lmpcast.engine.grid.network import Network, incidence_of
from lmpcast.engine.grid.offsets import FlowOffsets, rerouted
from lmpcast.engine.market.market import Market
from lmpcast.engine.scenarios.adjustment import Adjustment

PATTERNS = 8  # of the estimate's error, and as many of its drift
_PROBES = 24  # draws that measure each kind of noise at every meter
# Standard deviations before anything is measured, as shares of a load and of a flow.
_LOAD_DOUBT, _REACTANCE_DOUBT, _LEAK_DOUBT = 0.15, 0.06, 0.02
_LEAST_DOUBT_MW = 0.2
_DRIFT = 0.02  # of those, usually, in five minutes
_LAG = 2.0  # times an interval's drift: the variance by which the filter trails the truth
_LOAD_STEP, _METER_FAULT = 0.3, 2.0  # the sizes of events, as shares of a load and of a reading
_NEW_METER = 4.0  # times its noise: a larger error shows that nothing like it was read before
_AGREES = 3.0  # standard deviations within which a meter is believed again
_FADE_SECONDS = 48 * 3600  # in which what is no longer measured returns to the case
_BALANCES, _LARGEST_BALANCE = 5, 0.1  # intervals in the median, and the share of the load
_OPENING = 7.0  # minus the logarithm of the chance that a branch opens and no status says so
_MOST_SWITCHED = 3  # branches in one interval
_SURE, _LEAST_RIVAL = 0.99, 0.05


class Fault(NamedTuple):
    """A meter is set aside."""

    since: float
    mw: float  # by which it reads too high


@dataclass(frozen=True, eq=False)
class FlowEstimate:
    """The meters are those of the branches' flows, and then those of the buses' loads."""

    time: float
    excess: Floats  # (buses,) each load's share over the case's
    added: Floats  # (buses,) MW where the case has no load
    offset: Floats  # (branches,) MW
    flow: Floats  # (branches,) MW, with the offset
    closed: Bools
    errors: Floats  # (meters, PATTERNS) draws of the error in what each would read
    balances: Floats  # (intervals, islands) the output beyond the load, as a share of it
    noise: Noise
    is_metered: bool = False  # some meter has been read
    opened: tuple[Rivals, ...] = ()
    faults: dict[int, Fault] = field(default_factory=dict)  # by meter


class FlowUpdate(NamedTuple):
    estimate: FlowEstimate
    step: "Step"
    market: Market  # with the open branches open
    readings: Floats  # (branches,) MW: each believed reading, or else the estimate
    noise: Floats  # (branches,) the standard deviation by which those vary from scan to scan


def update_flows(before: FlowEstimate | None, now: Measured) -> FlowUpdate:
    closed = now.market.lines.topology.network.closed
    opened = [
        rivals
        for rivals in (before.opened if before else ())
        if closed[branch := rivals[0].row] and not now.has_branch_status[branch]
    ]
    step = Step(before, now, tuple(opened))
    if step.fit and step.fit.events:
        # The flows have moved as far whatever the cause, so every account is given the same moves.
        step = Step(before, now, step.opened, step.fitted_moves())
        for _ in range(_MOST_SWITCHED):
            last = step
            if not (step.fit and step.fit.events) or (step := _switched(step)) is last:
                break
    return step.update()


def is_surprising(before: FlowEstimate, now: Measured) -> bool:
    """Whether the meters have left the estimate so far that it cannot wait for its next step."""
    step = Step(before, now, before.opened)
    size = 2 * step.variance.meter + root_mean_square(step.errors) ** 2
    size[: len(before.flow)] += (_REACTANCE_DOUBT * step.moves.max(initial=0.0)) ** 2
    return bool(((step.misses**2 > 4 * EVENT * size) & ~step.was_set_aside).any())


def _switched(step: "Step") -> "Step":
    """Return the step with one branch switched, if that explains its events better."""
    assert step.fit
    now, opened = step.now, step.opened
    suspects = [
        branch
        for branch in step.fit.suspects(step.expected[: step.network.branch_count]).tolist()
        if not now.has_branch_status[branch]
    ]
    findings = [Finding(FindingKind.OPEN_BRANCH, branch, _SURE, now.time) for branch in suspects]
    choices = [(*opened, (one,)) for one in findings]
    choices += [tuple(other for other in opened if other is not one) for one in opened]
    steps = [Step(step.before, now, one, step.moves) for one in choices]
    costs = np.array([one.cost for one in steps])
    if not len(steps) or costs.min() >= step.cost:
        return step
    if (best := int(costs.argmin())) >= len(findings):
        return steps[best]
    # The costs lean on variances that are only roughly known, so their differences count half.
    shares = (_SURE * softmax(-costs[: len(findings)] / 2)).tolist()
    rivals = sorted(
        (replace(one, probability=share) for one, share in zip(findings, shares, strict=True)),
        key=lambda one: -one.probability,
    )
    steps[best].opened = (*opened, tuple(one for one in rivals if one.probability > _LEAST_RIVAL))
    return steps[best]


class Step:
    """From the last estimate to the present measurements, with some branches taken as open."""

    def __init__(
        self,
        before: FlowEstimate | None,
        now: Measured,
        opened: tuple[Rivals, ...],
        moves: Floats | None = None,
    ) -> None:
        """`moves` has the MW by which each flow has moved, if that is not as expected."""
        self.before, self.now, self.opened = before, now, opened
        self.market = now.market.without(rivals[0].row for rivals in opened)
        self.network = network = self.market.lines.topology.network
        self._incidence, branches = _incidence(now.market.case), network.branch_count
        self._random = np.random.default_rng(int(now.time))
        self._last = last = before or _as_in_the_case(now, network)
        self._elapsed = max(now.time - last.time, 60 * now.market.minutes)
        self._kept = kept = math.exp(-self._elapsed / _FADE_SECONDS)
        carried = np.column_stack([last.offset, last.errors[:branches]])
        carried = kept * rerouted(carried, self._incidence, network)
        self._offset = carried[:, 0]
        self._excess_mw = kept * (last.excess * now.load_size + last.added)
        flows = now.flows(network, _spread_out(self._excess_mw, now, network))[0] + self._offset
        self.expected = np.append(flows, now.usual_load + self._excess_mw)
        self.misses = now.meters - self.expected
        self.moves = np.abs(flows - last.flow) * (before is not None) if moves is None else moves
        self.was_set_aside = np.isin(np.arange(len(self.misses)), list(last.faults))
        self._factors = last.noise.factors
        self.errors = np.vstack([carried[:, 1:], kept * last.errors[branches:]])
        if before is None:
            self.errors = self._drawn(self._doubt, PATTERNS)

    @property
    def cost(self) -> float:
        assert self.fit
        return self.fit.cost + _OPENING * len(self.opened)

    def fitted_moves(self) -> Floats:
        assert self.fit
        found = Sources(*(part[:, None] for part in self.fit.sources))
        flows = (self.expected + self._lasting(found)[:, 0])[: len(self.moves)]
        return np.asarray(np.abs(flows - self._last.flow) * (self.before is not None))

    @cached_property
    def _doubt(self) -> Sources:
        """These are the variances of the grid's errors before anything is measured."""
        now, network = self.now, self.network
        flows = np.abs(self.expected[: network.branch_count])
        losses = network.ends @ (resistances(now.market.case) * flows**2)
        leak = losses + _LEAK_DOUBT * np.abs(now.load_size) + _LEAST_DOUBT_MW
        load = _LOAD_DOUBT * now.load_size + now.added_size
        loop = (_REACTANCE_DOUBT * flows + _LEAST_DOUBT_MW) * network.closed
        return Sources(load**2, leak**2, 0 * load, loop**2, np.zeros(len(self.misses)))

    def _drift(self, factors: Floats) -> Sources:
        """Return one interval's variances, with these factors on the loads, leaks and loops."""
        usual = _scaled(self._doubt, _DRIFT**2 * self.market.minutes / 5)
        load, leak, loop = factors.tolist()
        return usual._replace(
            load=load * usual.load, leak=leak * usual.leak, loop=loop * usual.loop
        )

    @cached_property
    def _unit_meters(self) -> Floats:
        now = self.now
        variance = meter_variance(now.generation) * (now.generation != 0)
        return now.at_buses(now.market.case.generators.bus, np.nan_to_num(variance))

    @cached_property
    def variance(self) -> Sources:
        """These are what each source may have added since the last estimate."""
        now, last, factors = self.now, self._last, self._factors
        intervals = self._elapsed / (60 * now.market.minutes)
        grown = self._drift(intervals * factors[DRIFTS])
        errors = root_mean_square(last.errors[: len(last.flow)])
        flows = self.expected[: len(last.flow)]
        is_switched = last.closed != self.network.closed
        # A branch that closes takes a flow that no meter has seen, from an angle that none has.
        doubt = np.where(self.network.closed, _LOAD_STEP * flows, _REACTANCE_DOUBT * last.flow)
        switched = is_switched * (errors**2 + doubt**2)
        loop = grown.loop + (_REACTANCE_DOUBT * self.moves) ** 2 * self.network.closed + switched
        more_lost = 2 * resistances(now.market.case) * np.abs(flows) * self.moves
        meter = factors[FLOW_METERS] * meter_variance(self.expected)
        meter[len(flows) :] += now.bus_noise
        return Sources(
            grown.load,
            grown.leak + (self.network.ends @ more_lost) ** 2,
            factors[UNIT_METERS] * self._unit_meters + now.bus_noise + now.unread_mw**2,
            loop,
            meter,
        )

    @cached_property
    def _is_new(self) -> bool:
        """Whether some meter reads what none has read before."""
        last = self._last
        errors = root_mean_square(last.errors) ** 2
        is_read = np.isfinite(self.misses) & ~self.was_set_aside
        noise = meter_variance(np.append(last.flow, self.now.usual_load))
        is_unknown = errors > _NEW_METER**2 * max(self._factors[FLOW_METERS], 1.0) * noise
        return not last.is_metered or bool((is_read & is_unknown).any())

    @cached_property
    def fit(self) -> FlowFit | None:
        if not np.isfinite(self.misses).any():
            return None
        fit = self._fitted(self._is_new)
        return self._fitted(True) if fit.is_overwhelmed and not self._is_new else fit

    def _fitted(self, is_in_doubt: bool) -> FlowFit:
        now, variance = self.now, self.variance
        more = self._doubt if is_in_doubt else self._drift(_LAG * self._factors[DRIFTS])
        size = np.maximum(np.abs(self.expected), np.abs(np.nan_to_num(now.meters)))
        usual, flows = np.abs(now.load_size).mean(), size[: self.network.branch_count]
        is_loaded = (now.load_size != 0) | (now.added_size > 0)
        events = Sources(
            (_LOAD_STEP * np.abs(now.load_size) + usual / 2) ** 2 * is_loaded,
            (usual / 2) ** 2 * ~is_loaded,
            now.at_buses(now.market.case.generators.bus, now.unit_size**2),
            (_METER_FAULT * flows) ** 2 * self.network.closed,
            (_METER_FAULT * size + usual) ** 2,
        )
        variance = variance.split(variance.joined() + more.joined())
        given = now.meters, self.misses, variance, events, self.was_set_aside
        return FlowFit(self.network, self._incidence, *given)

    def update(self) -> FlowUpdate:
        now, last, network, fit = self.now, self._last, self.network, self.fit
        branches, variance = network.branch_count, self.variance
        errors = self.errors + self._drawn(
            variance._replace(passing=0 * variance.passing), PATTERNS
        )
        excess_mw, offset, faults = self._excess_mw, self._offset, last.faults
        if fit:
            passing = self._drawn(_only_passing(variance.passing, variance), PATTERNS)
            noise = np.sqrt(variance.meter)[:, None] * signs(self._random, *errors.shape)
            errors -= self._lasting(fit.explain(errors + passing + noise))
            found = fit.sources
            excess_mw = excess_mw + found.load
            offset = offset + self._effects(found.leak[:, None], found.loop[:, None])[:, 0]
        spread_out = _spread_out(excess_mw, now, network)
        flows, spare = now.flows(network, spread_out)
        flows += offset
        residuals = now.meters - np.append(flows, now.usual_load + excess_mw)
        scatter = np.sqrt(self._factors @ self._usual_noise + self._stated_noise)
        if fit:
            agrees = np.abs(residuals) < _AGREES * np.hypot(scatter, root_mean_square(errors))
            faults = {
                meter: Fault(
                    last.faults[meter].since if meter in last.faults else now.time,
                    mw if (mw := float(residuals[meter])) == mw else last.faults[meter].mw,
                )
                for meter in np.flatnonzero(fit.is_set_aside & ~agrees).tolist()
            }
            residuals[fit.is_set_aside] = np.nan
        misses = self.misses if (last.closed == network.closed).all() else np.nan * self.misses
        has_size = now.load_size != 0
        estimate = FlowEstimate(
            time=now.time,
            excess=np.divide(excess_mw, now.load_size, np.zeros(len(has_size)), where=has_size),
            added=excess_mw * ~has_size,
            offset=offset,
            flow=flows,
            closed=network.closed,
            errors=errors,
            balances=self._balances(spare),
            noise=last.noise.after(
                misses + 0 * residuals, residuals, self._usual_noise, self._stated_noise
            ),
            is_metered=last.is_metered or fit is not None,
            opened=self.opened,
            faults=faults,
        )
        readings = flows + np.nan_to_num(residuals[:branches])
        is_read = np.isfinite(residuals[:branches])
        own = np.where(is_read, np.sqrt(variance.meter[:branches]), scatter[:branches])
        return FlowUpdate(estimate, self, self.market, readings, own)

    def adjustment(self, estimate: FlowEstimate) -> Adjustment:
        """Return what a forecast from this step's estimate starts from."""
        now, network, branches = self.now, self.network, self.network.branch_count
        excess_mw = estimate.excess * now.load_size + estimate.added
        shares = _mean_excess(excess_mw, now, network)
        if len(estimate.balances):
            shares = shares - np.median(estimate.balances, axis=0)
        excess = estimate.excess - np.append(shares, 0.0)[network.island]
        errors = drifts = np.zeros((branches, 0))
        if estimate.is_metered:
            errors = estimate.errors[:branches] / math.sqrt(PATTERNS)
            factors = estimate.noise.factors[DRIFTS]
            drifts = self._drawn(self._drift(factors), PATTERNS, np.random.default_rng(0))[
                :branches
            ]
            # So few draws would leave some branches far too sure, and others far too unsure.
            wanted = np.sqrt(factors @ self._usual_noise[DRIFTS, :branches])
            drifts = drifts * (wanted / np.linalg.norm(drifts, axis=1).clip(1e-12))[:, None]
        offsets = FlowOffsets(self._incidence, estimate.offset, errors, drifts)
        return Adjustment(excess, estimate.added, offsets)

    def _balances(self, spare: Floats) -> Floats:
        """Without meters, or with an unread injection, a gap in the balance proves nothing."""
        now, last, network = self.now, self._last, self.network
        earlier = last.balances
        if earlier.shape[1] != network.island_count:
            earlier = np.zeros((0, network.island_count))
        size = network.membership @ now.load_size
        shares = np.divide(spare, size, np.zeros(len(size)), where=size > 0)
        is_unread = np.sqrt(network.membership @ now.unread_mw**2) > _LEAK_DOUBT * size / 4
        is_told = ~is_unread & (np.abs(shares) < _LARGEST_BALANCE)
        if self.fit is None or not is_told.any():
            return earlier
        usual = np.median(earlier, axis=0) if len(earlier) else 0 * size
        return np.vstack([earlier, np.where(is_told, shares, usual)])[-_BALANCES:]

    @cached_property
    def _usual_noise(self) -> Floats:
        """This is the (kinds, meters) variance that each kind of noise usually gives."""
        of_units = self._passing_noise(self._unit_meters)
        drifts = [self._variance_of(self._drift(alone)) for alone in np.eye(3)]
        return np.array([meter_variance(self.expected), of_units, *drifts])

    @cached_property
    def _stated_noise(self) -> Floats:
        noise = self._passing_noise(self.now.bus_noise + self.now.unread_mw**2)
        noise[self.network.branch_count :] += self.now.bus_noise
        return noise

    def _passing_noise(self, variance: Floats) -> Floats:
        return self._variance_of(_only_passing(variance, self._doubt))

    def _variance_of(self, sources: Sources) -> Floats:
        if not sources.joined().any():
            return np.zeros(len(self.misses))
        return np.asarray(
            root_mean_square(self._drawn(sources, _PROBES, np.random.default_rng(0))) ** 2
        )

    def _drawn(
        self, variance: Sources, count: int, random: np.random.Generator | None = None
    ) -> Floats:
        """Return (meters, count) draws of what these sources move, without the meters' noise."""
        random = random or self._random
        load, leak, passing, loop = (
            np.sqrt(part)[:, None] * (signs(random, len(part), count) if part.any() else 0.0)
            + np.zeros(count)
            for part in variance[:-1]
        )
        return np.vstack([self._effects(load + leak + passing, loop), load])

    def _lasting(self, found: Sources) -> Floats:
        return np.vstack([self._effects(found.load + found.leak, found.loop), found.load])

    def _effects(self, load: Floats, loop: Floats) -> Floats:
        return effects(self.network, self._incidence, load, loop)


def _as_in_the_case(now: Measured, network: Network) -> FlowEstimate:
    buses, branches = np.zeros(network.bus_count), np.zeros(network.branch_count)
    meters, balances = len(now.meters), np.zeros((0, network.island_count))
    errors, noise = np.zeros((meters, PATTERNS)), Noise.usual(meters)
    return FlowEstimate(
        now.time, buses, buses, branches, branches, network.closed, errors, balances, noise
    )


def _mean_excess(excess_mw: Floats, now: Measured, network: Network) -> Floats:
    size = network.membership @ now.load_size
    return np.divide(network.membership @ excess_mw, size, np.zeros(len(size)), where=size > 0)


def _spread_out(excess_mw: Floats, now: Measured, network: Network) -> Floats:
    """Take each island's mean share off, as the series measure the totals."""
    shares = np.append(_mean_excess(excess_mw, now, network), 0.0)[network.island]
    return np.asarray(excess_mw - shares * now.load_size)


def _scaled(variance: Sources, factor: float) -> Sources:
    return Sources(*(factor * part for part in variance))


def _only_passing(variance: Floats, like: Sources) -> Sources:
    return _scaled(like, 0.0)._replace(passing=variance)


@lru_cache(maxsize=8)
def _incidence(case: Case) -> sp.csr_array:
    return incidence_of(case, np.ones(len(case.branches.from_bus), bool))
